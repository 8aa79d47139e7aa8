"""Marks a chain's stock-outs, and says how much demand they hid and how that is known."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.allocation import allocate
from fillpoint.engine.forecasting import LOST_SALES_DAYS, calendar_of, with_lead_times, with_units
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums, inline, partial_sums
from fillpoint.engine.sales import Calendar, Chain, History, clean, sales_between, stockout_chances
from fillpoint.engine.stockouts import SOURCES, PastLevels, with_stockouts
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import InputOptions, PlanOptions
from fillpoint.schemas.summary import Calibration, LostSales

_SERIES_FOR_THE_SAVING, _LEAST_SAVING = 1000, 0.02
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


def sold_and_lost(history: History, chain: Chain, calendar: Calendar, start: int) -> Floats:
    """Gives the sales from `start` on and the demand that was turned away, by series and period."""
    since = calendar.edges[1:] > start
    sold, marks = sales_between(history, calendar.edges[-1 - since.sum() :])
    lost = np.zeros(sold.shape)
    flagged = np.flatnonzero(stockout_chances(marks).any(axis=1))
    subset = with_units(history.subset(flagged).compacted(), calendar.edges[-1])
    for rows, share in clean(subset, calendar, chain.tuning.cleaning):
        lost[flagged[rows]] = share.lost[:, since]
    return np.array([np.maximum(sold, 0), lost])


def _sums(items: Rows) -> Integers:
    lost = items.lost_mean
    price = items.selling_price
    source = items.stockout_evidence
    return partial_sums(source, len(SOURCES), np.ones(len(items)), lost, lost * price)


def lost_sales_of(items: Partitions[Rows], *, had_levels: bool) -> LostSales:
    """Adds up the demand that stock-outs turned away lately, and says how that is known."""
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


def _sampled(items: Rows, share: float) -> Rows:
    return items[items.key_fraction < share]


def with_saving(
    lost: LostSales, items: Partitions[Rows], options: InputOptions, calibration: Calibration | None
) -> LostSales:
    """Adds what --shortages lost would save, where sales are clearly lost and the option was not given.

    It is found on a sample, and not for depots or goods that expire, whose plans take long.
    """
    series = sum(lost.evidence.values())
    is_clear = lost.units > 0 and 2 * lost.evidence.get("sales", 0) < series
    if not (is_clear and options.target and options.measure == "fill-rate"):
        return lost
    if "shortages" in options.model_fields_set:
        return lost
    sample = items.map(_sampled, _SERIES_FOR_THE_SAVING / series).merge(Rows.joined).fetch()[0]
    if not len(sample) or sample.has(Rows.supplied_by) or sample.shelf_lives.any():
        return lost
    plain = PlanOptions(target=options.target, weights=options.weights, min_fill_rate=options.min_fill_rate)
    waiting, leaving = (
        allocate(inline(sample), plain.changed(shortages=kind), may_fall_short=True).outcome().stock_value
        for kind in ("backorder", "lost")
    )
    if leaving >= (1 - _LEAST_SAVING) * waiting:
        return lost
    advice = (
        " The model takes unmet demand to wait. If it does not, --shortages lost meets the target with about "
        f"{1 - leaving / waiting:.0%} less stock."
    )
    if calibration and calibration.loses_sales:
        advice += " The calibration has saved most of that already."
    return lost.model_copy(update={"verdict": lost.verdict + advice})
