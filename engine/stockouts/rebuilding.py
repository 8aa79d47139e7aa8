"""Rebuilds a shelf from its levels, lots, lead time and sales: order by the rule, receive, subtract.

The rebuilt stock is a guess. So before each delivery, the chance that the shelf was really empty is weighed
from how near to zero that stock is, and from how well an empty shelf explains the last sales. The product of
these likelihood ratios also says whether the store lives by the levels and loses sales at all: where
customers wait, sales go on while the rebuilt shelf is empty.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.items import SupplyCalendar
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled
from fillpoint.engine.replenishment import lots_to_reach, note_days, starting_stock, take_from
from fillpoint.engine.sales import CHANCE_STEPS, Entries
from fillpoint.engine.stockouts.likelihood import Observed, SeriesSales, sales_of, sell_out_ratio, stock_odds

MOST_PHASES = 28
# The rows are a tidy shop, one that slips now and then, and an untidy one. The columns are the chances that
# the rebuilt stock is exact, that it is off by a little, as through shrinkage, and that a delivery is late.
HABITS = np.array([[0.96, 0.02, 0.004], [0.92, 0.06, 0.06], [0.4, 0.4, 0.12]])
# Of late deliveries, the shares that are one, two and three days late.
_LATENESS = np.array([0.35, 0.45, 0.2])
# The scales of a little error and of a large one: in units, and as shares of the level and of the lot.
_LITTLE_UNITS, _LITTLE_OF_LEVEL, _LARGE_OF_LEVEL, _LARGE_OF_LOT = 0.4, 0.012, 0.06, 0.3
# The chance that stock came from somewhere else altogether.
_UNEXPLAINED = 0.005
_LEAST_PRIOR = 0.02
# A shelf surely did not run out if it held this many large errors,
# and one more for each unit of surprise in the silence.
_SAFE_SCALES = 4.5
# Stock-outs lower the sales by which they are judged.
# So a series is rebuilt again for as long as its stock-outs grow by this share.
_SETTLED_SHARE, _MOST_ROUNDS = 0.04, 4


class PastSupply(NamedTuple):
    """How some series were replenished, with times in periods."""

    levels: Numbers
    """By series, with a column for each date; NaN where there was none."""
    in_force: Integers
    """By period, the column of `levels`, or -1."""
    first_period: int
    """Counted from 1970, so that a phase of the reviews means the same in any window."""
    review: Integers
    """By series, its latest."""
    starts: Integers
    """Series i has the terms from starts[i] up to starts[i + 1]. The fields below are by those terms."""
    since: Integers
    calendar: SupplyCalendar
    """As if every period had a review, since the phase of the reviews is not known."""
    reviews: Integers
    lot: Floats
    life: Integers
    freshest_share: Floats


class _Course(NamedTuple):
    """One series' timetable, and the terms in force, by period and for one period more."""

    may_order: Flags
    lead: Integers
    terms: Integers


@compiled
def course_of(supply: PastSupply, row: int) -> _Course:
    """Gives one series' timetable under the terms that held in each period."""
    count = len(supply.in_force) + 1
    course = _Course(np.empty(count, np.bool_), np.empty(count, np.int16), np.empty(count, np.int64))
    for terms in range(supply.starts[row], supply.starts[row + 1]):
        since = supply.since[terms] * (terms > supply.starts[row])
        course.terms[since:] = terms
        note_days(
            supply.calendar, terms, supply.first_period + since, course.may_order[since:], course.lead[since:]
        )
    return course


class _Shelf(NamedTuple):
    stock: float
    """Rebuilt, just before the delivery."""
    level: float
    lot: float
    is_anchored: bool
    """Whether a stock-out has shown how much of a lot was left over at the start."""
    refilled: int
    """The period of the delivery before."""
    delays: int
    """By how many periods the delivery may be late, before the next one or the end of the sales hides it."""


