"""Checks for rows that only look like sales. They go by the rows themselves, so any language will do."""

import shlex

import numpy as np
import pandas as pd

from fillpoint.engine.tables.samples import Finding, Seen
from fillpoint.engine.tables.vocabulary import (
    CREDIT_PREFIX,
    DOCUMENT_NUMBER,
    MARKED,
    MARKET,
    NO,
    VOCABULARIES,
    YES,
    words_of,
)
from fillpoint.schemas.tables import KEYS

# Fewer rows of a kind than this prove nothing.
_FEWEST_ROWS = 20
_NEARLY_ALL = 0.9
# How many days after its sale a return may come. Each is tried.
_RETURN_WINDOWS = (0, 7, 30, 120)
_MOST_BY_CHANCE = 0.6
_MOST_PREFIXES = 8
# A kind of rows is oversized if they are this many times the SKU's usual row, and this share of the units.
_OVERSIZE, _OVERSIZED_SHARE = 4, 0.15


def _sold(seen: Seen) -> pd.DataFrame:
    rows = seen.sample.rows
    return rows[rows["quantity"] > 0] if len(rows) else rows


def _twinned(counts: pd.DataFrame) -> dict[str, str]:
    """The values whose rows come with as many equal rows of another value, and that other value.

    `counts` has a row for each sale and a column for each value. Two tills are seldom so even.
    """
    twins: dict[str, str] = {}
    for value in counts.sum()[::-1].sort_values(kind="stable").index:
        with_value = counts[counts[value] > 0]
        for other in counts.columns.difference([value, *twins]):
            is_covered = with_value[other] >= with_value[value]
            is_even = with_value[other] == with_value[value]
            if len(with_value) >= _FEWEST_ROWS and is_covered.mean() >= 0.95 and is_even.mean() >= 0.7:
                twins[value] = other
    return twins


def check_pairs(seen: Seen) -> None:
    """Stops if one sale stands in two rows that one column tells apart, as a product and its variant do."""
    sold, found = _sold(seen), dict[str, dict[str, str]]()
    # A child's row may differ from its parent's only in naming that parent, or in having no price.
    filled = [
        (header, values.where(values.str.fullmatch(r"[0.,]*"), MARKED))
        for header, values in seen.sample.others.items()
        if values.str.fullmatch(r"[0.,]*").any()
    ]
    for header, values in [*seen.few_valued(), *(column for column in filled if column[1].nunique() == 2)]:
        same = [name for name in ("source_file", *KEYS, "date", "quantity", "order") if name in sold]
        sale = sold.groupby(same, dropna=False).ngroup()
        if twins := _twinned(sale.groupby([sale, values[sold.index]]).size().unstack(fill_value=0)):
            found.setdefault(header, twins)
    for header, twins in found.items():
        value, other = next(iter(twins.items()))
        is_marked = value == MARKED
        returns = f"{header}!={other}" if is_marked else f"{header}={value}"
        raise seen.stop(
            f"nearly every row with {value!r} in the column {header!r} has a twin with {other!r}, of the "
            "same SKU, day and quantity.\n"
            f"If the two are one sale, add: "
            f"{seen.where(header, [other] if is_marked else list(twins), excludes=not is_marked)}\n"
            f"If the first takes the second back, add: --sign {shlex.quote(returns)}\n"
            f"If every row is a sale, add: {' '.join(seen.where(column, ['*']) for column in found)}"
        )


def _mirrors_sales(sold: pd.DataFrame, is_suspect: pd.Series) -> bool:
    """Whether the suspect rows repeat the SKU and quantity of earlier rows, and not those of later ones."""
    if not _FEWEST_ROWS <= is_suspect.sum() < len(sold) / 2:
        return False
    stamps = sold.groupby([*KEYS, "quantity"]).ngroup().to_numpy() * 2.0**20 + sold["date"].to_numpy()
    sales = np.sort(stamps[~is_suspect])

    def matched(ends: np.ndarray, days: int) -> float:
        return float((np.searchsorted(sales, ends, "right") > np.searchsorted(sales, ends - days)).mean())

    for days in _RETURN_WINDOWS:
        later = days + 7
        has_later_sales = (sold["date"] + later).isin(sold["date"].unique())
        suspects = stamps[is_suspect & has_later_sales]
        if len(suspects) < _FEWEST_ROWS:
            continue
        if matched(suspects, days) >= _NEARLY_ALL and matched(suspects + later, days) <= _MOST_BY_CHANCE:
            return True
    return False


