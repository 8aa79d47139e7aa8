"""Makes the table of each item that expires: chooses its levels, and simulates its shelf at them."""

import math

import numpy as np

from fillpoint.engine.items import (
    Feedback,
    Rows,
    Waits,
    fractions_of,
    lives_left,
    whole_days,
)
from fillpoint.engine.models.ageing import draw_evenly, play_levels, with_spread, with_waits
from fillpoint.engine.models.backorders import ITEM_WITH_TABLE, NO_DEMAND, PERIODIC, TABLE_LEVELS
from fillpoint.engine.models.perishables import IN_PACKS, LEVEL, SHORTFALL, STOCK, WASTE, WASTE_AS_STOCK
from fillpoint.engine.numerics import Flags, Floats, Integers, Record, Records, compiled, filled, ratio
from fillpoint.engine.replenishment import freshest_part

_SIMULATED_DAYS = 4096
# The table reaches so many deviations above the mean demand of the protection interval.
_HIGHEST_DEVIATIONS = 3.5
# The share of a pack by which a level must exceed a position to order, with room for single precision.
_JUST_ABOVE = 1e-3
# What the simulation of an item needs beside its record. Times are in days.
_SHELF = np.dtype(
    [
        ("mean", "f8"),
        ("variance", "f8"),
        ("life", "i8"),
        ("review", "i8"),
        ("seed", "i8"),
        ("lead_time", "f8"),
        ("lead_time_sd", "f8"),
        ("wait", "f8"),  # the mean wait at a depot
        ("wait_sd", "f8"),
        ("freshest_share", "f8"),
        ("waste_weight", "f8"),  # the stock that costs as much to hold as a unit of waste a day
    ]
)


@compiled
def _is_weekly(item: Record) -> bool:
    return bool(item["has_cycles"] and item["order_gap_days"].sum() == 7)


@compiled
def _lead_times(item: Record, shelf: Record, days: int) -> Integers:
    """The lead time of each day's order, or -1 on a day without one. The array repeats over the days."""
    lead = shelf["lead_time"]
    leads = np.full(7 if _is_weekly(item) else shelf["review"], -1)
    leads[0] = math.floor(lead + 0.5)
    usual = lead if _is_weekly(item) else float(leads[0])
    for weekday in range(7 if _is_weekly(item) else 0):
        leads[weekday] = item["order_lead_days"][weekday] if item["order_gap_days"][weekday] else -1
    variance = shelf["lead_time_sd"] ** 2 * (lead > 0.0)
    # A depot that is mostly empty makes every order wait. That part of the wait is simply more lead time.
    in_spells = min(shelf["wait"], shelf["wait_sd"])
    lead += shelf["wait"] - in_spells
    if variance > 0.0 or abs(lead - usual) > 1e-6:
        leads = with_spread(leads, lead, variance, usual, shelf["seed"], days)
    if in_spells > 0.0:
        leads = with_waits(leads, in_spells, shelf["wait_sd"], shelf["seed"], days)
    return leads


