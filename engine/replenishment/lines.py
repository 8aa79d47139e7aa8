"""What a unit of each item is worth on a purchase order: the shortage that it spares, less its holding."""

import math

import numpy as np

from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    Rows,
)
from fillpoint.engine.numerics import GAMMA, Floats, Record, Records, compiled, filled, ratio, tail

LINE = np.dtype(
    [
        *(
            (name, "f8")
            for name in ("lot", "unit_cost", "unit_weight", "rate", "variance", "lead_mean", "lead_variance")
        ),
        ("holding", "f8"),  # of a unit for a day
        ("wait_days", "f8"),  # from this order's arrival to that of the next review's
        ("cycle_days", "f8"),  # and to that of the supplier's next order, as the plan expects it
        ("level", "f8"),  # without firm orders
        ("level_days", "f8"),  # the cycle that the level was planned for
        ("firm", "f8"),
        ("life", "f8"),
        ("freshest_share", "f8"),
        ("waste_cost", "f8"),
        ("step", "f8"),  # 1 for whole units
        ("most", "f8"),  # the position that a top-up may reach
        ("worth", "f8"),  # of a unit of demand in the fill rate
        ("price", "f8"),  # of a unit short
        ("need", "f8"),  # below this position, a lot is worth ordering for the next review's sake alone
    ]
)
_LEAST_CHANCE = 1e-6
_LONGEST_TOP_UP_DAYS = 365.0
# A fast item takes several packs at once: up to this share of its deviation over the cycle.
_STRIDE = 0.25
# A level that one of these sets is not topped up beyond.
_CAPS = ["max-fill-rate", "fixed-level", "last-buy"]


def top_up_limits(rows: Rows, rate: Floats) -> Floats:
    """The highest position for a top-up: within the shelf, caps, end date, shelf life and a year."""
    days = np.fmin(np.fmin(rows.max_cover_days, rows.days_left), _LONGEST_TOP_UP_DAYS)
    life = np.where(rows.shelf_lives > 0, rows.shelf_lives, np.nan)
    days = np.fmin(days, np.nan_to_num(rows.lead_days) + life)
    most = rate * days + rows.case_pack * (days == _LONGEST_TOP_UP_DAYS)
    return np.asarray(np.fmin(most, np.fmin(rows.shelf_capacity, rows.max_level) - rows.firm_quantity))


def lines_of(policy: Rows, urgency: float = 1.0) -> Records:
    """Makes a LINE for each row of a policy. A row without demand is ordered by its level alone.

    `urgency` is the factor on the price of service with which the rule meets the target. A depot has its own,
    in `depot_urgency`.
    """
    lines = np.zeros(len(policy), LINE)
    rate = filled(policy.demand_mean, 0.0)
    lead = np.nan_to_num(policy.lead_days)
    lines["lot"] = policy.case_pack
    lines["rate"] = rate
    lines["worth"] = ratio(filled(policy.weight, rate), rate)
    lines["step"] = policy.sold_whole
    lines["unit_cost"] = filled(policy.unit_cost, 0.0)
    lines["unit_weight"] = filled(policy.unit_weight, 0.0)
    lines["variance"] = np.maximum(filled(policy.demand_sd, np.sqrt(rate)), 1e-3 * rate) ** 2
    lines["lead_mean"] = rate * lead
    lines["lead_variance"] = lines["variance"] * lead + (rate * policy.lead_time_sd_days) ** 2 * (lead > 0)
    lines["holding"] = filled(policy.holding_cost, 0.0) / DAYS_PER_YEAR
    lines["firm"] = policy.firm_quantity
    lines["wait_days"] = np.maximum(policy.review_cycle_days, 1)
    lines["level"] = filled(policy.reorder_level, 0.0) - lines["firm"]
    lines["cycle_days"] = lines["level_days"] = np.maximum(policy.cycle_days, 1)
    highest = np.where(
        policy.bound.isin(_CAPS),
        lines["level"] + lines["lot"] - lines["step"],
        np.inf,
    )
    lines["most"] = np.minimum(top_up_limits(policy, rate), highest)
    lines["life"] = policy.shelf_lives
    lines["freshest_share"] = policy.freshest_share
    lines["waste_cost"] = np.nan_to_num(policy.waste_costs)
    _set_prices(
        lines,
        np.where(np.isnan(policy.own_demand_mean), urgency, policy.depot_urgency),
    )
    return lines


