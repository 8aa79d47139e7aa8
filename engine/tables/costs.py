"""Checks of the items: costs on different scales, and several rows for one item."""

import re
import shlex

import numpy as np
import pandas as pd

from fillpoint.engine.items import SOURCE_COLUMNS, price_units, require_rates
from fillpoint.engine.tables.numbers import CURRENCY
from fillpoint.engine.tables.samples import Finding, Seen
from fillpoint.schemas.errors import named
from fillpoint.schemas.tables import KEYS

# Below this share of items with rows that differ, those few are listed and the run goes on.
_MOST_CLASHING = 0.2


def check_variants(seen: Seen) -> None:
    """Stops if many items or suppliers have several rows that one column tells apart, as price breaks do."""
    rows, table = seen.sample.rows, seen.survey.table
    for header, values in seen.few_valued():
        distinct = rows.drop_duplicates([name for name in rows if name not in SOURCE_COLUMNS])
        same = [name for name in (*KEYS, "supplier") if name in rows]
        clashing = distinct[distinct.duplicated(same, keep=False)]
        count = len(clashing.drop_duplicates(list(table.key)))
        item = rows.groupby(list(table.key)).ngroup()
        is_told = count and not clashing.assign(value=values).duplicated([*same, "value"]).any()
        if is_told and count >= _MOST_CLASHING * item.nunique():
            choice = item.groupby(values, sort=False).nunique().idxmax()
            raise seen.stop(
                f"{count:,} {table.name} have several rows, which the column {header!r} tells apart by "
                f"{named(list(map(repr, values.unique())))}.\n"
                f"Choose the rows that count, as with: {seen.where(header, [choice])}\n"
                f"If the column names the store, add: --columns {shlex.quote(f'{table.name}.store={header}')}"
            )


def check_validity(seen: Seen) -> None:
    """An item's first row, which would count, has an earlier date than another: it may have run out."""
    rows = seen.sample.rows
    if not len(rows) or not (is_later := rows.duplicated(KEYS)).any():
        return
    item = rows.groupby(KEYS).ngroup()
    for header, days in seen.dated():
        if ((days.fillna(np.inf) > days.fillna(np.inf).groupby(item).transform("first")) & is_later).any():
            raise seen.stop(
                f"of an item's several rows the first would count, but by the column {header!r} it may be "
                f"out "
                f"of date.\n"
                f"If that is a row's last day, add: --columns {shlex.quote(f'items.end_date={header}')}\n"
                f"If the first row counts anyway, add: {seen.where(header, ['*'])}"
            )


def check_currencies(seen: Seen) -> None:
    """Stops if the costs are in several currencies without rates, by our column or an unread one."""
    survey = seen.survey
    shares = seen.reading.measures.get("currency", {})
    require_rates(survey.location, sorted(shares, key=lambda name: -shares[name].rows), survey.options.rates)
    if "currency" in survey.columns or {"currency", "items.currency"} & set(survey.options.columns):
        return
    for header, values in seen.few_valued():
        codes = [code for code in values.value_counts().index if code]
        if len(codes) > 1 and all(re.fullmatch(CURRENCY, code) for code in codes):
            pairs = ",".join([f"{codes[0]}=1", *(f"{code}=RATE" for code in codes[1:])])
            raise seen.stop(
                f"the column {header!r} holds several currencies ({named(codes)}).\n"
                f"If the costs are in them, add: --columns {shlex.quote(f'currency={header}')} "
                f"--rates {shlex.quote(pairs)}\nIf not, add: --columns currency="
            )


def check_price_units(seen: Seen) -> None:
    """Stops if an unread column holds 1, 100 or 1,000, and the costs rise with it."""
    if "price_unit" in seen.survey.columns or "unit_cost" not in seen.survey.columns:
        return
    read = {
        layout.headers[at] for layout in seen.survey.layouts[:1] for at in layout.match.positions.values()
    }
    for header, values in seen.few_valued():
        powers = pd.Series(np.log10(price_units(values)))
        costs = seen.sample.rows["unit_cost"]
        if header in read or not (powers % 1 == 0).all():
            continue
        typical = np.log10(costs[costs > 0]).groupby(powers).median()
        if len(typical) < 2 or (steps := typical.index[-1] - typical.index[0]) < 2:
            continue
        if (rise := typical.iloc[-1] - typical.iloc[0]) >= steps / 2:
            raise seen.stop(
                f"the items with {10 ** typical.index[-1]:,.0f} in the column {header!r} cost "
                f"{10**rise:,.0f} times as much as those with {10 ** typical.index[0]:,.0f}.\n"
                f"If a cost is for that many units, add: --columns {shlex.quote(f'price_unit={header}')}\n"
                f"If it is for one, add: {seen.where(header, ['*'])}"
            )


def check_price_header(seen: Seen) -> Finding | None:
    """Costs were divided by a column that only its header suggested."""
    header = seen.survey.layouts[0].header_of("price_unit")
    shares = seen.reading.measures.get("price_unit", {})
    is_chosen = header == "price_unit" or header in seen.survey.options.columns.values()
    if is_chosen or not (price_units(pd.Series(list(shares), dtype="str")) > 1).any():
        return None
    return Finding(
        f"each cost is taken to be for as many units as the column {header!r} says. Confirm that with "
        f"--columns {shlex.quote(f'price_unit={header}')}, or undo it with --columns price_unit="
    )