@compiled
def _draw_demand(item: Record, shelf: Record, demand: Floats, freshest: Floats) -> None:
    """Writes each day's demand, and the part of it that takes the newest goods."""
    seed, share = shelf["seed"], shelf["freshest_share"]
    weekdays = 7 if _is_weekly(item) else 1
    for weekday in range(weekdays):
        worth = 7.0 * item["weekday_worth"][weekday] / item["weekday_worth"].sum() if weekdays > 1 else 1.0
        drawn = freshest[: len(demand) // weekdays]
        draw_evenly(
            item["family"], shelf["mean"] * worth, shelf["variance"] * worth, seed + 2 * weekday, drawn
        )
        demand[weekday::weekdays] = drawn
    for day in range(len(demand)):
        freshest[day] = freshest_part(demand[day], share, seed, day) if item["step"] else share * demand[day]


@compiled
def _fill_tables(items: Records, shelves: Records, days: int) -> None:
    """Simulates each item that expires at all the levels of its table."""
    demand = np.empty(days // 7 * 7)
    freshest = np.empty(days // 7 * 7)
    for row in range(len(items)):
        item, shelf = items[row], shelves[row]
        if not item["expires"]:
            continue
        _draw_demand(item, shelf, demand, freshest)
        leads = _lead_times(item, shelf, len(demand))
        table = item["table"]
        found = play_levels(table[LEVEL].copy(), item["lot"], shelf["life"], leads, demand, freshest)
        drawn_mean = max(demand.mean(), 1e-12)
        for at in range(TABLE_LEVELS):
            by_chance = min(item["step"] / item["lot"], 1.0 - 1e-6)
            table[IN_PACKS, at] = min(max((found[3, at] - by_chance) / (1.0 - by_chance), 0.0), 0.99)
            table[SHORTFALL, at] = max(1.0 - found[0, at] / drawn_mean, 0.0)
            table[STOCK, at] = found[1, at]
            table[WASTE, at] = found[2, at]
            table[WASTE_AS_STOCK, at] = shelf["waste_weight"] * found[2, at]


def _table_levels(items: Rows, records: Records, shelves: Records) -> Floats:
    """Chooses a table's levels, from one that serves under half of demand to one not worth its waste."""
    life, review, variance = shelves["life"], shelves["review"], shelves["variance"]
    lead, mean = whole_days(shelves["lead_time"]), np.maximum(shelves["mean"], 1e-12)
    longest = np.where(
        records["has_cycles"], (records["order_lead_days"] + records["order_gap_days"]).max(axis=1), 0
    )
    doubt = np.hypot(shelves["lead_time_sd"], shelves["wait_sd"])
    delay = shelves["wait"] + np.abs(shelves["lead_time"] - lead) + _HIGHEST_DEVIATIONS * doubt
    days = np.maximum(lead + review, 1.3 * longest) + delay
    lot = records["lot"]
    # A pack that cannot sell within its life counts in the position until it is thrown away.
    unsold = np.maximum(lot - mean * life, 0) * np.ceil(days / life)
    highest = mean * days + _HIGHEST_DEVIATIONS * np.sqrt(variance * days) + variance / mean + unsold
    highest *= 1 + 0.5 * shelves["freshest_share"] * np.minimum(days / life, 1)
    highest = np.fmax.reduce([highest, items.min_level, items.fixed_level, items.evaluated_level])
    lowest = np.maximum(
        0.35 * mean * (lead + np.minimum(review, life)) - lot / 2, np.maximum(records["step"], 1e-3 * highest)
    )
    levels = lowest[:, None] + (highest - lowest)[:, None] * np.linspace(0, 1, TABLE_LEVELS)
    whole = np.maximum(np.ceil(levels - 1e-9), np.ceil(lowest)[:, None] + np.arange(TABLE_LEVELS))
    is_whole = records["step"][:, None] > 0
    return _onto_pack_edges(np.where(is_whole, whole, levels), lot[:, None], is_whole)


def _onto_pack_edges(levels: Floats, lot: Floats, is_whole: Flags) -> Floats:
    """Moves the entries on either side of a whole number of packs right up to it.

    Just above it an empty shelf orders one pack more, so the outcomes jump, and the fill rate may even fall.
    """
    packs = np.ceil(levels / lot - 1e-6)
    crosses = np.diff(packs, axis=1) > 0
    is_last = np.pad(crosses, ((0, 0), (0, 1)))
    is_first = np.pad(crosses, ((0, 0), (1, 0)))
    is_last[:, 0] = is_first[:, -1] = False  # the table keeps its range
    top = packs * lot
    bottom = (packs - 1 + _JUST_ABOVE) * lot
    top = np.where(is_whole, np.floor(top + 1e-6), top)
    bottom = np.where(is_whole, np.ceil(bottom), bottom)
    moves = [is_last & ~is_first, is_first & ~is_last]
    return np.asarray(np.select(moves, [top, np.minimum(bottom, levels)], levels))


def _shelves(items: Rows, demand: tuple[Floats, Floats], daily_holding: Floats) -> Records:
    """Gathers what the simulation of a table needs to know of each item."""
    shelves = np.zeros(len(items), _SHELF)
    shelves["mean"], shelves["variance"] = demand
    shelves["life"] = np.maximum(lives_left(items), 1)
    shelves["review"] = whole_days(items.cycle_days, 1)
    shelves["seed"] = 2**53 * fractions_of(items)
    shelves["lead_time"] = items.lead_days
    shelves["lead_time_sd"] = items.lead_time_sd_days
    shelves["wait"] = items.expected_wait_days
    shelves["wait_sd"] = items.wait_sd_days
    shelves["freshest_share"] = items.freshest_share
    shelves["waste_weight"] = ratio(items.waste_costs, daily_holding, 0.0)
    return shelves


def with_tables(
    records: Records, items: Rows, demand: tuple[Floats, Floats], daily_holding: Floats
) -> Records:
    """Goods that expire lose their unmet demand. Those that surely sell in time need no table.

    A store behind a depot gets its table once its wait there is known. A depot has a model of its own.
    """
    life, (mean, variance) = lives_left(items), demand
    is_ageing = (life > 0) & (records["review"] < NO_DEMAND) & ~items.is_depot
    records["lost_sales"] |= is_ageing & (items.supplied_by != "") & items.has(Feedback)
    if not items.has(Waits):
        is_ageing &= items.supplied_by == ""
    if not is_ageing.any():
        return records
    shelves = _shelves(items, demand, daily_holding)
    levels = _table_levels(items, records, shelves)
    sells_in_time = (
        (shelves["freshest_share"] == 0)
        & (mean * life - 4 * np.sqrt(variance * life) > levels[:, -1] + records["lot"])
        & (records["review"] == PERIODIC)
    )
    records["lost_sales"] |= is_ageing
    if not (expires := is_ageing & ~sells_in_time).any():
        return records
    tabled = np.zeros(len(records), ITEM_WITH_TABLE)
    for name in set(records.dtype.names or ()) - {"table"}:
        tabled[name] = records[name]
    tabled["expires"], tabled["table"][:, LEVEL] = expires, levels
    _fill_tables(tabled, shelves, int(filled(items.simulated_days, _SIMULATED_DAYS)[0]))
    return tabled