@compiled
def stride(line: Record, room: float) -> float:
    """Gives the lots that a greedy search adds in one step: at least one, and within `room` units."""
    deviation = math.sqrt(line["lead_variance"] + line["variance"] * line["cycle_days"])
    units = max(_STRIDE * deviation, 0.02 * line["rate"] * line["cycle_days"])
    return float(max(np.floor(min(units, room) / line["lot"] + 1e-9), 1.0))


@compiled
def sold_by(line: Record, days: float, position: float, quantity: float) -> float:
    """Gives how much of a quantity on top of this position has sold, so many days after it arrives."""
    mean = line["lead_mean"] + line["rate"] * days
    variance = line["lead_variance"] + line["variance"] * days
    if position > mean + 8.0 * math.sqrt(variance) + 20.0 * variance / (mean + 1e-300):
        return 0.0
    low = tail(GAMMA, mean, variance, position)
    high = tail(GAMMA, mean, variance, position + quantity)
    return float(
        low.excess - (position - mean) * low.above - high.excess + (position + quantity - mean) * high.above
    )


@compiled
def daily_waste_cost(line: Record, position: float, quantity: float) -> float:
    """What the waste of a quantity, ordered on top of this position, costs a day over its life.

    Customers who take the newest goods buy from it only until the next delivery, so they leave more waste.
    """
    if not line["life"]:
        return 0.0
    days = line["life"] - line["freshest_share"] * max(line["life"] - line["cycle_days"], 0.0)
    wasted = quantity - sold_by(line, days, position, quantity)
    return float(line["waste_cost"] * wasted / max(line["life"], line["cycle_days"]))


@compiled
def effect(line: Record, days: float, position: float, quantity: float) -> tuple[float, float]:
    """The units short that a quantity spares in so many days from its arrival, and what holding it costs."""
    at_first = sold_by(line, 0.0, position, quantity)
    at_last = sold_by(line, days, position, quantity)
    return at_last - at_first, line["holding"] * days * (quantity - 0.5 * (at_first + at_last))


@compiled
def gain(line: Record, days: float, position: float, quantity: float) -> float:
    spared, held = effect(line, days, position, quantity)
    return float(line["price"] * spared - held)


@compiled
def _least_without_gain(line: Record) -> float:
    """Finds by bisection the least position at which ordering now gains nothing over waiting a review.

    A position below the lead time's demand is in need whatever the next review brings.
    """
    low = min(line["lead_mean"] - line["lot"], line["level"] - 0.5 * line["step"])
    high = line["level"]
    high += math.sqrt(line["lead_variance"] + line["variance"] * line["wait_days"])
    for _ in range(12):
        middle = 0.5 * (low + high)
        low, high = (
            (middle, high) if gain(line, line["wait_days"], middle, line["lot"]) > 0.0 else (low, middle)
        )
    return float(high)


@compiled
def _set_prices(lines: Records, urgency: Floats) -> None:
    """Gives each line the price of service at which its level is best: λ, unless a bound moved it."""
    for row in range(len(lines)):
        line = lines[row]
        line["need"] = line["level"]
        if line["rate"] > 0.0:
            spared, held = effect(line, line["level_days"], line["level"] - 0.5 * line["step"], line["lot"])
            line["price"] = urgency[row] * held / max(spared, _LEAST_CHANCE * line["lot"])
            if line["level_days"] > line["wait_days"] and line["price"] > 0.0:
                line["need"] = min(_least_without_gain(line), line["level"])
