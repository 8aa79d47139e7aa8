"""What looks wrong in how the stock meets the levels, and in the order as a whole."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import LEFT_OUT, Rows, labels, numbers, series_names
from fillpoint.engine.numerics import Flags, Floats, filled
from fillpoint.engine.ordering.stock import Stock
from fillpoint.engine.tables import where_flag
from fillpoint.schemas.errors import InputError, named

# Where this share of the series have found their row, the keys do meet, whatever else the table lists.
_NEARLY_ALL = 0.9
_TIMES_THE_USUAL = 3


def _largest(rows: Rows, sizes: Floats) -> str:
    ranked = rows.frame().assign(size=-np.nan_to_num(sizes)).sort_values(["size", "store", "sku"])
    return named(series_names(ranked))


def _refuse_strays(stock: Stock, strays: Rows, stores: set[str]) -> None:
    """Stops if too much of the stock table matches no item, and says how to settle that."""
    survey, layout = stock.survey, stock.survey.layouts[0]
    if any(layout.match.positions.get(key) in layout.match.tested for key in ("store", "sku")):
        return
    lines = [
        f"{survey.location}: {len(strays):,} of its {len(stock.series):,} series have no level, such as "
        f"{_largest(strays, strays.inventory_position)}. Check the codes, and that the right "
        "columns are read as sku and store."
    ]
    if (header := layout.header_of("store")) and not strays.store.isin(stores).any():
        lines.append(
            f"The column {header!r} is read as the store, but the levels are for {named(sorted(stores))}. If "
            "it names places in the one store, add: --columns stock.store="
        )
    lines.append(
        f"To order for the others alone, add: {where_flag('stock', layout.header_of('sku') or 'sku', ['*'])}"
    )
    raise InputError("\n".join(lines))


def coverage_findings(frame: pd.DataFrame, stock: Stock, has_level: Flags) -> list[str]:
    """Warnings of stock without a series, and of series without stock. Raises InputError where most is so.

    The money at stake in a series is a week of its demand at cost, or without a known demand its level.
    """
    rows = Rows(frame)
    is_counted, cost = frame["is_counted"].to_numpy(), rows.unit_cost
    is_stray = is_counted & ~has_level & (labels(frame, "fault") != LEFT_OUT).to_numpy()
    units = filled(rows.demand_mean, rows.reorder_level / 7) * 7
    is_selling = has_level & (units > 0)
    is_missing = is_selling & ~is_counted
    stores = set(rows.store[has_level].unique())
    is_expected = is_selling & rows.store.isin(stores & set(stock.series["store"].unique()) or stores)
    is_met = (is_expected & is_counted).sum() >= max(_NEARLY_ALL * is_expected.sum(), 1)
    if 2 * is_stray.sum() > is_counted.sum() and not is_met:
        _refuse_strays(stock, rows[is_stray], stores)
    findings = []
    if count := int(is_stray.sum()):
        held = rows.inventory_position[is_stray]
        worth = f" worth {value:,.0f} or more" if (value := np.nansum(held * cost[is_stray])) else ""
        findings.append(
            f"{count:,} of the stock's {is_counted.sum():,} series ({count / is_counted.sum():.0%}), with "
            f"{np.nansum(held):,.0f} units{worth}, are not in the plan, and get no order: "
            f"{_largest(rows[is_stray], held)}."
        )
    if count := int(is_missing.sum()):
        stakes = (units * cost)[is_missing]
        findings.append(
            f"{count:,} of {is_selling.sum():,} selling series ({count / is_selling.sum():.0%}), with "
            f"{np.nansum(stakes):,.0f} at stake, have no position in the stock, and get no order: "
            f"{_largest(rows[is_missing], stakes)}. If one has run out, give it a row with 0."
        )
    faults = frame["stock_fault"].dropna()
    return findings + [
        f"Not used: {fault}." + f" So are {len(faults) - 1:,} more series." * (len(faults) > 1)
        for fault in faults[:1]
    ]


def usual_value(due: Rows) -> tuple[float, float]:
    """The mean and deviation of the value that these series order in one cycle, by the plan."""
    days = np.maximum(np.nan_to_num(due.cycle_days), 1)
    cost, demand = filled(due.unit_cost, 0), filled(due.demand_mean, 0) * days
    variance = filled(due.demand_sd, 0) ** 2 * days + demand * due.case_pack
    return float(cost @ demand), float(np.sqrt(cost**2 @ variance))


def size_findings(due: Rows, ordered: pd.DataFrame) -> list[str]:
    """Warns of an order several times the usual, or of none while fast items are below their level."""
    usual, deviation = usual_value(due)
    values = numbers(ordered, "order_value", 0.0) * (due.demand_mean >= 0)
    if usual and values.sum() > max(_TIMES_THE_USUAL * usual, usual + 4 * deviation):
        return [
            f"The order is worth {values.sum() / usual:,.1f} times a usual one. Check that the stock has "
            f"what is "
            f"on order, and its units. The largest lines are {_largest(due[values > 0], values[values > 0])}."
        ]
    lack = due.reorder_level - due.inventory_position
    is_short = (lack > 0) & (due.demand_mean >= 1)
    if is_short.any() and not ordered["order_quantity"].any():
        return [
            f"Nothing is ordered, though {is_short.sum():,} fast items are below their level: "
            f"{_largest(due[is_short], (lack * due.unit_cost)[is_short])}. For one of them, "
            f"{ordered['reason'][is_short].min()}."
        ]
    return []
