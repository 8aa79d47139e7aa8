"""Promotions, special days and holidays, as spans of days. Spans of one kind are taken to act alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.sales.periods import date_of, day_of

# The first kinds are the depths of discount. The others have names.
DISCOUNT_STEP, DISCOUNT_KINDS = 0.05, 15
SPAN_COLUMNS = ["start", "stop", "kind", "uplift", "priority"]
# Days from the holiday, both included: the run-up, the day, and the fall after it.
_PHASES = ((-14, -11), (-10, -7), (-6, -4), (-3, -2), (-1, -1), (0, 0), (1, 1), (2, 3), (4, 7))


@dataclass(frozen=True)
class Events:
    """What all partitions share. The events of single SKUs lie with their histories."""

    names: list[str]
    """Of the kinds after the discounts."""
    spans: pd.DataFrame
    """SPAN_COLUMNS, with `store` and `group` as codes, or -1 for all."""
    is_planned: bool
    """Whether the user gave events, and not holidays alone."""

    @property
    def kinds(self) -> int:
        return DISCOUNT_KINDS + len(self.names)


def kind_names(events: pd.DataFrame) -> pd.Series:
    """Xmas 2025 is the precedent of Xmas 2026. Blank where the discount tells the kind."""
    names = (
        events["event"].str.replace(r"(?<!\d)(19|20)\d\d(?!\d)|[ _#-]\d+$", "", regex=True).str.strip(" -_")
    )
    return names.where(names != "", events["event"]).str.casefold().mask(events["discount"] > 0, "")


def as_spans(events: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Turns events into spans of days, each with its kind and priority.

    Where events overlap, a stated uplift wins. After that come a SKU's own event, a deeper discount and a
    shorter span.
    """
    depth = np.rint(events["discount"].fillna(0) / DISCOUNT_STEP).clip(1, DISCOUNT_KINDS).astype(np.int64)
    depth *= events["discount"] > 0
    length = (events["end"] - events["start"]).clip(upper=999)
    ranks = (events["uplift"].notna(), events["sku"] != "", depth, 999 - length)
    kind = np.where(depth > 0, depth - 1, DISCOUNT_KINDS + pd.Index(names).get_indexer(kind_names(events)))
    return events.assign(
        start=events["start"].astype(np.int64),
        stop=events["end"].astype(np.int64) + 1,
        kind=kind,
        priority=1e6 * ranks[0] * (1 + events["uplift"].fillna(0))
        + 1e5 * ranks[1]
        + 1e3 * ranks[2]
        + ranks[3]
        + kind / 1e6
        + 1,
    )


def holiday_spans(code: str, first_day: int, last_day: int) -> pd.DataFrame:
    """Makes the spans of days around a country's holidays, with `name` in place of `kind`.

    A day belongs to the nearest holiday, and a moving feast keeps its run-up.
    """
    import holidays

    country, _, region = code.partition("-")
    years = range(date_of(first_day).year - 1, date_of(last_day).year + 2)
    known = holidays.country_holidays(country, region or None, years=years, observed=False, language="en_US")
    feasts = pd.DataFrame(
        [(known.get_list(date)[0], day_of(date), date.timetuple().tm_yday) for date in known],
        columns=["feast", "day", "of_year"],
    )
    # A lunar feast is marked so until its date is announced. It is the same feast.
    feasts["feast"] = (
        feasts["feast"].astype("str").str.replace(r"\s*\([^()]*estimated[^()]*\)", "", regex=True)
    )
    moves = feasts.groupby("feast")["of_year"].transform(np.ptp).between(8, 300)
    spans = [
        pd.DataFrame(
            {
                "name": feasts["feast"] + (f" ({first:+} days)" if first else ""),
                "start": feasts["day"] + first,
                "stop": feasts["day"] + last + 1,
                "priority": 1
                / (
                    2
                    + np.where(
                        moves & (abs(first) > 1), 1.5 + 0.1 * max(-last, 3 * first), max(-last, 1.1 * first)
                    )
                ),
            }
        )
        for first, last in _PHASES
    ]
    return pd.concat(spans, ignore_index=True).assign(uplift=np.nan, store=-1, group=-1)
