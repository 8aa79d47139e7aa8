"""Whether the rows of a table are all sales in one unit, judged by the columns that say what a row is."""

import re
import shlex
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import ReadingOptions

Role = Literal["kind", "aside", "place", "mark"]


def _any(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(words.split())})\b", re.IGNORECASE)


_KIND = _any(
    r"\w*type typ tipo \w*status statut estado direction kind movement mvt bwart shkzg \w+sart belegart "
    r"vorgang richtung debit d\sc in.out (trans\w*|txn|trx|entry|doc|document).code operation"
)
_PERHAPS_KIND = _any(r"state stage reason action activity event transaction txn result outcome art class")
_HARMLESS = _any(
    r"pay\w* tender card zahl\w* customer client member loyalty product item article sku material "
    r"store shop till "
    r"register channel promo\w* discount price tax vat day weather device shipping delivery ful\w*ment "
    r"pack\w* "
    r"event holiday account user currency"
)
_NO_LABEL = _any("date time amount qty quantity total value units count")
_PLACE = re.compile(
    r"(from|to|destination)( location)?|(source|intermediate|dest) location|location (from|to|dest)"
)
_MARK = _any(
    r"cancel\w* void\w* storn\w* annul\w* deleted failed refunded reversed is.(return|transfer|test|"
    r"refund)\w*"
)
_NO_SALE = _any(
    r"cancel\w* void\w* fail\w* declined rejected expired abandoned refund\w* \w+_refunded return\w* "
    r"transfer\w* "
    r"receipts? received receiving purchases? adjust\w* adjmt scrap\w* waste\w* shrink\w* write.?off "
    r"draft quot\w+ "
    r"vendors? inventory stocktake inbound consumption storn\w* umlagerung wareneingang retoure annul\w*"
)
_RETURN = _any(r"return\w* refund\w* credit\w* retoure gutschrift cancel\w* void\w* storn\w* revers\w*")
_SALE = re.compile(
    r"(sales?|sold|sell|verkauf|vente|venta|invoiced?|(sales )?(order|shipment|invoice)|paid|"
    r"completed?|done|closed|"
    r"posted|shipped|delivered|fulfilled|confirmed|succe\w+|ok|(partners?( locations)?/)?customers?|"
    r"cash|card|credit card|debit card|online|web|pos|retail|wholesale|in.?store)",
    re.IGNORECASE,
)
# Not sure to be a sale, but the best guess for the remedy. The numbers are SAP's goods issues and their
# reversals.
_LIKELY_SALE = re.compile(r"out\w*|issue\w*|h|s|sal|601|602|251|252", re.IGNORECASE)
_SINGLE = re.compile(r"(units?|each|ea|pcs?|pce|pieces?|st|stk|stück|items?|un|u|nos?|1|)\.?", re.IGNORECASE)
_MEASURE = re.compile(
    r"(kg|kgs|kilo\w*|g|grams?|lbs?|oz|t|l|ltr|lit\w+|ml|gal|m|met\w+|cm|ft|m2|m3)", re.IGNORECASE
)
_UNMARKED = ("", "0", "false", "no", "n", "f")
MARKED = "any other value"
MOST_VALUES = 40


def role_of(header: str) -> Role | None:
    """A kind stops a run when it is mixed; an aside or a place only if a value is plainly no sale."""
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header))).lower()
    if _PLACE.fullmatch(words):
        return "place"
    if _MARK.search(words) and not _NO_LABEL.search(re.sub("date|time", "", words)):
        return "mark"
    if _NO_LABEL.search(words):
        return None
    if _KIND.search(words):
        return (
            "aside" if _HARMLESS.search(words) or _HARMLESS.fullmatch(words.removesuffix("type")) else "kind"
        )
    return "aside" if _PERHAPS_KIND.search(words) else None


def labels_of(header: str, values: pd.Index) -> pd.Index:
    """A column such as `Cancelled at` only says whether."""
    return values.where(values.str.lower().isin(_UNMARKED), MARKED) if role_of(header) == "mark" else values


class Share(NamedTuple):
    """The rows that have one value in one column."""

    rows: int
    units: float
    negative_rows: int


def _is_wrong(role: Role | None, shares: dict[str, Share]) -> bool:
    """Returns and reversals with the opposite sign are already counted as they should be."""
    left = {
        value
        for value, share in shares.items()
        if not (share.negative_rows == share.rows and (_RETURN.search(value) or value == MARKED))
    }
    if role == "mark":
        return MARKED in left
    odd = {value for value in left if value and not _SALE.fullmatch(value)}
    if len({value.casefold() for value in left}) < 2 or not odd:
        return False
    has_customers = role == "place" and any("customer" in value.lower() for value in left)
    is_kind = role == "kind" and len(left) < MOST_VALUES
    return (
        is_kind
        or has_customers
        or any(_NO_SALE.search(value.replace("_", " ")) and "bank" not in value.lower() for value in odd)
    )


