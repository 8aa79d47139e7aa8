"""Reads pieces of a file as checked rows. A row is kept, listed with its fault, or is no data at all."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fillpoint.engine.items import LEFT_OUT, price_units
from fillpoint.engine.numerics import Flags, Integers, Numbers
from fillpoint.engine.sales import LAST_DAY
from fillpoint.engine.tables.batches import filled_batches
from fillpoint.engine.tables.cells import LONGEST_TEXT, CellReader, Cells, CodedTexts, no_texts, unusable
from fillpoint.engine.tables.durations import read_duration
from fillpoint.engine.tables.encodings import NULLS
from fillpoint.engine.tables.layout import Layout, Piece, RawBatch
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS
from fillpoint.schemas.values import Condition

_NO_YEAR = "(?:9999|2999|4712|1753|1899|1900|0001)"
_STAND_IN_DATE = rf"^{_NO_YEAR}(?:\D|\d{{4}}$|$)|^\d\d?\D+\w+\D+{_NO_YEAR}\b|^[0.:/ -]+$"
_TOTAL = r"(?i)^(grand |sub)?(totals?|sum|summe|gesamt|totaal):?$"


@dataclass(frozen=True)
class ParsedRows:
    layout: Layout
    first_row: int
    texts: dict[str, CodedTexts]
    cells: dict[str, Cells]
    is_data: Flags
    faults: pd.Series
    """What is wrong, by position."""
    notes: set[str]
    conversions: set[str]
    is_unwanted: Flags | None = None
    """Data rows that --where leaves out."""

    @property
    def is_good(self) -> Flags:
        is_good = self.is_data.copy()
        is_good[self.faults.index] = False
        return is_good

    def keys(self, rows: Integers) -> pd.DataFrame:
        return pd.DataFrame({key: self.texts[key].at(rows) for key in KEYS}, index=rows)

    def signed_quantities(self, options: ReadingOptions) -> Numbers:
        """Gives the quantities with sales positive and returns negative, as --sign says."""
        stated = self.cells["quantity"].values
        for at, condition in self.layout.match.returned:
            is_return = _meets(self.texts[f"#{at}"], condition, allows_prefixes=True)
            return np.where(is_return, -np.abs(stated.astype(np.float64)), stated)
        return -stated.astype(np.float64) if options.sign == "negative" else stated

    def frame(self) -> pd.DataFrame:
        """The data rows, with `fault`, `source_file`, `source_row`, and each carried column as `#header`.

        Item rows that --where leaves out stay, with that as their fault, so that their sales are explained.
        """
        is_kept = self.is_data
        faults = self.faults.astype("str")
        if self.layout.table.name == "items" and self.is_unwanted is not None:
            is_kept = is_kept | self.is_unwanted
            faults = pd.concat([faults, pd.Series(LEFT_OUT, np.flatnonzero(self.is_unwanted), "str")])
        rows = np.flatnonzero(is_kept)
        frame = self.keys(rows)
        for name, texts in self.texts.items():
            if name not in KEYS and not name.startswith("#"):
                frame[name] = texts.distinct.where(texts.distinct != "").take(texts.codes[rows])
        for at in self.layout.match.carried:
            frame[f"#{self.layout.headers[at]}"] = self.texts[f"#{at}"].at(rows)
        return frame.assign(
            **{name: cells.values[rows].astype(np.float64) for name, cells in self.cells.items()},
            fault=faults.reindex(rows),
            source_file=self.layout.label,
            source_row=rows + self.first_row,
        )


def _meets(texts: CodedTexts, condition: Condition, *, allows_prefixes: bool = False) -> Flags:
    cells = texts.distinct.str.casefold()
    values = [value.casefold() for value in condition.values]
    is_named = cells.isin(values) | ("*" in values) | (texts.distinct.isin(NULLS) & ("" in values))
    if allows_prefixes:
        is_named |= cells.str.startswith(tuple(value[:-1] for value in values if value.endswith("*")))
    return texts.where(is_named != condition.excludes)


def _unwanted(layout: Layout, texts: dict[str, CodedTexts]) -> Flags | None:
    tests = [_meets(texts[f"#{at}"], condition) for at, condition in layout.match.filtered]
    return ~np.logical_and.reduce(tests) if tests else None


def _added(first: Cells, second: Cells) -> Cells:
    """Adds two columns. A blank counts as 0, unless both are blank."""
    blank = first.blank & second.blank
    values = np.where(first.blank, 0.0, first.values) + np.where(second.blank, 0.0, second.values)
    return Cells(np.where(blank, np.nan, values), blank)


def _without_zero_multiple(layout: Layout, cells: dict[str, Cells]) -> None:
    """ERPs write 0 where an item has no order multiple."""
    if re.search("multiple|lot", layout.header_of("case_pack") or "", re.IGNORECASE):
        values, blank, texts = cells["case_pack"]
        cells["case_pack"] = Cells(np.where(values == 0, np.nan, values), blank | (values == 0), texts)


def _without_stand_in_dates(cells: dict[str, Cells]) -> None:
    """ERPs write a year such as 1753, 1900 or 9999 where an item has no first or last day."""
    for name in {"start_date", "end_date", "expiry_date"} & set(cells):
        values, blank, texts = cells[name]
        is_none = (values <= 0) | (values > LAST_DAY)
        if texts:
            is_none |= texts.where(texts.distinct.str.contains(_STAND_IN_DATE))
        cells[name] = Cells(np.where(is_none, np.nan, values), blank | is_none, texts)


def _with_working_days(layout: Layout, cells: dict[str, Cells]) -> None:
    """Marks the lead times that are given in working days, since a weekend then delays some orders alone."""
    if "lead_time_days" not in cells or "counts_working_days" in cells:
        return
    unit, written = layout.match.time_units.get("lead_time_days", "days"), cells["lead_time_days"]
    counts = np.full(len(written.values), unit == "working days")
    if written.texts:
        durations = (
            read_duration(text, unit) if text[-1:].isalpha() else None for text in written.texts.distinct
        )
        counts = written.texts.where(
            np.array([(found[1] if found else {unit}) == {"working days"} for found in durations])
        )
    if counts.any():
        cells["counts_working_days"] = Cells(1.0 * counts, np.zeros(len(counts), bool))


def read_rows(layout: Layout, pieces: list[Piece], options: ReadingOptions) -> Iterator[ParsedRows]:
    """Yields a table's batches with their cells read and their faults listed."""
    for batch in filled_batches(layout, pieces, options):
        reader = CellReader(layout, batch, options, set(batch.notes))
        texts = {name: reader.texts(name) for name in batch.columns if layout.kind_of(name) == "text"}
        cells = {
            name: reader.cells(layout.table[name])
            for name in batch.columns
            if name in layout.table.names and name not in texts
        }
        for at, name in layout.match.addends.items():
            cells[name] = _added(cells[name], reader.cells(replace(layout.table[name], name=f"#{at}")))
        _without_zero_multiple(layout, cells)
        _without_stand_in_dates(cells)
        _with_working_days(layout, cells)
        has_stores = "store" in texts and bool((texts["store"].distinct != "").any())
        texts = {key: no_texts(batch.rows) for key in KEYS if key not in texts} | texts
        faults = _find_faults(
            layout, batch, texts, cells, needs_store=has_stores and layout.table.name == "sales"
        )
        is_data = np.ones(batch.rows, bool)
        if not layout.is_typed or len(faults):
            is_data = ~_is_furniture(layout, texts, cells, faults, reader.notes)
        if layout.table.name == "items":
            is_data &= ~_continues_an_item(layout, texts, cells, is_data, reader.notes)
        if layout.match.periods:
            is_data &= ~cells["quantity"].blank
        is_unwanted = _unwanted(layout, texts)
        if is_unwanted is not None:
            is_unwanted &= is_data
            is_data &= ~is_unwanted
        faults = faults[is_data[faults.index]]
        place = f"{layout.label}, row " + (faults.index + batch.first_row).astype("str") + ": "
        yield ParsedRows(
            layout,
            batch.first_row,
            texts,
            cells,
            is_data,
            place + faults,
            reader.notes,
            reader.conversions,
            is_unwanted,
        )


