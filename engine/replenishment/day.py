"""One day: receive, order, ship, serve, expire. This is the only loop that plays all features together."""

from typing import Any, NamedTuple

import numpy as np

from fillpoint.engine.numerics import (
    Flags,
    Floats,
    Integers,
    Record,
    Records,
    compiled,
    compiled_in_place,
    forward,
    inlined,
)
from fillpoint.engine.replenishment.ageing import expiring_soon, freshest_part
from fillpoint.engine.replenishment.lines import LINE
from fillpoint.engine.replenishment.rationing import ration, ship_by_turns
from fillpoint.engine.replenishment.rule import ROUNDING, Review, blank_review, place_orders
from fillpoint.engine.replenishment.shelves import arranged
from fillpoint.engine.replenishment.state import Lots, State, fresh_lots, starting_stock, state_of
from fillpoint.engine.replenishment.tallies import (
    ASKED,
    BACKORDERS,
    CLOSING,
    DAYS,
    DEMAND,
    OPENING,
    ORDER_LINES,
    ORDERED,
    OVERFLOW,
    READY,
    RECEIVED,
    SERVED,
    SHIPPED_AT_ONCE,
    TALLY_SIZE,
    THROWN_AWAY,
)
from fillpoint.engine.replenishment.timetable import Timetable


class Policies(NamedTuple):
    """The sets of levels that follow each other."""

    levels: Floats
    """By set and row. A row orders nothing while its level is NaN."""
    in_force: Integers
    """By day, its set."""
    lines: Records | None = None
    """By set and row, or one set for all. Purchase orders and depots that cut need them."""


class _Course(NamedTuple):
    """All that is given about the days."""

    levels: Floats
    in_force: Integers
    lines: Records
    source: Integers
    """By arranged row, its row of the timetable and the demand."""
    may_order: Flags
    lead_days: Integers
    demand: Floats
    slot: Integers
    uncounted: Floats


@inlined
def _add_by_age(stock: Record, ring: Floats, quantity: float, last_day: int) -> None:
    ring[last_day & len(ring) - 1] += quantity
    stock["oldest"], stock["newest"] = min(stock["oldest"], last_day), max(stock["newest"], last_day)


@inlined
def _take_oldest(stock: Record, ring: Floats, wanted: float) -> tuple[float, int]:
    """Takes what it can from the oldest batch. Gives that, and its last day."""
    last_day = stock["oldest"]
    taken = min(ring[last_day & len(ring) - 1], wanted)
    ring[last_day & len(ring) - 1] -= taken
    stock["oldest"] += taken < wanted
    return taken, last_day


@compiled_in_place
def _sell_and_expire(stock: Record, ring: Floats, from_newest: float, from_oldest: float, day: int) -> float:
    """Takes a day's sales from the batches, and gives what has then had its last selling day."""
    mask, skipped, last_day = len(ring) - 1, stock["coming"], stock["newest"]
    while from_newest > ROUNDING and last_day >= day:
        taken = min(max(ring[last_day & mask] - skipped, 0.0), from_newest)
        skipped = max(skipped - ring[last_day & mask], 0.0)
        ring[last_day & mask] -= taken
        from_newest, last_day = from_newest - taken, last_day - 1
    while from_oldest > ROUNDING and stock["oldest"] <= stock["newest"]:
        from_oldest -= _take_oldest(stock, ring, from_oldest)[0]
    due, ring[day & mask] = ring[day & mask], 0.0
    stock["oldest"] = max(stock["oldest"], day + 1)
    thrown = min(due, max(stock["net"], 0.0))
    if due - thrown > ROUNDING:  # goods that expire on their way are thrown away on the day that they arrive
        _add_by_age(stock, ring, due - thrown, day + 1)
    return float(thrown)


@inlined
def _send(stock: Record, arriving: Floats, quantity: float, day: int, lead: int, tally: Floats) -> None:
    if lead:
        arriving[day + lead & len(arriving) - 1] += quantity
        stock["coming"] += quantity
    else:
        stock["net"] += quantity
        tally[RECEIVED] += quantity


@inlined
def _ship_what_is_owed(
    shelves: Records, state: State, course: _Course, today: Review, depot: int, day: int, shipped: Floats
) -> float:
    """Ships the oldest orders first, to the stores whose truck leaves today.

    Gives what today's still lack.
    """
    first, end = shelves[depot]["first_store"], shelves[depot]["end_store"]
    stock, mask, owed = state.stock[depot], state.owed.shape[1] - 1, today.lots[first:end]
    if day - stock["owed_since"] > mask:
        for store in range(first, end):
            state.owed[store, day + 1 & mask] += state.owed[store, day & mask]
        stock["owed_since"] += 1
    for store in range(first, end):
        state.owed[store, day & mask], shipped[store] = today.ordered[store], 0.0
    left, lacking = stock["net"], today.ordered[first:end].sum()
    for since in range(stock["owed_since"], day + 1):
        waiting = 0.0
        for store in range(first, end):
            leaves = course.may_order[course.source[store], day] or not shelves[store]["has_trucks"]
            owed[store - first] = state.owed[store, since & mask] * leaves
            state.owed[store, since & mask] -= owed[store - first]
        left = ship_by_turns(shelves[first:end], owed, left, since, shipped[first:end])
        for store in range(first, end):
            state.owed[store, since & mask] += owed[store - first]
            waiting += state.owed[store, since & mask]
        stock["owed_since"] += since == stock["owed_since"] and waiting <= ROUNDING
        lacking = waiting if since == day else lacking
        if owed.sum() > ROUNDING:
            break
    return float(lacking)