def check_returns(seen: Seen) -> None:
    """The rows with one value mirror earlier sales, as credit notes with a positive quantity do."""
    sold = _sold(seen)
    for header, values in seen.few_valued():
        for value in values.unique():
            if _mirrors_sales(sold, values[sold.index] == value):
                raise seen.stop(
                    f"the rows with {value!r} in the column {header!r} repeat the SKU and quantity of "
                    f"earlier sales.\nIf they are returns, add: --sign {shlex.quote(f'{header}={value}')}\n"
                    f"If they are no sales at all, add: {seen.where(header, [value], excludes=True)}\n"
                    f"If every row is a sale, add: {seen.where(header, ['*'])}"
                )


def check_prefixes(seen: Seen) -> Finding | None:
    """Warns of credit notes with a positive quantity, which only the start of their number tells."""
    sold = _sold(seen)
    for header, numbers in seen.sample.others.loc[sold.index].items():
        prefixes = numbers.str.replace(r"[\d\W_].*", "", regex=True)
        kinds = list(prefixes.value_counts().index)
        if not 1 < len(kinds) <= _MOST_PREFIXES or numbers.str.contains(r"\d").mean() < _NEARLY_ALL:
            continue
        is_document = DOCUMENT_NUMBER.search(words_of(header)) or header == seen.survey.layouts[0].header_of(
            "order"
        )
        for prefix in filter(None, kinds[1:]):
            is_reversed = len(kinds[0]) > 2 and prefix.upper() == f"R{kinds[0].upper()}"  # as Odoo's RINV
            is_named = bool(is_document and CREDIT_PREFIX.fullmatch(prefix))
            mirrors = _mirrors_sales(sold, prefixes == prefix)
            sign = f"{header}={prefix}*"
            rows = f"the rows whose {header!r} starts with {prefix!r}"
            is_alone = sum(kind.upper().startswith(prefix.upper()) for kind in kinds) == 1
            if (is_reversed or (is_named and mirrors)) and is_alone and not seen.survey.options.sign:
                return Finding(
                    f"{rows} are credit notes, and count as returns. If they are sales, give --sign positive",
                    sign,
                )
            if (is_reversed or is_named or mirrors) and seen.survey.options.sign != "positive":
                return Finding(
                    f"{rows} look like credit notes, but count as sales. If they are returns, give "
                    f"--sign {shlex.quote(sign)}; if not, --sign positive"
                )
    return None


def check_sizes(seen: Seen) -> None:
    """Stops if the rows with one value are far larger than their SKUs' others, as direct deliveries are."""
    sold = _sold(seen)
    is_sale = VOCABULARIES["sales"].right.fullmatch
    for header, values in seen.few_valued():
        kinds = values[sold.index].value_counts().index
        is_flag = all(kind.lower() in NO or YES.fullmatch(kind) for kind in kinds)
        has_words = any(map(str.isalpha, "".join(kinds)))
        if len(kinds) > 4 or not (is_flag or has_words) or MARKET.search(words_of(header)):
            continue
        for value in (kind for kind in kinds[1:] if not is_sale(kind)):
            is_suspect = values[sold.index] == value
            usual = sold[~is_suspect].groupby(KEYS)["quantity"].mean().rename("usual")
            suspects = sold[is_suspect].join(usual, on=KEYS, how="inner")
            # A promotion takes a SKU's whole day; these rows stand beside ordinary ones.
            beside = suspects.merge(sold.loc[~is_suspect, [*KEYS, "date"]].drop_duplicates())
            if len(suspects) < _FEWEST_ROWS or len(beside) < 0.05 * len(suspects):
                continue
            times = (suspects["quantity"] / suspects["usual"]).median()
            share = suspects["quantity"].sum() / sold["quantity"].sum()
            if times >= _OVERSIZE and share >= _OVERSIZED_SHARE:
                raise seen.stop(
                    f"the rows with {value!r} in the column {header!r} are {times:.0f} times as large as the "
                    f"other rows of their SKUs, and make {share:.0%} of the units.\n"
                    f"If they do not come from stock, add: {seen.where(header, [value], excludes=True)}\n"
                    f"If they do, add: {seen.where(header, ['*'])}"
                )
