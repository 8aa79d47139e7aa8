"""What to do today, each with its money at stake and a sentence for the buyer."""

from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    Rows,
    days_of,
    depot_names,
    numbers,
    supply_calendar,
)
from fillpoint.engine.numerics import Floats, Records, filled, ratio
from fillpoint.engine.projection.outlook import Rates
from fillpoint.engine.projection.shortages import SHELF_AHEAD, find_transfers, shortages_ahead
from fillpoint.engine.projection.weeks import Course, Share
from fillpoint.engine.replenishment import timetable_of
from fillpoint.schemas.options import ProjectOptions
from fillpoint.schemas.tables import KEYS

ACTION_COLUMNS = ["action", *KEYS, "quantity", "money_at_stake", "what", "order", "to_store"]
# A shortage is news from this many times what the plan allows for in those days, and from half a unit.
_TIMES_THE_ALLOWANCE, _LEAST_SHORT = 2.0, 0.5
_LEAST_DELAY_DAYS, _CANCEL_DAYS, _FAR_DAYS = 14, 182, 730


def _units(quantity: Floats) -> pd.Series:
    return pd.Series([f"{units:,.0f}" if units >= 10 else f"{units:.2g}" for units in quantity], dtype="str")


def _dates(today: int, days: Floats) -> pd.Series:
    return pd.Series(np.datetime_as_string((today + days).astype(np.int64).astype("M8[D]")), dtype="str")


def _listed(
    action: str, rows: Rows, quantity: Floats, money: Floats, what: pd.Series, **more: Any
) -> pd.DataFrame:
    found = rows.frame().reset_index(drop=True).assign(**rows.arrays(Rows.description))
    return found.assign(
        action=action, quantity=quantity.round(2), money_at_stake=money.round(2), what=what, **more
    )


def _the_order(lines: pd.DataFrame) -> pd.Series:
    return ("the order " + lines["order"]).str.strip().reset_index(drop=True)


def _shelves_ahead(
    share: Share, expiring: pd.DataFrame | None, course: Course, implied_cost: float | None
) -> Records:
    """Gives each row its position, demand and next delivery, from which today's actions follow.

    `share.coming` is in order of row and arrival.
    """
    rows, count, today = share.rows, len(share.rows), course.today
    calendar = supply_calendar(rows, course.options.closed_days)
    timetable = timetable_of(calendar, today, 14)
    soonest = np.where(timetable.may_order, np.arange(14) + timetable.lead_days, _FAR_DAYS).min(axis=1)
    shelves, cost = np.zeros(count, SHELF_AHEAD), rows.unit_cost
    shelves["days"] = np.clip(np.minimum(soonest, calendar.last_day + 1 - today), 0, 7 * course.options.weeks)
    shelves["rate"] = ratio(
        share.rates.with_depots(rows).between(0.0, shelves["days"]),
        shelves["days"],
        filled(rows.demand_mean, 0.0),
    )
    shelves["dispersion"] = ratio(filled(rows.demand_sd, 0.0) ** 2, filled(rows.demand_mean, 0.0))
    shelves["stock"], shelves["lot"] = (
        filled(rows.free_stock, rows.inventory_position),
        rows.case_pack,
    )
    shelves["worth"] = rows.shortage_costs(implied_cost or cost)
    shelves["spare"], shelves["waste_cost"] = (
        shelves["stock"] - np.maximum(rows.reorder_level, 0),
        rows.waste_costs,
    )
    edges = np.searchsorted(share.coming["row"], np.arange(count + 1))
    shelves["first_line"], shelves["end_line"] = edges[:-1], edges[1:]
    if expiring is not None:
        left = days_of(expiring["expiry_date"]) + 1 - today
        lots = expiring[KEYS].assign(units=expiring["expiring_quantity"], days=left)[left > 0]
        found = rows.frame().merge(
            lots.groupby(KEYS).agg({"units": "sum", "days": "min"}), how="left", on=KEYS
        )
        shelves["doomed"], shelves["doomed_days"] = numbers(found, "units", 0.0), numbers(found, "days", 0.0)
    return shelves


