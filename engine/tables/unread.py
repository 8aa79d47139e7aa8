"""Checks of the columns that are not read, where one of them may change the answer."""

import itertools
import shlex

import numpy as np

from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Floats
from fillpoint.engine.tables.samples import Finding, Seen
from fillpoint.engine.tables.vocabulary import NO_STOCK, PART, VERSION, words_of
from fillpoint.schemas.errors import named

# Goods on order, promised or spoilt are none for at least this share of the items in stock.
_LEAST_NONE = 0.1
_MOST_SUMMED = 10
# A column whose numbers are all this large holds codes.
_LEAST_CODE = 1e6


def _figures(seen: Seen) -> dict[str, Floats]:
    """The unread columns of numbers that are not all 0, and that are no dates or labels of rows."""
    dates = {header for header, _ in seen.dated()}
    return {
        header: values.to_numpy()
        for header, values in seen.numeric()
        if values.any()
        and header not in dates
        and not any(words.fullmatch(words_of(header)) for words in (PART, VERSION))
    }


def _may_be_stock(header: str, values: Floats) -> bool:
    return not NO_STOCK.search(words_of(header)) and bool(np.abs(values[values != 0]).min() < _LEAST_CODE)


def _is_sparse(values: Floats, on_hand: Floats) -> bool:
    in_stock = values[on_hand != 0] if on_hand.any() else values
    return bool(values.any() and np.isclose(in_stock, 0).mean() >= _LEAST_NONE)


def _already_taken_off(on_hand: Floats, figures: dict[str, Floats], reserved: Floats) -> set[str]:
    """A larger total, with the columns by which it exceeds what is read as on hand. `reserved` is ours."""
    parts = {name: values for name, values in figures.items() if _is_sparse(values, on_hand)}
    parts = dict(list(parts.items())[:_MOST_SUMMED]) | ({"": reserved} if reserved.any() else {})
    sums = (chosen for size in (1, 2, 3, 4) for chosen in itertools.combinations(parts, size))
    for chosen, total in itertools.product(sums, figures):
        if total not in chosen and np.allclose(figures[total], on_hand + sum(parts[name] for name in chosen)):
            return {total, *chosen}
    return set()


def check_stock_figures(seen: Seen) -> Finding | None:
    """Stops at an unread column with the shape of goods on order, promised or spoilt. It warns of others."""
    rows, layout, options = seen.sample.rows, seen.survey.layouts[0], seen.survey.options
    on_hand = numbers(rows, "on_hand", numbers(rows, "inventory_position", 0.0))
    on_order, reserved = (numbers(rows, name, 0.0) for name in ("on_order", "reserved"))
    known = (on_hand, on_hand - reserved, on_hand + on_order, on_hand + on_order - reserved)
    figures = {
        header: values
        for header, values in _figures(seen).items()
        if _may_be_stock(header, values) and not any(np.allclose(values, own) for own in known)
    }
    is_chosen = not {"on_hand", "stock.on_hand"}.isdisjoint(options.columns)
    taken_off = _already_taken_off(on_hand, figures, reserved) if is_chosen or "on_order" in rows else set()
    if "" in taken_off and "inventory_position" not in rows:
        raise seen.stop(
            f"{layout.header_of('on_hand')!r} is already without {layout.header_of('reserved')!r}, which "
            f"would "
            "be taken off twice. Add: --columns reserved="
        )
    pending = [header for header, values in figures.items() if _is_sparse(values, on_hand)]
    totals = [header for header, values in figures.items() if _is_sparse(values - known[1], on_hand)]
    totals += [header for header, values in figures.items() if _is_sparse(values - on_hand, on_hand)]
    # The number or price of an order is filled just where something is on order.
    of_orders = {header for header, values in figures.items() if np.array_equal(values != 0, on_order != 0)}
    doubted = [header for header in dict.fromkeys(pending + totals) if header not in taken_off | of_orders]
    if doubted and "inventory_position" not in rows:

        def added_to(name: str) -> str:
            return shlex.quote(f"{name}={'+'.join(filter(None, (layout.header_of(name), doubted[0])))}")

        raise seen.stop(
            f"{named(list(map(repr, doubted)))} may count goods that change the order, and would not be "
            f"read.\n"
            f"For goods on their way, add: --columns {added_to('on_order')}\n"
            f"For goods that are promised or cannot be sold, add: --columns {added_to('reserved')}\n"
            f"For the goods that are free to sell, add: --columns "
            f"{shlex.quote(f'on_hand={doubted[0]},reserved=')}\n"
            f"If they change nothing, add: {' '.join(seen.where(header, ['*']) for header in doubted)}"
        )
    is_dated = "expiry_date" in rows or "as_of" in rows
    dates = [header for header, days in seen.dated() if days.nunique() > 1 and not is_dated]
    return _naming(seen, [*figures, *dates])


def check_figures(seen: Seen) -> Finding | None:
    """Warns of unread columns of numbers beside the quantities or the terms."""
    is_stock = seen.survey.table.name == "stock_history"
    figures = _figures(seen).items()
    return _naming(
        seen, [header for header, values in figures if not is_stock or _may_be_stock(header, values)]
    )


def _naming(seen: Seen, headers: list[str]) -> Finding | None:
    if not headers:
        return None
    return Finding(
        f"these columns are not read: {named(list(map(repr, headers)))}. If one changes the answer, name it "
        f"with --columns; if not, say so, as with {seen.where(headers[0], ['*'])}"
    )


def check_narrowing(seen: Seen) -> Finding | None:
    """Warns if no column says whom a row is for.

    That is usual for events, unless they have unread columns.
    """
    table, others = seen.survey.table, seen.sample.others
    is_usual = table.name == "events" and others.empty
    if is_usual or not seen.reading.rows or not seen.survey.columns.isdisjoint(table.narrowing):
        return None
    unread = "".join(
        f" If {header!r} says for whom, name it with --columns." for header in others.columns[:1]
    )
    return Finding(f"it has no column {' or '.join(table.narrowing)}, so each row holds for all.{unread}")
