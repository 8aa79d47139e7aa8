"""From the positions to a projection: the series are dealt out in whole trees, played, and added up."""

import datetime
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    as_dates,
    depot_rows,
    join_exceptions,
    sort_out,
    with_columns,
)
from fillpoint.engine.numerics import Floats, filled, ratio
from fillpoint.engine.ordering import Positions
from fillpoint.engine.partitions import Partitions, Pool, split_reports
from fillpoint.engine.projection.actions import list_actions
from fillpoint.engine.projection.goods import on_hand, on_the_way
from fillpoint.engine.projection.outlook import with_outlook
from fillpoint.engine.projection.weeks import WEEK_FIGURES, Course, Share, play_ahead
from fillpoint.engine.replenishment import coupling_keys, served_share
from fillpoint.engine.sales import date_of, day_of
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions, ProjectOptions
from fillpoint.schemas.projection import ProjectionSummary, WeekAhead
from fillpoint.schemas.summary import PlanSummary, Summary

_SERIES_PER_SHARE = 10_000
# Chance evens out over many series, so a large chain needs fewer replications.
_PLAYS, _FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 150_000, 4, 400
_RANGE = (0.1, 0.9)
_NEAR_THE_PLAN = 0.05


class Ahead(NamedTuple):
    weeks: Partitions[pd.DataFrame]
    """With each week's `reorder_level` too."""
    actions: pd.DataFrame
    summary: ProjectionSummary
    notes: pd.DataFrame


def _shares(whole: Share) -> Iterator[Share]:
    """Cuts the series into shares of even size, and keeps coupled rows together."""
    count = math.ceil(len(whole.rows) / _SERIES_PER_SHARE)
    home = coupling_keys(whole.rows) % count
    place = pd.Series(home).groupby(home).cumcount().to_numpy()
    goods = [
        dict(list(table.assign(row=place[table["row"]]).groupby(home[table["row"]]))) for table in whole[2:]
    ]
    for number, rows in pd.Series(home).groupby(home).indices.items():
        stock, coming = (own.get(number, table[:0]) for own, table in zip(goods, whole[2:], strict=True))
        yield Share(whole.rows[rows].renumbered(), whole.rates.take(rows), stock, coming)


class _Sums(NamedTuple):
    service: Floats
    by_week: Floats
    """The units lost; and the waste and the closing stock, at cost."""
    purchases: pd.DataFrame


def _played(share: Share, course: Course) -> tuple[pd.DataFrame, _Sums]:
    """Plays one share ahead, and gives its table of weeks and its sums."""
    rows, weeks = share.rows, course.options.weeks
    figures, levels, service = play_ahead(share, course)
    table = rows.frame().take(np.repeat(np.arange(len(rows)), weeks)).reset_index(drop=True)
    table["week"] = as_dates(np.tile(course.today + 7 * np.arange(weeks), len(rows)))
    columns = zip([*WEEK_FIGURES, "reorder_level"], [*figures, levels], strict=True)
    table = with_columns(
        table, {name: values.astype(np.float64).round(3).ravel() for name, values in columns}
    )
    _, lost, ordered, _, waste, stock = figures
    cost, buys = filled(rows.unit_cost, 0.0), (rows.supplied_by == "")
    purchases = pd.DataFrame((cost[:, None] * ordered)[buys]).groupby(rows.supplier[buys]).sum()
    return table, _Sums(
        service,
        np.array([lost.sum(axis=0), np.nan_to_num(rows.waste_costs) @ waste, cost @ stock]),
        purchases,
    )