def _running_out(share: Share, shelves: Records, today: int) -> list[pd.DataFrame]:
    """Lists the series that run out, and for each the first open order that comes after that."""
    rows, lines = share.rows, share.coming
    short, empty = shortages_ahead(
        shelves,
        lines["arrival"].to_numpy(np.float64, copy=True),
        lines["quantity"].to_numpy(np.float64, copy=True),
    )
    days = np.maximum(shelves["days"], np.nan_to_num(rows.cycle_days))
    allowance = (1 - filled(rows.fill_rate, 1.0)) * shelves["rate"] * days
    is_out = np.isfinite(empty) & (short >= np.maximum(_TIMES_THE_ALLOWANCE * allowance, _LEAST_SHORT))
    is_out &= shelves["stock"] < rows.reorder_level
    stake, at = short * shelves["worth"], np.flatnonzero(is_out)
    what = (
        "It runs out on "
        + _dates(today, empty[at])
        + ", and no new order can arrive before "
        + _dates(today, shelves["days"][at])
        + ". About "
        + _units(short[at])
        + " units will be short: find them elsewhere, or offer a substitute."
    )
    row = lines["row"].to_numpy()
    late = lines[is_out[row] & lines["order"].notna() & (lines["arrival"] >= empty[row] + 1)].drop_duplicates(
        "row"
    )
    row, quantity = late["row"].to_numpy(), late["quantity"].to_numpy(np.float64, copy=True)
    chase = (
        "Ask for "
        + _the_order(late)
        + " by "
        + _dates(today, empty[row])
        + ", when the stock runs out. Its "
        + _units(quantity)
        + " units are expected on "
        + _dates(today, late["arrival"].to_numpy(np.float64, copy=True))
        + "."
    )
    spared = np.minimum(quantity, short[row]) * shelves["worth"][row]
    return [
        _listed("runs-out", rows[at], short[at], stake[at], what),
        _listed("expedite", rows[row], quantity, spared, chase, order=late["order"].array),
    ]


def _days_to_sell(rates: Rates, units: Floats) -> Floats:
    """Gives the days in which each series sells so many units, by bisection; _FAR_DAYS at most."""
    low, high = np.zeros(len(units)), np.full(len(units), float(_FAR_DAYS))
    for _ in range(10):
        is_sold = rates.between(0.0, middle := (low + high) / 2) >= units
        low, high = np.where(is_sold, low, middle), np.where(is_sold, middle, high)
    return np.asarray(np.floor(high))


def _not_needed_yet(share: Share, shelves: Records, today: int) -> list[pd.DataFrame]:
    """Lists the open orders that come long before the rule would have had them come."""
    lines = share.coming.assign(
        earlier=share.coming.groupby("row")["quantity"].cumsum() - share.coming["quantity"]
    )
    lines = lines[lines["order"].notna()]
    row, quantity, arrival = (
        lines["row"].to_numpy(),
        lines["quantity"].to_numpy(np.float64, copy=True),
        lines["arrival"].to_numpy(np.float64, copy=True),
    )
    rows = share.rows[row]
    surplus = (
        shelves["spare"][row] - shelves["doomed"][row] + lines["earlier"].to_numpy(np.float64, copy=True)
    )
    # A supplier's minimum has items topped up before they are needed, so a cycle's demand is no surplus.
    needed = _days_to_sell(share.rates.with_depots(share.rows).take(row), surplus) + np.nan_to_num(
        rows.lead_days
    )
    early = needed - arrival
    is_early = (surplus >= shelves["lot"][row]) & (early > np.fmax(_LEAST_DELAY_DAYS, 2 * rows.cycle_days))
    is_void = is_early & (early > _CANCEL_DAYS) | (today + arrival > rows.end_date)
    value, cancel, delay = (
        quantity * rows.unit_cost,
        np.flatnonzero(is_void),
        np.flatnonzero(is_early & ~is_void),
    )
    cancelling = (
        "Cancel the "
        + _units(quantity[cancel])
        + " units of "
        + _the_order(lines.iloc[cancel])
        + ". They are not needed within half a year of their arrival."
    )
    delaying = (
        "Move the "
        + _units(quantity[delay])
        + " units of "
        + _the_order(lines.iloc[delay])
        + " from "
        + _dates(today, arrival[delay])
        + " to "
        + _dates(today, needed[delay])
        + ", when they are needed."
    )
    held = quantity * filled(rows.holding_cost, 0.0) * early / DAYS_PER_YEAR
    return [
        _listed(action, rows[at], quantity[at], money[at], what, order=lines["order"].array[at])
        for action, at, money, what in (
            ("cancel", cancel, value, cancelling),
            ("delay", delay, held, delaying),
        )
    ]


