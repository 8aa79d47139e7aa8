"""One purchase order: whether to place it now, and with what.

The lines in need come first. A top-up to the minimum takes the packs that are needed soonest for their money.
The order is placed if the shortage that another review's wait would cause outweighs the stock that it brings.
"""

import heapq
import math

import numpy as np

from fillpoint.engine.numerics import Flags, Floats, Record, Records, compiled
from fillpoint.engine.replenishment.lines import daily_waste_cost, effect, gain, stride

NOT_NEEDED, PLACED, HELD_BACK, OUT_OF_REACH = range(4)
DECISION = np.dtype(
    [
        ("status", "i8"),
        *((name, "f8") for name in ("value", "weight", "trucks", "needed_value", "cut_value")),
        ("units_at_risk", "f8"),  # that go short if the order waits a review
        ("risk", "f8"),  # their cost
        ("burden", "f8"),  # of holding the order for that review
    ]
)
_TOLERANCE = 1e-9


@compiled
def _top_up_cost(line: Record, position: float, by_weight: bool) -> float:
    """Gives the cost of a line's next packs, for their money or weight.

    What the cycle does not need is held until it is.
    """
    quantity = line["lot"] * stride(line, math.inf)
    beyond = max(position + 0.5 * (quantity - line["lot"]) - line["level"], 0.0) / line["rate"]
    waste = daily_waste_cost(line, position, quantity) * (beyond + line["cycle_days"])
    cost = line["holding"] * quantity * beyond + waste - gain(line, line["cycle_days"], position, quantity)
    return float(cost / (quantity * _share_of(line, by_weight)))


@compiled
def _share_of(line: Record, by_weight: bool) -> float:
    return float(line["unit_weight"] if by_weight else line["unit_cost"])


@compiled
def _top_up(
    lines: Records,
    position: Floats,
    is_due: Flags,
    terms: Record,
    lots: Floats,
    order: Record,
    by_weight: bool,
) -> None:
    """Tops an order up to its minimum weight or value, as far as the caps and the trucks allow.

    Where ordering has a cost, the value is at least that of the cycle's demand.
    """
    least = terms["least_value"]
    if terms["order_cost"]:
        usual = 0.0
        for line in lines:
            usual += (
                line["rate"]
                * line["unit_cost"]
                * line["cycle_days"]
                * (line["cycle_days"] > line["wait_days"])
            )
        least = max(least, usual)
    lacking = terms["least_weight"] - order["weight"] if by_weight else least - order["value"]
    queue = [(0.0, 0)][:0]
    for row in range(len(lines) if lacking > _TOLERANCE else 0):
        if is_due[row] and lines[row]["rate"] * _share_of(lines[row], by_weight) > 0.0:
            queue.append(
                (_top_up_cost(lines[row], position[row] + lots[row] * lines[row]["lot"], by_weight), row)
            )
    heapq.heapify(queue)
    while queue and lacking > _TOLERANCE:
        row = heapq.heappop(queue)[1]
        line = lines[row]
        room = line["most"] - position[row] - lots[row] * line["lot"]
        share = _share_of(line, by_weight)
        if line["unit_weight"] > 0.0:
            room = min(room, (order["trucks"] * terms["truck"] - order["weight"]) / line["unit_weight"])
        if room < line["lot"] * (1.0 - _TOLERANCE):
            continue
        count = stride(line, min(room, lacking / share))
        _add(line, count, lots, row, order)
        lacking -= count * line["lot"] * share
        heapq.heappush(queue, (_top_up_cost(line, position[row] + lots[row] * line["lot"], by_weight), row))


@compiled
def _add(line: Record, count: float, lots: Floats, row: int, order: Record) -> None:
    lots[row] += count
    order["value"] += count * line["lot"] * line["unit_cost"]
    order["weight"] += count * line["lot"] * line["unit_weight"]


@compiled
def _last_pack_worth(line: Record, position: float, lots: float) -> float:
    """Gives what a line's last pack is worth for its weight. A pack for a firm order is never cut."""
    below = position + (lots - 1.0) * line["lot"]
    if below < 0.0 < line["firm"] or line["rate"] == 0.0:
        return math.inf
    worth = gain(
        line, line["wait_days"], max(below, min(line["lead_mean"], line["need"] - line["lot"])), line["lot"]
    )
    return float(max(worth, 0.0) / (line["lot"] * line["unit_weight"]))


