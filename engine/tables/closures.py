"""Reads the closures, and gives each series those of its supplier and of its store."""

from dataclasses import replace

import pandas as pd

from fillpoint.engine.items import Rows, describe_sources, labels, sort_out, sources_of
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.codes import alike


def _sources(series: Rows) -> pd.Series:
    """Whom each row orders from. A store behind a depot meets a supplier's closure through the depot."""
    return pd.Series(sources_of(series)).str.casefold()


def _likeness(names: pd.Series) -> pd.Series:
    return names.where(names == "", "~" + alike(names))


def names_in(series: Rows) -> set[str]:
    return {*_sources(series).unique(), *pd.Series(series.supplier).str.casefold().unique()}


def usable_closures(
    rows: pd.DataFrame, suppliers: set[str], stores: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The closures that can be used, and the others as exceptions.

    `suppliers` are as `names_in` gives them.
    """
    place = describe_sources(rows)
    rows = rows.assign(supplier=labels(rows, "supplier").str.casefold())
    refusals = [
        (rows["fault"].notna(), rows["fault"]),
        (rows["end"] < rows["start"], place + "the closure ends before it starts; swap the dates"),
        (
            ~_likeness(rows["supplier"]).isin(_likeness(pd.Series(["", *suppliers]))),
            place + "no item has the closure's supplier; correct it, or give the items a column supplier",
        ),
        (
            ~rows["store"].isin(["", *stores]),
            place + "the closure names a store that has no series; correct it",
        ),
    ]
    return sort_out(rows, [(applies, "bad-closure", detail) for applies, detail in refusals])


def closed_for(series: Rows, closures: pd.DataFrame) -> Rows:
    """Gives each series the closures of whom it orders from, and those of its store."""
    start, end = (closures[name].astype("int64").astype("str") for name in ("start", "end"))
    spans = (
        closures.assign(spans=start + " " + end + " ", supplier=_likeness(closures["supplier"]))
        .groupby(["supplier", "store"])["spans"]
        .sum()
        .reset_index()
    )

    stores = pd.Series(series.store)

    def of(supplier: pd.Series | str) -> pd.Series:
        """Gives each series the closures of this supplier, in its store and in all."""
        here, anywhere = (
            stores.to_frame()[[]]
            .assign(supplier=supplier, store=store)
            .merge(spans, how="left")["spans"]
            .fillna("")
            .astype("str")
            for store in (stores.mask(stores == ""), "")
        )
        return here + anywhere

    sources = _likeness(_sources(series))
    return series.changed(closed_to_orders=of(sources).where(sources != "", ""), closed_to_deliveries=of(""))


def _names(history: History) -> set[str]:
    return names_in(history.series)


def supplier_names(chain: Chain) -> set[str]:
    return set[str]().union(*chain.histories.collect(_names))


def _attach(history: History, closures: pd.DataFrame) -> History:
    return replace(history, series=closed_for(history.series, closures))


def with_closures(chain: Chain, rows: pd.DataFrame) -> tuple[Chain, pd.DataFrame]:
    """The chain with each series' closures, and as exceptions those that cannot be used."""
    closures, listed = usable_closures(rows, supplier_names(chain), chain.trading.stores)
    longest = chain.horizons.longest + int(
        (closures["end"] - closures["start"] + 1).to_numpy().max(initial=0)
    )
    histories = chain.histories.map(_attach, closures)
    shut = pd.concat([chain.shut, closures.loc[closures["supplier"] == "", ["store", "start", "end"]]])
    return replace(
        chain,
        histories=histories,
        horizons=chain.horizons._replace(longest=longest),
        is_dated=True,
        shut=shut,
    ), listed
