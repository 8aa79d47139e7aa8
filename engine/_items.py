"""Levels for items that carry their demand, on a pandas frame in this process."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fillpoint.engine._results import Plan, Posed
from fillpoint.engine.allocation import (
    allocate,
    describe_unassessed,
    measure_levels,
    needs_correction,
    with_depot_figures,
)
from fillpoint.engine.forecasting import as_of_today
from fillpoint.engine.items import (
    Cover,
    Dates,
    Rows,
    days_of,
    describe_sources,
    join_exceptions,
    labels,
    list_exceptions,
    on_one_scale,
    require_columns,
    require_rates,
    screen,
    unread_columns,
)
from fillpoint.engine.models import behind_depots, build_models
from fillpoint.engine.partitions import (
    Partitions,
    ThreadPool,
    available_cores,
    inline,
    itself,
    names_of,
    sku_partitions,
)
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions, PlanOptions, ReadingOptions
from fillpoint.schemas.summary import Summary
from fillpoint.schemas.tables import ITEMS, KEYS

_FEWEST_ROWS_WORTH_A_THREAD = 1500
_MOST_ROWS_PER_PARTITION = 65_536
_READ_COLUMNS = (*ITEMS.names, *names_of(Cover), "order_cycle_days", "previous_level")


def optimize(
    items: pd.DataFrame, *, workers: int | None = None, partitions: int | None = None, **options: Any
) -> Plan:
    """Finds the reorder levels that reach an aggregate fill rate, or that spend a budget best.

    Parameters
    ----------
    items : DataFrame
        The columns of docs/reference/inputs.md, with `demand_mean` and `demand_sd`.
    workers, partitions : int
        Threads, and shares of the items. The result does not depend on them.
    **options
        Any setting in docs/reference/settings.md, with underscores.

    Returns
    -------
    Plan
        The policy, indexed as the items are; its summary; and the rows that could not be planned.

    Raises
    ------
    InputError
        For a missing column, bad options or a goal that the bounds rule out.

    Examples
    --------
    >>> items = pd.DataFrame({"sku": ["tea", "saffron"], "unit_cost": [2, 40], "lead_time_days": 2,
    ...                       "demand_mean": [3, 0.5], "demand_sd": [2, 0.8]})
    >>> optimize(items, target=0.98).policy["reorder_level"].tolist()
    [40.0, 6.0]
    """
    rates = ReadingOptions.checked(rates=options.pop("rates", {})).rates
    checked = PlanOptions.checked(**options)
    if any(count is not None and count < 1 for count in (workers, partitions)):
        raise InputError("workers and partitions must be at least 1")
    usable, exceptions = usable_items(items, checked, rates)
    checked.check_goal(items.columns)
    if not len(usable):
        first = f": {exceptions['detail'].iloc[0]}" if len(exceptions) else ""
        raise InputError(f"items has no row that can be planned{first}")
    with ThreadPool(workers) as pool:
        parts = split_evenly(pool, usable.renumbered(), partitions)
        allocation = allocate(parts, checked, holds_levels=usable.has(Rows.previous_level))
        rows, summary, assessment = describe_unassessed(allocation, set(usable.arrays(Rows)))
        policy = pd.concat(rows.fetch()).sort_index().set_axis(usable.index)
        posed = Posed.of(allocation)
    headers = list(map(str, items.columns))
    summary.warnings += [
        f"items: {line}"
        for line in unread_columns([name for name in headers if name not in _READ_COLUMNS], headers)
    ]
    summary.exceptions = len(exceptions)
    if len(exceptions):
        summary.warnings.append(f"{len(exceptions)} items could not be planned; see the exceptions.")

    def assessed() -> Summary:
        """Adds the bound and the comparisons, which take as long again as the levels."""
        with pool:
            return summary.model_copy(update=assessment())

    return Plan(policy, assessed, exceptions, _posed=posed)


def evaluate(items: pd.DataFrame, reorder_levels: ArrayLike, **options: Any) -> pd.DataFrame:
    """Gives the service and stock that these reorder levels lead to.

    Parameters
    ----------
    items : DataFrame
        As for `optimize`.
    reorder_levels : array or float
        One for each row, or one for all.
    **options
        The model options of docs/reference/settings.md.

    Returns
    -------
    DataFrame
        A row for each item. `fill_rate` holds the chosen service measure.

    Raises
    ------
    InputError
        For a row that cannot be evaluated, so that the result always lines up with the items.

    Examples
    --------
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2, "demand_mean": 3})
    >>> evaluate(items.assign(demand_sd=2), 30)["fill_rate"].round(2).tolist()
    [0.94]
    """
    rates = ReadingOptions.checked(rates=options.pop("rates", {})).rates
    checked = ModelOptions.checked(**options)
    usable, exceptions = usable_items(items, checked, rates)
    if len(exceptions):
        raise InputError(f"items, {exceptions['detail'].iloc[0]}")
    try:
        levels = np.broadcast_to(np.asarray(reorder_levels, np.float64), len(usable)).copy()
    except (TypeError, ValueError):
        raise InputError(
            f"reorder_levels must be one number, or one for each of the {len(usable)} items"
        ) from None
    if not np.isfinite(levels).all():
        raise InputError(f"reorder_levels, position {np.isfinite(levels).argmin()}: give a finite number")
    if usable.has(Rows.supplied_by) and needs_correction(usable, checked):
        fixed = usable.changed(fixed_level=levels, shortage_cost=1.0)
        played = allocate(inline(fixed), PlanOptions(**checked.model_dump(), shortage_cost=1), is_rough=True)
        usable = usable.changed(wait_factor=played.items.fetch()[0].wait_factor)
    usable = behind_depots(inline(usable.changed(evaluated_level=levels)), checked).fetch()[0]
    found = pd.DataFrame(measure_levels(usable, build_models(usable, checked), levels), index=usable.index)
    return with_depot_figures(found, usable).assign(**usable.arrays(Rows.expected_wait_days))


def split_evenly(pool: ThreadPool, items: Rows, count: int | None = None) -> Partitions[Rows]:
    """Cuts the items into `count` partitions of equal size; by default, as suits the cores."""
    if count is None:
        cores = available_cores()
        count = cores * math.ceil(len(items) / cores / _MOST_ROWS_PER_PARTITION)
        count = max(min(count, len(items) // _FEWEST_ROWS_WORTH_A_THREAD), 1)
    if items.has(Rows.supplied_by):
        home = sku_partitions(items.sku, count)
        return Partitions.build(pool, itself, (items[home == part] for part in range(count)))
    edges = np.linspace(0, len(items), count + 1).astype(int)
    return Partitions.build(pool, itself, (items[edges[part] : edges[part + 1]] for part in range(count)))


def usable_items(
    items: pd.DataFrame, options: ModelOptions, rates: dict[str, float] | None = None
) -> tuple[Rows, pd.DataFrame]:
    """A user's frame with the schema's types, split into usable rows and exceptions."""
    if not isinstance(items, pd.DataFrame):
        raise InputError(f"items must be a pandas DataFrame, not {type(items).__name__}")
    require_columns(set(items.columns), options, "items", needs_demand=True)
    if items.columns.has_duplicates:
        raise InputError(
            f"items has the column {items.columns[items.columns.duplicated()][0]} twice; drop one"
        )
    typed = items[[name for name in _READ_COLUMNS if name in items]]
    if "sku" not in typed:
        typed = typed.assign(sku=np.arange(len(typed)))
    typed = typed.assign(**{key: typed[key].astype("str").fillna("") if key in typed else "" for key in KEYS})
    unreadable = []
    is_unreadable = np.zeros(len(typed), bool)
    for column in ITEMS.columns:
        if column.name not in typed or column.name in KEYS:
            continue
        values = typed[column.name]
        if column.kind == "text":
            typed[column.name] = values.astype("str")
        elif column.kind == "date" or not pd.api.types.is_numeric_dtype(values):
            typed[column.name] = (
                days_of(values) if column.kind == "date" else pd.to_numeric(values, errors="coerce")
            )
            found = np.asarray(typed[column.name].isna() & values.notna()) & ~is_unreadable
            detail = (
                describe_sources(typed[found])
                + f"{column.name} is not a {'date' if column.kind == 'date' else 'number'}; correct it"
            )
            unreadable.append(list_exceptions(typed[found], "bad-item", detail))
            is_unreadable |= found
    require_rates("items", labels(typed, "currency").unique(), rates or {})
    typed = on_one_scale(typed[~is_unreadable] if is_unreadable.any() else typed, rates or {})
    screened, exceptions = screen(typed, options)
    if (usable := Rows(screened)).has(Dates) and not usable.has(Rows.cover_reason):
        usable = as_of_today(usable)
    return usable, join_exceptions([*unreadable, exceptions])
