"""Reads the overrides, and puts them in the order in which they win."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.items import NO_END, describe_sources, labels, numbers, sort_out
from fillpoint.engine.sales import Chain
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import OVERRIDDEN_COLUMNS

_FIGURES = [*OVERRIDDEN_COLUMNS, "demand_factor"]
_NO_REASON = "no reason given"


def with_overrides(chain: Chain, rows: pd.DataFrame, survey: Survey) -> tuple[Chain, pd.DataFrame]:
    """Gives the chain its overrides, and lists those that cannot be used.

    A SKU is narrower than a group, a store than all stores, and a short time than a long one.
    """
    for names in (["sku", "group"], _FIGURES):
        if survey.columns.isdisjoint(names):
            raise InputError(
                f"{survey.location} has no column {' or '.join(names)}; add one, or name yours with "
                f"--columns overrides.{names[0]}=HEADER"
            )
    place = describe_sources(rows)
    rows = rows.assign(
        **{name: labels(rows, name) for name in ("sku", "group", "author")},
        reason=labels(rows, "reason").replace("", _NO_REASON),
        start=numbers(rows, "start", 0.0),
        end=numbers(rows, "end", NO_END),
        place=place.str.removesuffix(": "),
    )
    refusals = [
        (rows["fault"].notna(), rows["fault"]),
        (
            (rows["sku"] == "") & (rows["group"] == ""),
            place + "the override names no SKU and no group; add one",
        ),
        (rows[_FIGURES].isna().all(axis=1), place + "the override has no level, bound or factor; add one"),
        (rows["end"] < rows["start"], place + "the override ends before it starts; swap the dates"),
        (rows["min_level"] > rows["max_level"], place + "min_level is above max_level; correct one of them"),
        (rows["min_fill_rate"] >= 1, place + "no level reaches a min_fill_rate of 1; write 0.999 at most"),
    ]
    rows, listed = sort_out(rows, [(applies, "bad-override", detail) for applies, detail in refusals])
    order = np.lexsort((rows["start"] - rows["end"], rows["store"] != "", rows["sku"] != ""))
    return replace(chain, overrides=rows.iloc[order].reset_index(drop=True), is_dated=True), listed
