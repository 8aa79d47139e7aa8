"""Checks of the columns that say in words what a row is, and in which unit it counts."""

import re
import shlex
from collections.abc import Callable

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats
from fillpoint.engine.tables.ledger import MOST_VALUES, Share
from fillpoint.engine.tables.samples import Finding, Seen
from fillpoint.engine.tables.vocabulary import (
    CREDIT_NOTE,
    LIKELY_SALE,
    MARKED,
    NO,
    REVERSAL,
    VOCABULARIES,
    YES,
    Role,
    Vocabulary,
    role_of,
)
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import ReadingOptions

SINGLE = re.compile(
    r"(units?|each|ea|pcs?|pce|pi[eè]ces?|st|stk|stück|stuks?|szt|pz|uds?|unidad\w*|items?|un|u|nos?|1|)\.?",
    re.IGNORECASE,
)
_COUNTED_PACK = re.compile(
    r"(?i)^(doz\w*|dz|dutzend)$|(?<![\d.,])([2-9]|\d\d+)(?![\d.,]| ?(k?g|[mcd]?l|[cm]?m|oz|lb)\b)"
)
_MEASURE = re.compile(
    r"(kg|kgs|kilo\w*|g|grams?|lbs?|oz|t|l|ltr|lit\w+|ml|gal|m|met\w+|cm|ft|m2|m3)", re.IGNORECASE
)


def _is_plainly_wrong(value: str, known: Vocabulary) -> bool:
    return bool(known.wrong.search(value.replace("_", " ")))


def _open_values(seen: Seen, header: str) -> dict[str, Share]:
    """Gives the values of a column that still need to be judged.

    Returns and reversals with a negative quantity are already counted as they should be.
    """
    layout = seen.survey.layouts[0]
    is_signed = any(layout.headers[at] == header for at, _ in layout.match.returned)
    return {
        value: share
        for value, share in seen.reading.kinds[header].items()
        if share.negative_rows < share.rows or not (is_signed or value == MARKED or REVERSAL.search(value))
    }


def _is_mixed(role: Role | None, values: list[str], known: Vocabulary) -> bool:
    """Tells whether a column's values mix rows that are meant with rows that are not."""
    if role == "mark":
        return MARKED in values
    odd = [value for value in values if value and not known.right.fullmatch(value)]
    if len({value.casefold() for value in values}) < 2 or not odd:
        return False
    has_customers = role == "place" and any("customer" in value.lower() for value in values)
    is_kind = role == "kind" and len(values) < MOST_VALUES
    return is_kind or has_customers or any(_is_plainly_wrong(value, known) for value in odd)


def _likely_right(role: Role | None, shares: dict[str, Share], table: str) -> list[str]:
    """The values to suggest keeping."""
    if role == "mark":
        return [value for value in shares if value != MARKED] or [""]
    known = VOCABULARIES[table]
    others = [value for value in shares if not _is_plainly_wrong(value, known)]
    if role == "aside" and others:
        return others
    tests: list[Callable[[str], object]] = [known.right.fullmatch]
    for test in tests + [LIKELY_SALE.fullmatch] * (table == "sales"):
        if found := list(filter(test, shares)):
            return found
    return [max(others or shares, key=lambda value: shares[value].rows)]


def _listed(header: str, shares: dict[str, Share], *, has_units: bool = True) -> str:
    def described(value: str, share: Share) -> str:
        units = f", {share.units:,.10g} units" * has_units
        return f"{value if value == MARKED else repr(value)} ({share.rows:,} rows{units})"

    ranked = sorted(shares.items(), key=lambda entry: (-entry[1].rows, entry[0]))
    return f"The column {header!r} holds {named([described(*entry) for entry in ranked])}."


def _remedy(seen: Seen, header: str) -> list[str]:
    """Gives the flags that keep the rows which are likely meant."""
    table, shares = seen.survey.table.name, seen.reading.kinds[header]
    kept = _likely_right(role_of(header, table), shares, table)
    sign = seen.survey.options.sign
    if table != "sales":
        wrong = [value for value in shares if _is_plainly_wrong(value, VOCABULARIES[table])]
        return [seen.where(header, wrong or kept, excludes=bool(wrong))]
    if 2 * sum(shares[value].negative_rows for value in kept) > sum(shares[value].rows for value in kept):
        return [seen.where(header, kept), *["--sign negative"] * (not sign)]
    credits = [value for value in _open_values(seen, header) if CREDIT_NOTE.search(value.replace("_", " "))]
    if sign or not credits:
        return [seen.where(header, kept)]
    signs = f"--sign {shlex.quote(header + '=' + '|'.join(credits))}"
    return [signs] if {*kept, *credits} >= set(shares) else [seen.where(header, kept + credits), signs]


