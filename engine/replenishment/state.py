"""The state: stock by age, what is on its way, and what is owed."""

from typing import NamedTuple, TypeVar

import numpy as np

from fillpoint.engine.numerics import Floats, Integers, Records, compiled

Amount = TypeVar("Amount", float, Floats)
STOCK = np.dtype(
    [
        ("net", "f8"),  # on hand, less backorders
        ("position", "f8"),
        ("coming", "f8"),  # on its way
        ("owed", "f8"),  # by a depot to its stores
        ("oldest", "i8"),  # no goods expire before this day
        ("newest", "i8"),  # or after this one
        ("owed_since", "i8"),  # a depot owes nothing that was ordered before this day
    ],
    align=True,
)
_REMEMBERED_DAYS = 128


class State(NamedTuple):
    """By row. The tables by day are rings: day d has the column d modulo their width, a power of two."""

    stock: Records
    arriving: Floats
    by_expiry: Floats
    """By last selling day. Goods on their way are among them, and are taken to be the newest."""
    owed: Floats
    """To each store, by the day of its order."""


class Lots(NamedTuple):
    """Goods to start with. Days count from the first that is played."""

    row: Integers
    quantity: Floats
    """Negative for backorders."""
    arrival: Integers
    """0 for goods on hand."""
    last_day: Integers
    """Of sale; -1 for goods that are fresh when they arrive."""


@compiled
def starting_stock(level: Amount, lot: Amount) -> Amount:
    """Gives the stock that a row starts with where nothing is known: about that of a steady shelf."""
    return np.maximum(level + lot // 2.0, 0.0)  # type: ignore[no-any-return]


def fresh_lots(quantity: Floats) -> Lots:
    """Gives each row so much fresh stock, and nothing on its way."""
    count = len(quantity)
    return Lots(np.arange(count), quantity, np.zeros(count, np.int64), np.full(count, -1))


def state_of(shelves: Records, lots: Lots, longest_lead: int) -> State:
    """Makes the state in which these lots are on hand or on their way."""
    count, life = len(shelves), shelves["life"]
    row, quantity, arrival, last_day = lots
    last_day = np.where(last_day < 0, arrival + life[row] - 1, last_day)
    longest = max(longest_lead, arrival.max(initial=0))
    width, ages = (
        1 << int(days).bit_length()
        for days in (longest, max(longest + life.max(initial=0), last_day.max(initial=0)))
    )
    waits = ((shelves["depot"] >= 0) & ~shelves["cuts"]).any()
    state = State(
        np.zeros(count, STOCK),
        np.zeros((count, width)),
        np.zeros((count, ages if life.any() else 1)),
        np.zeros((count, _REMEMBERED_DAYS if waits else 1)),
    )
    np.add.at(state.arriving, (row, arrival), quantity)
    state.stock["position"] = state.stock["coming"] = state.arriving.sum(axis=1)
    ageing = np.flatnonzero((life[row] > 0) & (quantity > 0))
    np.add.at(state.by_expiry, (row[ageing], last_day[ageing]), quantity[ageing])
    np.maximum.at(state.stock["newest"], row[ageing], last_day[ageing])
    return state