def _excess(share: Share, shelves: Records, weeks: int) -> pd.DataFrame:
    """Lists the stock that will not sell down within the weeks ahead."""
    rows, pooled = share.rows, share.rates.with_depots(share.rows)
    above = shelves["spare"] - shelves["lot"] * (pooled.between(7.0 * weeks, 7.0 * weeks + 7) > 0)
    slow = np.floor(above - pooled.between(0.0, np.fmax(7.0 * weeks, 2 * rows.cycle_days)))
    doomed = np.floor(np.minimum(shelves["doomed"], above))
    at = np.flatnonzero(np.maximum(slow, doomed) >= 1)
    units = np.maximum(slow, doomed)[at]
    cause = np.where(
        doomed[at] >= slow[at],
        " units will expire unsold",
        f" units will be above its level in {weeks} weeks",
    )
    what = (
        "About "
        + _units(units)
        + pd.Series(cause, dtype="str")
        + ". Mark them down, move them or return them."
    )
    return _listed("excess", rows[at], units, units * rows.unit_cost[at], what)


def _transfers(share: Share, shelves: Records, options: ProjectOptions) -> tuple[pd.DataFrame, Records]:
    """Lists the transfers between stores, and gives the shelves that they leave."""
    sku = pd.factorize(share.rows.sku)[0]
    stores = np.flatnonzero(~share.rows.store.isin(depot_names(share.rows)))
    stores = stores[np.argsort(sku[stores], kind="stable")]
    own, starts = shelves[stores], np.searchsorted(sku[stores], np.arange(sku.max() + 2))
    lines = (
        share.coming["arrival"].to_numpy(np.float64, copy=True),
        share.coming["quantity"].to_numpy(np.float64, copy=True),
    )
    packs = find_transfers(
        own, starts, *lines, float(options.transfer_cost or 0), float(options.transfer_days)
    )
    moves = (
        pd.DataFrame(packs, columns=["giver", "taker", "units", "saving"])
        .groupby(["giver", "taker"], as_index=False)
        .sum()
    )
    givers, takers = (share.rows[stores[moves[side].to_numpy(np.intp)]] for side in ("giver", "taker"))
    units, to = moves["units"].to_numpy(np.float64, copy=True), pd.Series(takers.store)
    what = (
        "Send "
        + _units(units)
        + " units to "
        + to
        + ". The shortage or waste that this saves exceeds its cost."
    )
    left = shelves.copy()
    left[stores] = own
    return _listed(
        "transfer", givers, units, moves["saving"].to_numpy(np.float64, copy=True), what, to_store=to
    ), left


def list_actions(
    share: Share, expiring: pd.DataFrame | None, course: Course, implied_cost: float | None
) -> pd.DataFrame:
    """Lists the actions for all series, most money first.

    A unit short costs its shortage_cost, or else its margin, or else what the plan's goal implies.
    """
    share = share._replace(coming=share.coming.sort_values(["row", "arrival"], ignore_index=True))
    shelves = _shelves_ahead(share, expiring, course, implied_cost)
    found = _running_out(share, shelves, course.today)
    if course.options.transfer_cost is not None:
        moves, shelves = _transfers(share, shelves, course.options)
        found.append(moves)
    found += [*_not_needed_yet(share, shelves, course.today), _excess(share, shelves, course.options.weeks)]
    actions = pd.concat(found).reindex(columns=[*ACTION_COLUMNS, *share.rows.arrays(Rows.description)])
    actions = actions.astype(dict.fromkeys(["action", "what", "order", "to_store"], "str"))
    return actions.sort_values(
        ["money_at_stake", "action", *KEYS], ascending=[False, True, True, True], ignore_index=True
    )
