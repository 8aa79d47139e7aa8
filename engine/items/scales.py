"""Brings costs to one scale: for a single unit, and in one currency."""

import shlex
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import labels, numbers
from fillpoint.engine.numerics import Floats
from fillpoint.schemas.errors import InputError, named

_COSTS_PER_UNIT = ("unit_cost", "holding_cost", "shortage_cost")
_COUNT = r"^(?:PER |JE |/)?([0-9]+)(?:[.,]0+)? ?(?:PCS?|PIECES?|EA|EACH|UNITS?|ST|STK|STÜCK)?\.?$"


def price_units(texts: pd.Series) -> Floats:
    """The units that a price is for, or NaN where that is unclear, as in `4.95` or `100 g`.

    Blank, 0 and a mere name such as `each` are 1. The electrical trade writes C for 100 and M for 1,000,
    but M alone is a metre.
    """
    codes, distinct = pd.factorize(texts.fillna("").astype("str").str.normalize("NFKC").str.upper())
    if "C" in distinct:
        distinct = distinct.map(lambda text: {"C": "100", "M": "1000"}.get(text, text))
    distinct = distinct.str.replace(r"(?<=\d)[.,' ](\d{3})\b", r"\1", regex=True)
    units = pd.to_numeric(distinct.str.extract(_COUNT, expand=False)).to_numpy(np.float64)
    is_one = distinct.str.fullmatch(r"(1 ?)?(\D+[23]?)?")
    return np.asarray(np.where(is_one, 1, np.maximum(units, 1))[codes])


def require_rates(label: str, currencies: Iterable[str], rates: Mapping[str, float]) -> None:
    """Refuses costs in several currencies, unless all but one have a rate.

    One currency needs no rate: it is the one that the plan is in. `currencies` has the commonest first.
    """
    given = {name.upper() for name in rates}
    unrated = [name for name in dict.fromkeys(map(str.upper, currencies)) if name and name not in given]
    if len(unrated) > 1:
        pairs = ",".join([f"{unrated[0]}=1", *(f"{name}=RATE" for name in unrated[1:])])
        raise InputError(
            f"{label}: the costs are in several currencies ({named(unrated)}). Say what one of each is worth "
            f"in the currency that you plan in: --rates {shlex.quote(pairs)}"
        )


def on_one_scale(items: pd.DataFrame, rates: Mapping[str, float]) -> pd.DataFrame:
    """Applies `price_unit` and `currency` to the costs of their row, and drops the two columns.

    `stated_currency` keeps the currency that the cost was in, for a purchase order's sake.
    A selling price follows only where it is nearer to the cost as stated than to the converted one.
    """
    if "price_unit" not in items and "currency" not in items:
        return items
    factors = {name.upper(): rate for name, rate in rates.items()}
    rate = labels(items, "currency").str.upper().map(factors).astype(np.float64).fillna(1).to_numpy()
    factor = rate / price_units(labels(items, "price_unit"))
    if "currency" in items:
        stated = labels(items, "currency").str.upper().where(~np.isnan(numbers(items, "unit_cost")))
        items = items.assign(stated_currency=stated)
    scaled = {name: numbers(items, name) * factor for name in _COSTS_PER_UNIT if name in items}
    if "order_cost" in items:
        scaled["order_cost"] = numbers(items, "order_cost") * rate
    if "price" in items:
        price = numbers(items, "price")
        middle = numbers(items, "unit_cost") * np.sqrt(factor)
        scaled["price"] = np.where((price > middle) == (factor < 1), price * factor, price)
    return items.assign(**scaled).drop(columns=["price_unit", "currency"], errors="ignore")
