"""The driver's side of the search: a bracket on log λ, one for each scope, narrowed round by round.

Service and cost rise with λ. Secant steps do the work; a bisection follows every three
rounds that fail to halve the error, so the search ends on any rising function, steps included.
"""

from collections.abc import Callable

import numpy as np

from fillpoint.engine.allocation.goal import Goal, Totals, dual_value
from fillpoint.engine.numerics import Flags, Floats

LARGEST_LOG_LAMBDA = 90.0
_MOST_STEPS_GATHERED = 30_000
_MOST_STEPS_OF_A_SCOPE = 200


class Bracket:
    def __init__(
        self,
        goal: Goal,
        ends: tuple[Floats, Floats],
        totals: tuple[Totals, Totals],
        straighten: Callable[[Floats], Floats],
        *,
        is_lagrangian: bool = False,
    ) -> None:
        """`straighten` maps what the goal limits to a scale on which it is nearly linear in log λ."""
        self.goal = goal
        self.low, self.high = ends
        self.below, self.above = totals
        self._straighten = straighten
        self._is_lagrangian = is_lagrangian
        count = len(self.low)
        self._most_steps = max(_MOST_STEPS_GATHERED / count, _MOST_STEPS_OF_A_SCOPE)
        self._trials: list[tuple[Floats, Totals]] = []
        self._least_error = np.full(count, np.inf)
        self._stalls = np.zeros(count, int)
        self._stride = np.full(count, 3.0)

    def settle(self, scopes: Flags, log_lambda: Floats, totals: Totals) -> None:
        self.low, self.high = np.where(scopes, log_lambda, self.low), np.where(scopes, log_lambda, self.high)
        self.below, self.above = self.below.unless(scopes, totals), self.above.unless(scopes, totals)

    def narrow(self, try_at: Callable[[Floats], Totals], log_lambda: Floats) -> None:
        while not (is_done := self.is_done()).all():
            log_lambda = np.where(is_done, self.kept_end(), log_lambda)
            totals = try_at(log_lambda)
            self._record(~is_done, log_lambda, totals)
            with np.errstate(all="ignore"):
                log_lambda = self._propose()

    def kept_end(self) -> Floats:
        """The end that meets the goal."""
        return self.low if self.goal.is_budget else self.high

    def has_many_steps(self) -> Flags:
        return self.above.steps - self.below.steps > self._most_steps

    def is_done(self) -> Flags:
        """Tells which scopes need no further round."""
        with np.errstate(all="ignore"):
            width = np.where(self.low == self.high, 0.0, self.high - self.low)
            has_steps = np.abs(self.above.steps - self.below.steps) > 0.5
            smooth_is_close = (self.above.smooth == self.below.smooth) | (width < 1e-2)
            can_be_closed = has_steps & ~self.has_many_steps() & smooth_is_close & np.isfinite(self.high)
            can_be_closed &= (self._stalls > 0) | (self.goal.leeway == 0)
            is_exhausted = (width < self.goal.narrowest) | (self.high < -LARGEST_LOG_LAMBDA)
            return np.asarray(is_exhausted | can_be_closed | ((self._stalls > 0) & self._spans_one_jump()))

    def _error(self, totals: Totals) -> Floats:
        with np.errstate(all="ignore"):
            aim = self._straighten(self.goal.limit - self.goal.tolerance / 2)
            return self._straighten(self.goal.spent(totals)) - aim

    def _record(self, is_open: Flags, log_lambda: Floats, totals: Totals) -> None:
        """Moves one end of each open bracket to this trial, and notes whether the error has halved."""
        passed = self.goal.is_passed(totals)
        self.high = np.where(is_open & passed, log_lambda, self.high)
        self.above = self.above.unless(is_open & passed, totals)
        self.low = np.where(is_open & ~passed, log_lambda, self.low)
        self.below = self.below.unless(is_open & ~passed, totals)
        self.settle(
            is_open & (self.goal.is_hit(totals) | (~passed & (log_lambda >= LARGEST_LOG_LAMBDA))),
            log_lambda,
            totals,
        )
        error = np.abs(self._error(totals))
        self._stalls = np.where(
            is_open, np.where(error < 0.5 * self._least_error, 0, self._stalls + 1), self._stalls
        )
        self._least_error = np.fmin(self._least_error, error)
        self._trials = [*self._trials[-2:], (log_lambda, totals)]

    def _chord(self) -> Floats:
        """The multiplier at which both ends are equally good: exactly where a single jump happens."""
        return (self.above.cost - self.below.cost) / (self.below.missed - self.above.missed)

    def _spans_one_jump(self) -> Flags:
        """Whether mixing the ends is provably as good as anything between them."""
        if not self._is_lagrangian:
            return np.zeros(len(self.low), bool)
        chord = self._chord()
        missed = self.goal.limit
        if self.goal.is_budget:
            missed = self.below.missed - (self.goal.limit - self.below.cost) / chord
        mixed = dual_value(self.below, chord, missed)
        bound = np.fmax(
            dual_value(self.below, np.exp(self.low), missed),
            dual_value(self.above, np.exp(self.high), missed),
        )
        return np.isfinite(self.high) & (mixed - bound <= 1e-8 * mixed)

    def _interpolate(self) -> Floats:
        """The move from the last trial to the root, by the secant or an inverse parabola."""
        tried = [log_lambda for log_lambda, _ in self._trials]
        errors = [self._error(totals) for _, totals in self._trials]
        if len(tried) == 1:
            slope = (self._error(self.above) - self._error(self.below)) / (self.high - self.low)
            return -errors[0] / np.where(slope > 0, slope, 0.4 if self.goal.is_budget else 1.0)
        run = (tried[-1] - tried[-2]) / (errors[-1] - errors[-2])
        secant = np.where(run > 0, -errors[-1] * run, np.nan)
        if len(tried) == 2:
            return secant
        curve = (run - (tried[1] - tried[0]) / (errors[1] - errors[0])) / (errors[2] - errors[0])
        correction = curve * errors[2] * errors[1]
        return secant + np.where(np.abs(correction) < 0.3 * np.abs(secant), correction, 0.0)

    def _propose(self) -> Floats:
        """Chooses the next log λ: by interpolation where that stays in the bracket, or by bisection."""
        log_lambda, totals = self._trials[-1]
        direction = np.where(self.goal.is_passed(totals), -1.0, 1.0)
        move = self._interpolate()
        move = np.where(move * direction > 0, np.abs(move), np.inf)
        if len(self._trials) > 1 and not self.goal.leeway:
            # With whole levels the root need only be enclosed, so aim a little past it.
            before, totals_before = self._trials[-2]
            per_step = np.abs((log_lambda - before) / (totals.steps - totals_before.steps))
            margin = np.where(totals.smooth == totals_before.smooth, 0.3, 3e-3)
            move += np.where(np.isfinite(per_step), np.minimum(per_step * self._most_steps / 3, margin), 0.0)
        is_far = move > self._stride
        proposal = np.minimum(log_lambda + direction * np.minimum(move, self._stride), LARGEST_LOG_LAMBDA)
        self._stride = np.where(is_far, 2 * self._stride, self._stride)

        fallback = (self.low + self.high) / 2
        if self._is_lagrangian:
            chord = np.log(self._chord())
            use_chord = (self.low < chord) & (chord < self.high) & (self._stalls % 3 != 0)
            fallback = np.where(use_chord, chord, fallback)
        is_inside = (self.low < proposal) & (proposal < self.high)
        is_stalled = (self._stalls > 0) & np.isfinite(self.high - self.low)
        return np.where(is_inside & ~is_stalled, proposal, fallback)