@inlined
def _ship(
    shelves: Records,
    state: State,
    course: _Course,
    today: Review,
    depot: Any,
    day: int,
    shipped: Floats,
    tallies: Floats,
) -> None:
    """Loads one depot's trucks. Its oldest goods leave first, and keep their expiry."""
    first, end, stock = shelves[depot]["first_store"], shelves[depot]["end_store"], state.stock[depot]
    asked = 0.0
    for store in range(first, end):
        asked += today.ordered[store]
    if asked + stock["owed"] <= ROUNDING:
        stock["owed_since"] = day + 1
        return
    if shelves[depot]["cuts"]:
        lines = course.lines[min(course.in_force[day], len(course.lines) - 1), first:end]
        ration(lines, today.position[first:end], today.ordered[first:end], stock["net"], shipped[first:end])
        lacking = asked - shipped[first:end].sum()
    else:
        lacking = _ship_what_is_owed(shelves, state, course, today, depot, day, shipped)
    tallies[depot, ASKED] += asked
    tallies[depot, SHIPPED_AT_ONCE] += asked - lacking
    for store in range(first, end):
        theirs, life, left = state.stock[store], shelves[store]["life"], shipped[store]
        booked = left if shelves[depot]["cuts"] else today.ordered[store]
        theirs["position"] += booked
        stock["position"] -= booked
        stock["owed"] += booked - left
        stock["net"] -= left
        lead = course.lead_days[course.source[store], day]
        _send(theirs, state.arriving[store], left, day, lead, tallies[store])
        while life and left > ROUNDING:
            taken, last_day = left, day + lead + life - 1
            if shelves[depot]["life"] and stock["oldest"] <= stock["newest"]:
                taken, last_day = _take_oldest(stock, state.by_expiry[depot], left)
            if taken:
                _add_by_age(theirs, state.by_expiry[store], taken, min(last_day, day + lead + life - 1))
            left -= taken


@inlined
def _serve(shelf: Record, stock: Record, wanted: float, tally: Floats) -> float:
    """Serves and tallies a day's demand. Gives the sales."""
    opening = max(stock["net"], 0.0)
    sold = min(opening, wanted)
    gone = sold if shelf["loses_sales"] else wanted
    tally[DAYS] += 1.0
    tally[DEMAND] += wanted
    tally[SERVED] += sold
    tally[OPENING] += opening
    tally[CLOSING] += opening - sold
    tally[BACKORDERS] += opening - stock["net"] + 0.5 * (gone - sold)
    tally[READY] += 0.5 * (opening > ROUNDING) + 0.5 * (opening - sold > ROUNDING)
    tally[OVERFLOW] += 0.5 * (max(opening - shelf["room"], 0.0) + max(opening - sold - shelf["room"], 0.0))
    stock["net"] -= gone
    stock["position"] -= gone
    return float(sold)


@compiled_in_place
def _play(
    shelves: Records,
    blocks: Integers,
    state: State,
    course: _Course,
    today: Review,
    shipped: Floats,
    tallies: Floats,
) -> None:
    """Plays every block of coupled rows, day by day, and adds to the tallies.

    `tallies` are by slot and row, and their last slot takes the days that are not counted.
    """
    stocks, arriving, by_expiry, _ = state
    levels, in_force, lines, source, may_order, lead_days, demand, slot, uncounted = course
    for block in range(len(blocks) - 1):
        first, end = forward(blocks[block]), forward(blocks[block + 1])
        rows, has_depots = (
            range(np.uint64(first), np.uint64(end)),
            False,
        )  # unsigned, so never counted from the end
        for row in rows:
            has_depots |= shelves[row]["depot"] >= 0
        for day in range(len(slot)):
            counted, is_any_due = tallies[slot[day]], False
            now, column = forward(in_force[day]), forward(day & arriving.shape[1] - 1)
            for row in rows:
                shelf, stock = shelves[row], stocks[row]
                received, arriving[row, column] = arriving[row, column], 0.0
                stock["net"] += received
                stock["coming"] -= received
                counted[row, RECEIVED] += received
                today.level[row], today.position[row] = levels[now, row], stock["position"]
                today.is_due[row] = (
                    may_order[forward(source[row]), day] and levels[now, row] == levels[now, row]
                )
                is_any_due |= today.is_due[row]
                if len(uncounted):
                    today.position[row] -= uncounted[row, day]
                if (
                    shelf["expiry_horizon"]
                    and today.is_due[row]
                    and stock["oldest"] < day + shelf["expiry_horizon"]
                ):
                    foreseen = shelf["rate"], shelf["freshest_share"], shelf["lead_days"]
                    today.position[row] -= expiring_soon(
                        by_expiry[row], day, stock["net"], shelf["expiry_horizon"], foreseen
                    )
            if is_any_due or has_depots:
                place_orders(shelves, lines[min(now, len(lines) - 1)], today, first, end)
                for row in rows:
                    shelf, stock, ordered = shelves[row], stocks[row], today.ordered[row]
                    if ordered:
                        counted[row, ORDER_LINES] += 1.0
                        counted[row, ORDERED] += ordered
                    if ordered and shelf["depot"] < 0:
                        lead = lead_days[source[row], day]
                        stock["position"] += ordered
                        _send(stock, arriving[row], ordered, day, lead, counted[row])
                        if shelf["life"]:
                            _add_by_age(stock, by_expiry[row], ordered, day + lead + shelf["life"] - 1)
                    if shelf["end_store"]:
                        _ship(shelves, state, course, today, np.int64(row), day, shipped, counted)
            for row in rows:
                shelf, stock, wanted = shelves[row], stocks[row], demand[forward(source[row]), day]
                sold = _serve(shelf, stock, wanted, counted[row])
                if shelf["life"]:
                    freshest = min(
                        freshest_part(wanted, shelf["freshest_share"], 0, day + int(64 * wanted)), sold
                    )
                    thrown = _sell_and_expire(stock, by_expiry[row], freshest, sold - freshest, day)
                    counted[row, THROWN_AWAY] += thrown
                    stock["net"] -= thrown
                    stock["position"] -= thrown