@compiled
def _weigh_cycle(
    sales: SeriesSales, shelf: _Shelf, due: int, habit: Floats, chances: Floats
) -> tuple[float, float, bool]:
    """Adds the chance of a stock-out to the periods before a delivery that is `due`.

    Returns the likelihood ratio, the correction to the stock, and whether the shelf most likely was empty.
    """
    unit, delays = sales.unit, shelf.delays
    little = _LITTLE_UNITS + _LITTLE_OF_LEVEL * shelf.level / unit
    large = _LITTLE_UNITS + (_LARGE_OF_LEVEL * shelf.level + _LARGE_OF_LOT * shelf.lot) / unit
    least = (shelf.stock - sales.sold[due : due + delays].sum()) / unit
    silence = sales.zero_surprise[due + delays] - sales.zero_surprise[sales.last_sale[due] + 1]
    if least - 0.5 > (_SAFE_SCALES + silence) * large:
        return 1.0, 0.0, False
    known = 1.0 if shelf.is_anchored else min(unit / shelf.lot, 0.5)
    exact = known * habit[0]
    near = known * habit[1]
    far = 1.0 - known * (habit[0] + habit[1])
    empty = np.zeros(4)
    left = shelf.stock / unit
    total = 0.0
    likeliest = 0.0
    correction = 0.0
    for delay in range(delays + 1):
        share = _LATENESS[delay - 1] if delay < delays else _LATENESS[delay - 1 :].sum()
        prior = habit[2] * share if delay else 1.0 - habit[2] * (delays > 0)
        left -= sales.sold[due + delay - 1] / unit if delay else 0.0
        none_near, some_near = stock_odds(left, little)
        none_far, some_far = stock_odds(left, large)
        none = exact * (abs(left) < 0.5) + near * none_near + far * none_far
        # A shelf that has sold nothing of its last delivery cannot have run out.
        if none > 1e-6 and sales.last_sale[due + delay] >= shelf.refilled:
            empty[delay] = prior * none * sell_out_ratio(sales, due + delay)
        some = exact * (left >= 0.5) + near * some_near + far * some_far
        total += empty[delay] + prior * max(some, _UNEXPLAINED)
        if empty[delay] > likeliest:
            likeliest, correction = empty[delay], -left * unit
    for delay in range(delays + 1):
        for period in range(sales.last_sale[due + delay] if empty[delay] else due + delay, due + delay):
            chances[period] += empty[delay] / total
    was_empty = empty.sum() > 0.5 * total
    return total, correction if was_empty else max(-shelf.stock, 0.0), was_empty


@compiled
def _rebuild(
    sales: SeriesSales,
    supply: PastSupply,
    course: _Course,
    row: int,
    phase: int,
    habit: Floats,
    found: Floats,
) -> None:
    """Rebuilds one shelf.

    `found` gets two rows by period: the chance of a stock-out, and the log likelihood ratio.
    """
    end = len(sales.sold)
    arriving, found[:] = np.zeros(end + 1), 0.0
    batches = np.zeros(end + 1 if supply.life[supply.starts[row] : supply.starts[row + 1]].any() else 0)
    stock = position = level = spoilt = lot = share = 0.0
    spoilt_until = life = review = next_review = 0
    refilled, is_anchored, has_started, terms = 0, False, False, -1
    for period in range(end + 1):
        if course.terms[period] != terms:
            terms = course.terms[period]
            lot, life, share = supply.lot[terms], supply.life[terms], supply.freshest_share[terms]
            review = supply.reviews[terms]
            next_review = period + (phase - supply.first_period - period) % review
        is_review = period == next_review and course.may_order[period]
        column = supply.in_force[min(period, end - 1)]
        next_review += review * (period == next_review)
        if column >= 0 and (is_review or not has_started) and not math.isnan(supply.levels[row, column]):
            level = np.float64(supply.levels[row, column])
            if not has_started:
                stock = position = starting_stock(level, lot)
                has_started, refilled = True, period
        if not has_started:
            continue
        if is_review and position < level:
            ordered = lot * lots_to_reach(
                level, position + 1e-6 * level, lot
            )  # levels are kept in single precision
            arriving[min(period + course.lead[period], end)] += ordered
            position += ordered
        if arriving[period] > 0.0 or period == end:
            delays = min(1, end - period)
            while delays < min(len(_LATENESS), end - period) and arriving[period + delays] == 0.0:
                delays += 1
            # Goods that expired since the last sale were on offer until then, so that sale was no sell-out.
            unsold = spoilt if spoilt_until > sales.last_sale[period] else 0.0
            shelf = _Shelf(stock + unsold, max(level, 0.0), lot, is_anchored, refilled, delays)
            ratio, correction, was_empty = _weigh_cycle(sales, shelf, period, habit, found[0])
            if unsold and was_empty:
                correction += unsold
            if unsold and stock < 0.5 * sales.unit:
                found[0, max(spoilt_until, refilled) : period] = 1.0
            found[1, max(period - 1, 0)] += math.log(ratio)
            is_anchored = was_empty or lot <= sales.unit or (is_anchored and correction == 0.0)
            stock = stock + correction + arriving[period]
            position += correction
            refilled = period
        if period < end:
            gone = sales.sold[period]
            if life:
                # Whatever the batches do not account for is new, or else was the oldest.
                on_shelf = batches[max(period + 1 - life, 0) : period + 1]
                unplaced = stock - on_shelf.sum()
                batches[period] += max(unplaced, 0.0)
                take_from(on_shelf, share * gone, (1.0 - share) * gone - min(unplaced, 0.0))
                if period + 1 >= life and on_shelf[0] > 0.0:
                    spoilt, spoilt_until = on_shelf[0], period + 1
                    gone += spoilt
            stock, position = stock - gone, position - gone


