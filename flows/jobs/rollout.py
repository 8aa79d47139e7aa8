"""Keeps the record of a rollout from run to run, so that it outlasts the runs that are removed."""

import datetime
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from fillpoint.engine.planning import judge_pilot, live_stores, store_weeks
from fillpoint.engine.sales import date_of
from fillpoint.engine.stockouts import PastLevels
from fillpoint.engine.tables import Inputs
from fillpoint.flows.runs import Catalog, DamagedError, read_part
from fillpoint.schemas.settings import RunSettings
from fillpoint.schemas.summary import Pilot, RunSummary

RECORD = "store_weeks.parquet"


def _live_since(
    stores: list[str], before: RunSummary | None, as_of: datetime.date
) -> dict[str, datetime.date]:
    """Gives the date from which each of these stores has been live."""
    earlier = (
        dict.fromkeys(before.rollout.live_stores if before.rollout else stores, before.as_of)
        if before
        else {}
    )
    earlier |= before.pilot.live_since if before and before.pilot else {}
    return {store: earlier.get(store, as_of) for store in stores}


def follow_rollout(
    catalog: Catalog,
    inputs: Inputs,
    past: PastLevels | None,
    before: RunSummary | None,
    settings: RunSettings,
) -> tuple[Pilot, pd.DataFrame] | None:
    """Judges the pilot, and gives the record of the stores' weeks; from the first run of a rollout on."""
    if inputs.as_of is None or not (settings.live_stores or settings.waves or (before and before.pilot)):
        return None
    chain, as_of, earlier = inputs.chain, date_of(inputs.as_of), None
    if before and (place := catalog.folder(before.run_id) / RECORD).exists():
        with suppress(DamagedError):  # then the sales give what they still can
            earlier = read_part(place).to_pandas(types_mapper={pa.date32(): pd.ArrowDtype(pa.date32())}.get)
    if (record := store_weeks(inputs, past, earlier, settings)) is None or record.empty:
        return None
    live = live_stores(settings, chain.trading.stores, chain.depots, as_of)
    stores = [
        store for store in (chain.trading.stores if live is None else live) if store not in chain.depots
    ]
    return judge_pilot(record, _live_since(stores, before, as_of)), record
