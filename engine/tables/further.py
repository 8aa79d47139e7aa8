"""The tables that come beside sales and items."""

from typing import NamedTuple

import pandas as pd

from fillpoint.engine.items import SOURCE_COLUMNS, first_and_count, unused_rows
from fillpoint.engine.partitions import Partitions, join_frames, stacked
from fillpoint.engine.sales import Chain
from fillpoint.engine.tables.closures import with_closures
from fillpoint.engine.tables.forecasts import with_forecasts
from fillpoint.engine.tables.keys import Known
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.overrides import with_overrides
from fillpoint.engine.tables.reading import read_keyed, with_all_columns
from fillpoint.engine.tables.receipts import with_receipts
from fillpoint.engine.tables.schedules import with_events, with_listed
from fillpoint.engine.tables.stock_history import stock_of
from fillpoint.engine.tables.suppliers import with_suppliers
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.tables import (
    CLOSURES,
    EVENTS,
    FORECASTS,
    OVERRIDES,
    RECEIPTS,
    STOCK_HISTORY,
    SUPPLIERS,
)

FURTHER_TABLES = (EVENTS, FORECASTS, CLOSURES, SUPPLIERS, RECEIPTS, STOCK_HISTORY, OVERRIDES)


class Joined(NamedTuple):
    chain: Chain
    exceptions: Partitions[pd.DataFrame]
    read: dict[str, tuple[Survey, Reading]]
    warnings: list[str]
    stock_history: Partitions[pd.DataFrame] | None


def join_further(
    chain: Chain,
    exceptions: Partitions[pd.DataFrame],
    surveys: list[Survey],
    known: Known,
    only_store: str | None,
    end: int | None,
) -> Joined:
    """Reads the further tables and joins them to a chain. Rows that cannot be used join the exceptions."""
    read, warnings, stock = {}, list[str](), None
    for survey in surveys:
        table = survey.table
        rows, reading = read_keyed(survey, known)
        read[table.name] = survey, reading
        rows = rows.map(with_all_columns, table)
        if table in (CLOSURES, SUPPLIERS, OVERRIDES):
            whole = join_frames(rows.fetch()).sort_values(SOURCE_COLUMNS, ignore_index=True)
            attach = with_closures if table == CLOSURES else with_suppliers
            chain, unusable = (
                with_overrides(chain, whole, survey) if table == OVERRIDES else attach(chain, whole)
            )
            exceptions = with_listed(exceptions, unusable)
            warnings += unused_rows([first_and_count(unusable)])
            if table == SUPPLIERS and reading.rows and not chain.has_terms:
                warnings.append(f"{survey.location}: no term is read from it, so nothing of it is used")
            continue
        if table == EVENTS:
            chain, listed = with_events(chain, rows, known.items)
        elif table == FORECASTS:
            chain, listed, doubts = with_forecasts(chain, rows, survey, known.items, end)
            warnings += doubts + unused_rows(listed.collect(first_and_count))
        elif table == RECEIPTS:
            chain, listed, doubts = with_receipts(chain, rows, end)
            warnings += doubts
        else:
            stock, listed = stock_of(chain, rows, survey, None if reading.stores - {""} else only_store)
        exceptions = stacked(exceptions, listed)
    return Joined(chain, exceptions, read, warnings, stock)
