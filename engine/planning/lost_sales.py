"""Marks a chain's stock-outs, and says how much demand they hid and how that is known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting import LOST_SALES_DAYS, calendar_of, with_lead_times
from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.stockouts import SOURCES, PastLevels, with_stockouts
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import LostSales

_TOLD_BY = {
    "in_stock": "the column in_stock",
    "stock-history": "the stock history",
    "levels": "shelves rebuilt from the levels of earlier runs",
    "current-levels": "shelves rebuilt from current_reorder_level",
}


def with_known_stockouts(inputs: Inputs, options: InputOptions, past: PastLevels | None = None) -> Inputs:
    """The inputs, with the stock-outs before their as-of date flagged."""
    if inputs.as_of is None or not options.is_adaptive:
        return inputs
    if len((calendar := calendar_of(inputs.chain, inputs.as_of, options)).edges) < 2:
        return inputs
    chain, warnings = with_stockouts(
        with_lead_times(inputs.chain, inputs.as_of),
        calendar,
        has_flags=inputs.has_stock_flags,
        stock_history=inputs.stock_history,
        past=past,
        expects_losses=options.shortages == "lost",
    )
    return replace(inputs, chain=chain, warnings=inputs.warnings + warnings)


def _sums(items: pd.DataFrame) -> Integers:
    lost = numbers(items, "lost_mean")
    price = numbers(items, "price", numbers(items, "unit_cost"))
    source = numbers(items, "stockout_evidence", 0.0).astype(np.intp)
    return partial_sums(source, len(SOURCES), np.ones(len(items)), lost, lost * price)


def lost_sales_of(items: Partitions[pd.DataFrame], *, had_levels: bool) -> LostSales:
    series, units, value = finish_sums(items.collect(_sums))
    evidence = {name: int(count) for name, count in zip(SOURCES, series, strict=True) if count}
    units = LOST_SALES_DAYS * units.sum()
    value = LOST_SALES_DAYS * value.sum()
    sentences = []
    if told_by := [text for name, text in _TOLD_BY.items() if name in evidence]:
        sentences.append(
            f"By {' and '.join(told_by)}, stock-outs cost about {units:,.0f} units worth {value:,.0f} in the "
            f"last {LOST_SALES_DAYS} days. The levels allow for that demand."
        )
    if "sales" in evidence:
        which = f"For {evidence['sales']:,} series the" if told_by else "The"
        cause = (
            "Either customers wait, the earlier levels were not loaded, or it is too early to tell. "
            * had_levels
        )
        sentences.append(
            f"{which} fill rate rests on sales alone, which do not show what an empty shelf turned away. "
            f"{cause}A table of closing stock, given as --stock-history, would settle it."
        )
    return LostSales(
        evidence=evidence, days=LOST_SALES_DAYS, units=units, value=value, verdict=" ".join(sentences)
    )