def play(
    shelves: Records,
    timetable: Timetable,
    policies: Policies,
    demand: Floats,
    slot: Integers,
    *,
    lots: Lots | None = None,
    source: Integers | None = None,
    uncounted: Floats | None = None,
) -> Floats:
    """Plays the days, and gives the tallies by row and slot.

    Parameters
    ----------
    shelves : Whole trees of coupled rows, in any order.
    timetable, demand : By row and day.
    policies : The levels in force.
    slot : For each day, the tally that it is added to, or -1 for none.
    lots : The goods to start with. By default each row has fresh stock by its first level.
    source : Each row's row of the timetable and the demand, where several share one.
    uncounted : By row and day, the units of `lots` that are too far off to count in the position.
    """
    in_order, rows, blocks = arranged(shelves)
    place = np.argsort(rows)
    lots = lots or fresh_lots(
        starting_stock(np.nan_to_num(policies.levels[policies.in_force[0]]), shelves["lot"].copy())
    )
    state = state_of(in_order, lots._replace(row=place[lots.row]), timetable.lead_days.max(initial=0))
    if policies.lines is None and ((shelves["order"] >= 0) | shelves["cuts"] & (shelves["depot"] >= 0)).any():
        raise ValueError("purchase orders and depots that cut are played by their lines")
    course = _Course(
        policies.levels.take(rows, axis=1).astype(np.float64, "C"),
        policies.in_force.astype(np.int64),
        np.zeros((1, 0), LINE) if policies.lines is None else np.ascontiguousarray(policies.lines[:, rows]),
        (rows if source is None else source[rows]).astype(np.int64),
        timetable.may_order,
        timetable.lead_days,
        np.require(demand, np.float64, ["C", "W"]),
        slot.astype(np.int64),
        np.zeros((0, 0)) if uncounted is None else uncounted[rows],
    )
    tallies = np.zeros((slot.max() + 2, len(shelves), TALLY_SIZE))
    _play(in_order, blocks, state, course, blank_review(len(shelves)), np.zeros(len(shelves)), tallies)
    return tallies[:-1].swapaxes(0, 1)[place]


@compiled
def _decide_today(shelves: Records, lines: Records, today: Review, stock: Floats) -> Floats:
    """Places today's orders, and gives what each depot ships to each of its stores."""
    shipped = np.zeros(len(shelves))
    place_orders(shelves, lines, today, 0, len(shelves))
    for depot in range(len(shelves)):
        stores = slice(shelves[depot]["first_store"], shelves[depot]["end_store"])
        if shelves[depot]["end_store"]:
            ration(
                lines[stores], today.position[stores], today.ordered[stores], stock[depot], shipped[stores]
            )
    return shipped


def decide_today(shelves: Records, lines: Records, today: Review, stock: Floats) -> tuple[Review, Floats]:
    """Calls the rule once, on rows in any order. Also gives what each store gets of its depot's free `stock`.

    Every row of a purchase order gets its decision.
    """
    in_order, rows, _ = arranged(shelves)
    today, place = Review._make(column[rows] for column in today), np.argsort(rows)
    shipped = _decide_today(in_order, lines[rows], today, stock[rows])
    first = np.maximum.accumulate(np.where(in_order["order_end"] > 0, np.arange(len(rows)), 0))
    decisions = np.where(in_order["order"] >= 0, today.decisions[first], today.decisions)
    return Review._make(column[place] for column in today._replace(decisions=decisions)), shipped[place]