@compiled
def try_phases(entries: Entries, periods: Observed, supply: PastSupply) -> Floats:
    """The log likelihood ratio by series, habit, and phase of the reviews.

    Phases that do not exist have 0.
    """
    ratios = np.zeros((len(supply.review), len(HABITS), MOST_PHASES))
    found = np.empty((2, len(supply.in_force)))
    for row in range(len(ratios)):
        sales = sales_of(entries, row, periods, np.zeros(found.shape[1]))
        phases, course = min(supply.review[row], MOST_PHASES), course_of(supply, row)
        for habit in range(len(HABITS)):
            for phase in range(phases):
                _rebuild(
                    sales, supply, course, row, phase * supply.review[row] // phases, HABITS[habit], found
                )
                ratios[row, habit, phase] = found[1].sum()
    return ratios


@compiled
def rebuild_all(
    entries: Entries, periods: Observed, supply: PastSupply, beliefs: tuple[Integers, Floats], block: Integers
) -> tuple[Integers, Floats]:
    """Averages over each series' phases, as far as its store and its sales make them likely.

    `beliefs` are each series' habit and its prior over the phases. Returns the chances of a stock-out by
    series and period, in CHANCE_STEPS, and the log likelihood ratio by series and `block` of periods.
    """
    (habits, priors), count = beliefs, len(block)
    steps = np.zeros((len(habits), count), np.uint8)
    ratios = np.zeros((len(habits), block.max() + 1))
    found = np.zeros((MOST_PHASES, 2, count))
    weights = np.empty(MOST_PHASES)
    for row in range(len(habits)):
        phases = min(supply.review[row], MOST_PHASES)
        tried = np.flatnonzero(priors[row, :phases] >= _LEAST_PRIOR)
        if not len(tried):
            continue
        chances, course = np.zeros(count), course_of(supply, row)
        for _ in range(_MOST_ROUNDS):
            sales = sales_of(entries, row, periods, chances)
            before = chances.sum()
            for at, phase in enumerate(tried):
                _rebuild(
                    sales,
                    supply,
                    course,
                    row,
                    phase * supply.review[row] // phases,
                    HABITS[habits[row]],
                    found[at],
                )
                weights[at] = math.log(priors[row, phase]) + found[at, 1].sum()
            shares = np.exp(weights[: len(tried)] - weights[: len(tried)].max())
            chances[:], ratios[row] = 0.0, 0.0
            for at, share in enumerate(shares / shares.sum()):
                for period in range(count):
                    chances[period] += share * found[at, 0, period]
                    ratios[row, block[period]] += share * found[at, 1, period]
            if chances.sum() - before < _SETTLED_SHARE * count:
                break
        for period in range(count):
            steps[row, period] = int(min(chances[period], 1.0) * CHANCE_STEPS + 0.5)
    return steps, ratios
