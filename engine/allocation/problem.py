"""The problem as posed: the prepared partitions, their scopes and the goal of each."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment, prepare
from fillpoint.engine.items import Rows, Scopes, check_names, find_scopes
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import InlinePool, Partitions
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import DEFAULT_MIN_FILL_RATE, PlanOptions
from fillpoint.schemas.summary import Depots


@dataclass(frozen=True)
class Problem:
    assortments: Partitions[Assortment]
    options: PlanOptions
    scopes: Scopes
    targets: Floats
    """Per scope; NaN under a budget or a shortage cost."""
    floors: Floats
    """Per scope: the least fill rate of an item without its own."""
    minimums: tuple[Scopes, Floats] | None = None
    may_fall_short: bool = False
    """Whether to get as near as the bounds allow, instead of refusing a target beyond them."""

    stock_factor: float = 1.0
    """A budget limits the model's stock times this."""
    cost_factor: float = 1.0
    """On every shortage cost."""
    depots: Depots | None = None
    settled_cost: float = 0.0
    """What the depots take of a budget."""
    most_multipliers: Floats | None = None
    """Per scope, the highest λ at which depots are placed."""
    tolerated: Floats | None = None
    """Per scope, the demand that may be missed while a limit on change holds some levels back."""
    asked: Floats | None = None
    """The targets as the user gave them, where a calibration has moved them."""
    is_rough: bool = False
    """For one of many solves that are averaged: it may miss its goal by a little, either way."""

    @property
    def is_by_cost(self) -> bool:
        return self.options.budget is None and bool(np.isnan(self.targets).all())

    @property
    def raised_by(self) -> Floats:
        """Per scope, by how much a calibration has raised the fill rate on paper above the one asked."""
        return np.zeros(len(self.targets)) if self.asked is None else self.targets - self.asked

    def without_items(self) -> "Problem":
        """Gives the goal alone, which can be sent to the workers."""
        return replace(self, assortments=Partitions(InlinePool(), []))

    def at_fill_rates(self, targets: Floats) -> "Problem":
        """The same problem with these targets in place of its goal."""
        return replace(
            self,
            targets=targets,
            options=self.options.changed(budget=None, tune=True),
            may_fall_short=True,
            tolerated=None,
            asked=None,
        )


def _per_scope(scopes: Scopes, stated: dict[str, float], default: float | None, option: str) -> Floats:
    check_names(scopes, list(stated), option)
    return np.array([stated.get(name, np.nan if default is None else default) for name in scopes.names])


def pose(items: Partitions[Rows], options: PlanOptions, depots: Collection[str] = ()) -> Problem:
    """Prepares the items for the search, and finds each scope's target and minimum fill rate.

    `items` are screened rows that carry their demand.
    """
    scopes = find_scopes(items, options.scope)
    targets = _per_scope(scopes, options.scope_targets, options.target, "--scope-targets")
    if options.scope == "store" and options.scope_targets:
        is_depot = np.isnan(targets) & [name in depots for name in scopes.names]
        targets[is_depot] = np.nanmin(targets)
    if options.scope_targets and np.isnan(targets).any():
        name = scopes.names[int(np.isnan(targets).argmax())]
        raise InputError(
            f"the {scopes.column} {name!r} has no target: add it to --scope-targets, or give --target"
        )
    minimums = None
    if options.minimum_per:
        parts = find_scopes(items, options.minimum_per)
        least = np.nan_to_num(_per_scope(parts, options.minimums, options.minimum, "--minimums"))
        minimums = parts, least * [parts.column != "store" or name not in depots for name in parts.names]
    floors = np.fmin(DEFAULT_MIN_FILL_RATE, targets) * options.has_limit
    if options.min_fill_rate is not None:
        floors = np.full(len(targets), options.min_fill_rate)
    assortments = items.map(prepare, options, scopes, floors)
    return Problem(assortments, options, scopes, targets, floors, minimums)