def _find_faults(
    layout: Layout,
    batch: RawBatch,
    texts: dict[str, CodedTexts],
    cells: dict[str, Cells],
    *,
    needs_store: bool,
) -> pd.Series:
    """Gives the first fault of each bad row in a batch."""
    found = [
        pd.Series(
            "it has more fields than the header; quote the values that hold the delimiter",
            batch.overlong,
            "str",
        )
    ]
    for name, written in texts.items():
        if name not in layout.table.names or layout.table[name].is_aid:
            continue
        checks = {
            f"{name} is over {LONGEST_TEXT} characters long; shorten it": written.distinct.str.len()
            > LONGEST_TEXT
        }
        if layout.table[name].required or (name == "store" and needs_store):
            checks[f"{name} is blank; fill it in"] = written.distinct == ""
        found += [
            pd.Series(fault, np.flatnonzero(written.where(test)), "str")
            for fault, test in checks.items()
            if test.any()
        ]
    if units := texts.get("price_unit"):
        rows = np.flatnonzero(units.where(np.isnan(price_units(pd.Series(units.distinct)))))
        remedy = "'; write the whole number of units that the cost is for, or give --columns price_unit="
        found.append(pd.Series("price_unit is '" + units.at(rows).str[:40] + remedy, rows, "str"))
    for name, own_cells in cells.items():
        column = layout.table[name]
        is_bad, wanted = unusable(
            column,
            own_cells,
            may_be_blank=not column.required or column.may_be_blank or layout.table.name == "items",
        )
        if len(rows := np.flatnonzero(is_bad)):
            shown = (
                own_cells.texts.at(rows).str[:40]
                if own_cells.texts
                else pd.Index(own_cells.values[rows]).astype("str")
            )
            found.append(pd.Series(f"{name} is '" + shown.fillna("") + f"'; write {wanted}", rows, "str"))
    faults = pd.concat(found)
    faults.index = faults.index.astype(np.int64)
    return faults[~faults.index.duplicated()].sort_index()