def _sales_among(role: Role | None, shares: dict[str, Share]) -> list[str]:
    if role == "mark":
        return [value for value in shares if value != MARKED]
    tests: list[Callable[[str], object]] = [_SALE.fullmatch, _LIKELY_SALE.fullmatch]
    if role == "aside":
        tests.insert(0, lambda value: not _NO_SALE.search(value.replace("_", " ")))
    for test in tests:
        if found := list(filter(test, shares)):
            return found
    others = [value for value in shares if not _NO_SALE.search(value)] or list(shares)
    return [max(others, key=lambda value: shares[value].rows)]


def _listed(header: str, shares: dict[str, Share]) -> str:
    ranked = sorted(shares.items(), key=lambda entry: (-entry[1].rows, entry[0]))
    return (
        f"The column {header!r} holds "
        + named(
            [
                f"{value if value == MARKED else repr(value)} ({share.rows:,} rows, "
                f"{share.units:,.10g} units)"
                for value, share in ranked
            ]
        )
        + "."
    )


def check_kinds(
    label: str, kinds: dict[str, dict[str, Share]], whole: Share, options: ReadingOptions
) -> None:
    """`whole` has the rows that are not zero, with their sign as the options turn it."""
    wrong = {header: shares for header, shares in kinds.items() if _is_wrong(role_of(header), shares)}
    if not wrong:
        if 2 * whole.negative_rows > whole.rows and options.sign != "positive":
            cause, remedy = ("negative", "add --sign negative. If they are returns, add --sign positive")
            if options.sign:
                cause, remedy = ("positive", "drop --sign negative, or choose the sales with --where")
            raise InputError(
                f"{label}: {whole.negative_rows:,} of {whole.rows:,} quantities are {cause}. If those "
                f"are the sales, {remedy}"
            )
        return
    lines, flags = [f"{label}: not every row looks like a sale."], []
    # In a list of moves, the column that names the customers says it all.
    places = [header for header in kinds if role_of(header) == "place"]
    to_customers = [
        header for header in places if header in wrong and any(map(_SALE.fullmatch, kinds[header]))
    ][-1:]
    for header, shares in wrong.items():
        lines.append(_listed(header, shares))
        if to_customers and header in places and header not in to_customers:
            continue
        sales = _sales_among(role_of(header), shares)
        flags.append(f"--where {shlex.quote(header + '=' + '|'.join(sales))}")
        if 2 * sum(shares[value].negative_rows for value in sales) > sum(
            shares[value].rows for value in sales
        ):
            flags.append("--sign negative" * (not options.sign))
    flags += [
        f"--columns {shlex.quote('store=' + header)}"
        for header in places[:1]
        if to_customers and header not in to_customers
    ]
    everything = " ".join(f"--where {shlex.quote(header + '=*')}" for header in wrong)
    lines.append(f"If these are the sales, add: {' '.join(filter(None, dict.fromkeys(flags)))}")
    raise InputError("\n".join([*lines, f"If every row is one, add: {everything}"]))


def unit_factors(values: pd.Index, options: ReadingOptions) -> Floats:
    factors = {name.casefold(): factor for name, factor in options.units.items()}
    return np.array([factors.get(value.casefold(), 1.0) for value in values])


def check_units(
    label: str,
    header: str | None,
    shares: dict[str, Share],
    skus: dict[str, set[str]],
    options: ReadingOptions,
) -> None:
    """Goods by weight beside goods by the piece are no mix. Packs are, and so are two units for one SKU."""
    if header is None:
        if options.units:
            raise InputError(f"{label} has no unit column for --units; name it with --columns unit=HEADER")
        return
    given = {name.casefold() for name in options.units}
    if len({"" if _SINGLE.fullmatch(value) else value.casefold() for value in shares}) < 2:
        return
    open_values = [
        value for value in shares if value.casefold() not in given and not _SINGLE.fullmatch(value)
    ]

    def is_mixed(value: str) -> bool:
        others = (other for other in shares if other and other.casefold() not in {*given, value.casefold()})
        return not _MEASURE.fullmatch(value) or any(skus[value] & skus[other] for other in others)

    if mixed := sorted(filter(is_mixed, open_values)):
        sizes = (re.search(r"\d+", re.sub(r"(?i)^(doz\w*|dz)$", "12", value)) for value in mixed)
        pairs = ",".join(
            f"{value}={size[0] if size else 'N'}" for value, size in zip(mixed, sizes, strict=True)
        )
        raise InputError(
            f"{label}: the quantities are in several units. {_listed(header, shares)}\n"
            f"Say how many of the stocked unit each stands for, with 1 where it is that unit: --units "
            f"{shlex.quote(pairs)}"
        )
