"""Sorts item rows into those that can be planned and those listed with a reason."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import DISTRIBUTIONS, numbers, with_columns
from fillpoint.engine.items.deliveries import (
    UNREADABLE,
    review_periods,
    weekday_patterns,
    weekdays_in,
)
from fillpoint.engine.items.exceptions import describe_sources, join_exceptions, sort_out
from fillpoint.engine.items.networks import depot_names, mark_depots, sort_out_networks
from fillpoint.engine.items.rows import Rows
from fillpoint.engine.numerics import Flags, is_whole
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import COUNT_DISTRIBUTIONS, ModelOptions
from fillpoint.schemas.tables import ITEMS, KEYS

_MOST_NAMED = 40


def with_defaults(items: pd.DataFrame, options: ModelOptions) -> pd.DataFrame:
    """Fills absent columns and blank cells: from the settings first, and then from the schema."""
    complete: dict[str, object] = {}
    defaults = dict(options.item_defaults)
    if cost := getattr(options, "shortage_cost", None):
        defaults["shortage_cost"] = cost
    if stated := [name for name in ("delivery_days", "order_days") if name in items or name in defaults]:
        blank = pd.Series(index=items.index, dtype="str")
        items = items.assign(
            **{name: items.get(name, blank).fillna(str(defaults.get(name, ""))) for name in stated}
        )
        items["review_days"] = review_periods(Rows(items))
    for name in {"max_level", "max_cover_days"} & set(items):
        complete[name] = items[name].mask(items[name] == 0)  # ERPs write 0 for no cap
    for column in ITEMS.columns:
        default = defaults.get(column.name, column.default)
        if default is None:
            continue
        if column.kind != "text":
            complete[column.name] = numbers(
                items.assign(**complete) if column.name in complete else items, column.name, float(default)
            )
        else:
            complete[column.name] = (
                items[column.name].fillna(str(default)) if column.name in items else str(default)
            )
    return with_columns(items, complete)


def require_columns(present: set[str], options: ModelOptions, where: str, *, needs_demand: bool) -> None:
    """Refuses items that lack a whole column which the job cannot do without."""
    known = present | set(options.item_defaults)
    needed = [column.name for column in ITEMS.columns if column.required and column.name not in KEYS]
    for name in needed:
        if name not in known:
            raise InputError(f"{where} has no column {name}: add it, or give --item-defaults {name}=VALUE")
    if needs_demand and "demand_mean" not in known:
        raise InputError(f"{where} has no column demand_mean: add it with demand_sd, or give --sales")
    purposes = {
        "weight": getattr(options, "weights", None) == "column",
        "price": getattr(options, "weights", None) == "profit",
        "group": "group" in (getattr(options, "scope", None), getattr(options, "minimum_per", None)),
    }
    for name, is_needed in purposes.items():
        if is_needed and name not in known:
            option = "a target per group" if name == "group" else "these --weights"
            raise InputError(f"{where} has no column {name}, which is needed for {option}: add it")


def _faults(items: pd.DataFrame, options: ModelOptions, awaits_demand: bool) -> Iterator[tuple[Flags, str]]:
    """Yields each kind of fault in the items: the rows that have it, and what to tell the user."""
    rows = Rows(items)
    for column in ITEMS.columns:
        if column.kind != "number" or not (column.name in items or column.required):
            continue
        values = numbers(items, column.name)
        if column.required or (column.name == "demand_mean" and not awaits_demand):
            yield np.isnan(values), f"{column.name} is blank; fill it in, or set a default"
        yield (values < column.least) | (values > column.most), f"{column.name} must be {column.valid_range}"

    asked = items["distribution"].fillna(options.distribution) if "distribution" in items else None
    if asked is not None:
        choices = ("auto", *DISTRIBUTIONS)
        yield ~asked.isin(choices).to_numpy(), f"distribution must be one of {', '.join(choices)}"

    def asks_for(*names: str) -> Flags:
        if asked is None:
            return np.full(len(items), options.distribution in names)
        return np.asarray(asked.isin(names))

    has_demand = rows.demand_mean > 0
    no_deviation = np.isnan(rows.stated_deviation)
    yield (
        has_demand & no_deviation & ~asks_for("poisson") & (not awaits_demand),
        "demand_mean needs demand_sd or demand_mad beside it",
    )
    yield (
        (rows.lead_time_sd_days > 0) & (rows.lead_time_days == 0),
        "a lead time of 0 cannot vary; set lead_time_sd_days to 0, or give the mean lead time",
    )
    for days in (Rows.delivery_days, Rows.order_days):
        yield weekdays_in(rows, days) == UNREADABLE, f"{days.name} is unreadable; write it as Mon Wed Fri"
    if "weekday_pattern" in items:
        yield (
            np.isnan(weekday_patterns(rows)[:, 0]),
            "weekday_pattern is unreadable; write seven numbers from Monday on, as 1 1 1 1 2 3 0",
        )
    if "end_date" in items:
        yield (
            rows.end_date < rows.start_date,
            "end_date is before start_date; correct one of them",
        )
    if "min_fill_rate" in items and "max_fill_rate" in items:
        above = rows.min_fill_rate > rows.max_fill_rate
        yield above, "min_fill_rate is above max_fill_rate; correct one of them"
    if getattr(options, "weights", None) == "column":
        yield np.isnan(rows.weight), "weight is blank; fill it in, or set a default"
    if "shortage_cost" in items and not getattr(options, "has_limit", True):
        yield (
            np.isnan(rows.shortage_cost),
            "shortage_cost is blank; fill it in, or give --shortage-cost",
        )
    if options.measure == "cycle-fill-rate":
        whole_pack = is_whole(rows.case_pack)
        counted = (asks_for("auto") & rows.sold_whole) | (asks_for(*COUNT_DISTRIBUTIONS) & whole_pack)
        yield (
            (has_demand | awaits_demand) & ~(counted & (rows.review_days > 0)),
            "cycle-fill-rate needs whole units and review_days above 0; use --measure fill-rate",
        )


def screen(
    items: pd.DataFrame, options: ModelOptions, *, awaits_demand: bool = False, depots: Collection[str] = ()
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The usable rows, with their defaults complete in, and the exceptions.

    `awaits_demand` allows blank demand, which sales will fill. `depots` are those of other partitions.
    """
    given, items = items, with_defaults(items, options)
    if "supplied_by" in items:
        items = mark_depots(items, given, {*depots, *depot_names(Rows(items))}, awaits_demand=awaits_demand)
    faults = ((rows, remedy) for rows, remedy in _faults(items, options, awaits_demand) if rows.any())
    usable, refused = sort_out(
        items, ((rows, "bad-item", describe_sources(items) + remedy) for rows, remedy in faults)
    )
    if "supplied_by" not in items:
        return usable, refused
    usable, unsupplied = sort_out_networks(usable)
    return usable, join_exceptions([refused, unsupplied])


def is_policy(headers: Collection[str]) -> bool:
    """Whether these are the columns of a policy of ours, which serves as items."""
    return "fill_rate" in headers and "status" in headers


def unread_columns(unread: list[str], headers: Collection[str]) -> list[str]:
    """Names the unread columns in one line, since any may hold something that the levels should allow for."""
    names = [
        repr(header[:40]) for header in unread if header.strip() and not header.startswith(("__", "Unnamed"))
    ]
    if not names or is_policy(headers):
        return []
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return [
        "these columns are not read, so the levels do not allow for them: "
        f"{', '.join(names[:_MOST_NAMED])}{more}"
    ]