def _is_furniture(
    layout: Layout, texts: dict[str, CodedTexts], cells: dict[str, Cells], faults: pd.Series, notes: set[str]
) -> Flags:
    """Empty rows, totals, and the header repeated."""
    subject = "supplier" if "supplier" in texts and "sku" not in layout.table.names else "sku"
    names = texts[subject]
    is_empty = names.where(names.distinct == "")
    if is_empty.any():
        is_empty &= np.logical_and.reduce(
            [
                column.blank
                for column in cells.values()
                if layout.table.name != "sales" or column is not cells["date"]
            ]
            or [is_empty]
        )
    is_faulty = np.zeros(len(is_empty), bool)
    is_faulty[faults.index] = True
    is_total = (
        names.where(names.distinct.str.match(_TOTAL))
        if layout.table.name != "sales" or layout.match.periods
        else np.zeros_like(is_faulty)
    )
    is_total[: np.flatnonzero(~is_empty).max(initial=0)] = False
    if is_faulty.any():
        for column in (*texts.values(), *(column.texts for column in cells.values() if column.texts)):
            is_total |= is_faulty & column.where(column.distinct.str.match(_TOTAL))
    if is_total.any():
        notes.add("a row of totals was left out")
    is_header = is_faulty & names.where(names.distinct == layout.header_of(subject))
    return np.asarray(is_empty | is_total | is_header)


def _continues_an_item(
    layout: Layout, texts: dict[str, CodedTexts], cells: dict[str, Cells], is_data: Flags, notes: set[str]
) -> Flags:
    """ERPs list an item's further suppliers below it, with the item's own cells blank."""
    has_sku = texts["sku"].where(texts["sku"].distinct != "")
    continues = is_data & ~has_sku & np.logical_or.accumulate(has_sku)
    if "unit_cost" in cells and "/" not in (layout.header_of("unit_cost") or ""):
        # A row with a cost is an item that lacks its code, unless the table is a list of suppliers' prices.
        supplier = texts.get("supplier") if "/" not in (layout.header_of("supplier") or "") else None
        continues &= cells["unit_cost"].blank | (
            supplier.where(supplier.distinct != "") if supplier else False
        )
    if continues.any():
        notes.add("rows without a SKU list further suppliers of the item above them; its first row counts")
    return np.asarray(continues)