def _summary(whole: Share, sums: list[_Sums], course: Course, planned: float | None) -> ProjectionSummary:
    """Joins the shares' sums into the projection's summary."""
    wanted, served = np.sum([own.service for own in sums], axis=0)
    lost, waste, stock = np.sum([own.by_week for own in sums], axis=0)
    purchases = pd.concat([own.purchases for own in sums]).groupby(level=0).sum().round(2)
    low, high = np.quantile(served_share(served, wanted), _RANGE, axis=0)
    figures = {
        "fill_rate": served_share(served.sum(axis=0), wanted.sum(axis=0)),
        "low": low,
        "high": high,
        "lost": lost,
    }
    figures |= {"purchases": purchases.sum().to_numpy(), "waste_value": waste, "stock_value": stock}
    dates = [date_of(course.today + 7 * week) for week in range(course.options.weeks)]
    opening = float(
        filled(whole.rows.unit_cost, 0.0)[whole.stock["row"]] @ np.maximum(whole.stock["quantity"], 0)
    )
    is_there = np.zeros(len(dates), bool)
    if planned:
        # A week's close may lie well off the week's mean, so passing the plan's stock counts as reaching it.
        is_there = (
            stock <= (1 + _NEAR_THE_PLAN) * planned
            if opening > planned
            else stock >= (1 - _NEAR_THE_PLAN) * planned
        )
    return ProjectionSummary(
        on=dates[0],
        series=len(whole.rows),
        replications=course.replications,
        fill_rate=float(served_share(served.sum(), wanted.sum())),
        stock_value=opening,
        planned_stock_value=planned,
        reaches_plan=dates[is_there.argmax()] + datetime.timedelta(6) if is_there.any() else None,
        weeks=[
            WeekAhead(week=date, **{name: own[at] for name, own in figures.items()})
            for at, date in enumerate(dates)
        ],
        purchases={str(name): list(values) for name, values in purchases.iterrows() if values.any()},
    )


def project_positions(
    pool: Pool,
    positions: Positions,
    plan: Summary,
    outlook: pd.DataFrame | None,
    model: ModelOptions,
    options: ProjectOptions,
    on: datetime.date,
) -> Ahead:
    """Plays a plan forward from the positions of a day, and lists what to do on it.

    `outlook` is the plan's table of that name, and `model` has the options that it was made with.
    """
    today, warnings = day_of(on), list(positions.warnings)
    rows, notes = sort_out(
        positions.rows,
        [
            (positions.rows.lacks_level, "no-level", "it is in no run and has no current_reorder_level"),
            (
                np.isnan(positions.rows.demand_mean + positions.rows.lead_days),
                "no-demand",
                "its demand is not known",
            ),
        ],
    )
    if not len(rows):
        raise InputError("no series of the plan has a position in the stock; check the codes of the stock")
    if len(notes):
        warnings.append(f"{len(notes):,} series have no level or no known demand, and are not projected.")
    if np.isnan(rows.free_stock).any():
        warnings.append(
            "The stock has no column on_hand, so the whole position is taken to be on the shelf today."
        )
    if (is_alone := (rows.supplied_by != "") & (depot_rows(rows) < 0)).any():
        warnings.append(
            f"The stock of the depot is not known for {is_alone.sum():,} series; it is taken to ship all."
        )
    as_of = plan.as_of if isinstance(plan, PlanSummary) else on
    rows, rates = with_outlook(rows.renumbered(), outlook, max(today - day_of(as_of), 0))
    whole = Share(
        rows, rates, on_hand(rows, positions.lots, today), on_the_way(rows, positions.open_lines, today)
    )
    terms = getattr(plan, "terms", None)
    replications = int(np.clip(_PLAYS // len(rows), _FEWEST_REPLICATIONS, _MOST_REPLICATIONS))
    course = Course(
        today, replications, terms.urgency if terms else 1.0, positions.lots is not None, model, options
    )
    played = Partitions.build(pool, _played, _shares(whole), course)
    actions = list_actions(whole, positions.expiring, course, plan.implied_shortage_cost)
    weeks, sums = split_reports(played)
    factor = ratio(
        np.array(getattr(plan, "promised_stock_value", None) or plan.stock_value), np.array(plan.stock_value)
    )
    planned = float(factor * filled(rows.on_hand, 0.0) @ filled(rows.unit_cost, 0.0)) or None
    summary = _summary(whole, sums, course, planned)
    summary.actions, summary.warnings = actions["action"].value_counts().to_dict(), warnings
    return Ahead(weeks, actions, summary, join_exceptions([positions.notes, notes]))