def check_kinds(seen: Seen) -> None:
    """A column whose header says status, type or direction holds values of several kinds."""
    table, kinds = seen.survey.table.name, seen.reading.kinds
    known = VOCABULARIES[table]
    mixed = [kind for kind in kinds if _is_mixed(role_of(kind, table), list(_open_values(seen, kind)), known)]
    if not mixed:
        return
    # In a list of moves, the column that names the customers says it all, and the other names the store.
    places = [header for header in kinds if role_of(header, table) == "place"]
    to_customers = [
        place for place in places if place in mixed and any(map(known.right.fullmatch, kinds[place]))
    ][-1:]
    sources = [header for header in places if to_customers and header not in to_customers]
    flags = [flag for header in mixed if header not in sources for flag in _remedy(seen, header)]
    flags += [f"--columns {shlex.quote('store=' + header)}" for header in places[:1] if header in sources]
    lines = [
        f"not every row looks like {known.noun}.",
        *(_listed(header, kinds[header], has_units=table == "sales") for header in mixed),
        f"If these are {known.plural}, add: {' '.join(dict.fromkeys(flags))}",
        f"If every row is one, add: {' '.join(seen.where(header, ['*']) for header in mixed)}",
    ]
    raise seen.stop("\n".join(lines))


def check_values(seen: Seen) -> None:
    """Stops if a column holds a word such as `cancelled` or `discontinued`, whatever its header says."""
    known, rows = VOCABULARIES[seen.survey.table.name], seen.sample.rows
    for header, values in seen.few_valued():
        counted = values[rows["quantity"] > 0] if "quantity" in rows else values
        if wrong := list(filter(known.wrong_anywhere.fullmatch, counted.unique())):
            raise seen.stop(
                f"not every row looks like {known.noun}. The column {header!r} holds {wrong[0]!r}.\n"
                f"To leave such rows out, add: {seen.where(header, wrong, excludes=True)}\n"
                f"If every row is one, add: {seen.where(header, ['*'])}"
            )


def check_signs(seen: Seen) -> None:
    """Stops if most quantities are negative, as in a stock ledger."""
    negative, sign = seen.reading.negative_rows, seen.survey.options.sign
    if negative <= seen.reading.positive_rows or sign == "positive":
        return
    cause, remedy = {
        None: ("negative", "add --sign negative. If they are returns, add --sign positive"),
        "negative": ("positive", "drop --sign negative, or choose the sales with --where"),
    }.get(sign, ("negative or returns", "correct --sign"))
    total = negative + seen.reading.positive_rows
    raise seen.stop(f"{negative:,} of {total:,} quantities are {cause}. If those are the sales, {remedy}")


def unit_factors(values: pd.Index, options: ReadingOptions) -> Floats:
    factors = {name.casefold(): factor for name, factor in options.units.items()}
    return np.array([factors.get(value.casefold(), 1.0) for value in values])


def check_units(seen: Seen) -> None:
    """Stops at units that need a factor.

    The quantities are in packs, or in two units for one SKU. Goods by weight beside pieces are no mix.
    Outside the sales, a unit such as `Bottle` may well be the one that its SKU is sold in. So there a pack
    must name its count, as `Case of 24` does.
    """
    survey = seen.survey
    is_sales = survey.table.name == "sales"
    shares = seen.reading.measures.get("unit", {})
    skus = seen.reading.skus_in_unit
    header = next(filter(None, (layout.header_of("unit") for layout in survey.layouts)), None)
    given = {name.casefold() for name in survey.options.units}
    if header is None and given and is_sales:
        raise InputError(
            f"{survey.location} has no unit column for --units; name it with --columns unit=HEADER"
        )
    if (
        header is None
        or len({"" if SINGLE.fullmatch(value) else value.casefold() for value in shares}) <= is_sales
    ):
        return

    def is_mixed(value: str) -> bool:
        if value.casefold() in given or SINGLE.fullmatch(value):
            return False
        others = (other for other in shares if other and other.casefold() not in {*given, value.casefold()})
        is_pack = not _MEASURE.fullmatch(value) if is_sales else _COUNTED_PACK.search(value)
        return bool(is_pack) or any(skus[value] & skus[other] for other in others)

    if mixed := sorted(filter(is_mixed, shares)):
        sizes = (re.search(r"\d+", re.sub(r"(?i)^(doz\w*|dz)$", "12", value)) for value in mixed)
        pairs = ",".join(
            f"{value}={size[0] if size else 'N'}" for value, size in zip(mixed, sizes, strict=True)
        )
        raise seen.stop(
            f"the quantities are in several units, or in packs. "
            f"{_listed(header, shares, has_units=is_sales)}\n"
            "Say how many of the stocked unit each stands for, with 1 where it is that unit: "
            f"--units {shlex.quote(pairs)}"
        )


def check_flags(seen: Seen) -> Finding | None:
    """A column says yes or no of each item. In any language, that may be whether it is still stocked."""
    for header, values in seen.few_valued():
        kinds = list(values.value_counts().index)
        is_flag = (
            len(kinds) == 2
            and any(map(YES.fullmatch, kinds))
            and any(kind.lower() in NO[1:] for kind in kinds)
        )
        if is_flag and header not in seen.reading.kinds:
            return Finding(
                f"every item is planned, whatever the column {header!r} says. If it tells which are still "
                f"stocked, add {seen.where(header, kinds[:1])}; if not, {seen.where(header, ['*'])}"
            )
    return None