@compiled
def _fit_trucks(lines: Records, position: Floats, terms: Record, lots: Floats, order: Record) -> None:
    """Cuts the least valuable packs of a last, part-filled truck, unless they are worth sending it.

    Its empty room is charged as if it held such goods for a review.
    """
    order["trucks"] = max(np.ceil(order["weight"] / terms["truck"] - _TOLERANCE), 1.0)
    if order["trucks"] == 1.0:
        return
    excess = order["weight"] - (order["trucks"] - 1.0) * terms["truck"]
    kept = lots.copy()
    queue, holding = [(0.0, 0)][:0], 0.0
    for row in range(len(lines)):
        holding += lots[row] * lines[row]["lot"] * lines[row]["holding"] * lines[row]["wait_days"]
        if lots[row] * lines[row]["unit_weight"] > 0.0:
            queue.append((_last_pack_worth(lines[row], position[row], lots[row]), row))
    heapq.heapify(queue)
    allowance = terms["order_cost"] + holding * (terms["truck"] - excess) / order["weight"]
    while excess > _TOLERANCE and allowance >= 0.0:
        worth, row = heapq.heappop(queue)
        weight = lines[row]["lot"] * lines[row]["unit_weight"]
        kept[row] -= 1.0
        excess -= weight
        allowance -= worth * weight
        if kept[row]:
            heapq.heappush(queue, (_last_pack_worth(lines[row], position[row], kept[row]), row))
    if allowance >= 0.0 and kept.any():
        for row in range(len(lines)):
            _add(lines[row], kept[row] - lots[row], lots, row, order)
        order["trucks"], order["cut_value"] = order["trucks"] - 1.0, order["needed_value"] - order["value"]


@compiled
def _is_short(terms: Record, order: Record) -> bool:
    return bool(
        order["value"] < terms["least_value"] - _TOLERANCE
        or order["weight"] < terms["least_weight"] - _TOLERANCE
    )


@compiled
def decide(
    lines: Records,
    position: Floats,
    is_due: Flags,
    terms: Record,
    needed: Floats,
    lots: Floats,
    order: Record,
) -> None:
    """Writes the DECISION on the lots that are `needed`, and the lots of the whole order, placed or not.

    `position` is net of firm orders, and `terms` is the SHELF of any of the rows.
    """
    order["value"] = order["weight"] = order["cut_value"] = order["trucks"] = 0.0
    order["units_at_risk"] = order["risk"] = order["burden"] = 0.0
    is_owed, is_cyclic = False, False
    for row in range(len(lines)):
        line, lots[row] = lines[row], 0.0
        _add(line, needed[row], lots, row, order)
        is_owed |= needed[row] > 0.0 and position[row] < 0.0 < line["firm"]
        is_cyclic |= line["cycle_days"] > line["wait_days"]
    order["status"], order["needed_value"] = NOT_NEEDED, order["value"]
    if not lots.any():
        return
    _fit_trucks(lines, position, terms, lots, order)
    is_plain = not _is_short(terms, order) and not terms["order_cost"]
    while True:
        before = order["value"] + order["weight"]
        for by_weight in (True, False):
            _top_up(lines, position, is_due, terms, lots, order, by_weight)
        if (
            not _is_short(terms, order)
            or terms["truck"] == math.inf
            or (
                before == order["value"] + order["weight"]
                and order["weight"] <= (order["trucks"] - 1.0) * terms["truck"]
            )
        ):
            break
        order["trucks"] += 1.0
    order["trucks"] = max(np.ceil(order["weight"] / terms["truck"] - _TOLERANCE), 1.0)
    for row in range(len(lines)):
        if lots[row]:
            spared, held = effect(
                lines[row], lines[row]["wait_days"], position[row], lots[row] * lines[row]["lot"]
            )
            order["units_at_risk"] += spared
            order["risk"] += spared * lines[row]["price"]
            order["burden"] += held
    is_worth_it = (
        is_plain or is_owed or order["risk"] > order["burden"] + terms["order_cost"] * (not is_cyclic)
    )
    order["status"] = OUT_OF_REACH if _is_short(terms, order) else PLACED if is_worth_it else HELD_BACK
