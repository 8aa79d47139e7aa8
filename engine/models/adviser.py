"""Table 3 of Guijarro, Cardós and Babiloni (2016): how each approximation fares for a kind of item."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.models.base_stock import FORMULAS, CountDemand, fill_rates, least_base_stocks


class FormulaRecord(NamedTuple):
    """Per cent of the paper's cases, and the mean per cent by which S is off in those."""

    exact: float
    too_high: float
    excess: float
    too_low: float = 0.0
    lack: float = 0.0


class Node(NamedTuple):
    """Each range excludes its lower end."""

    size_cv2: tuple[float, float]
    demand: tuple[float, float]
    """Mean over review period and lead time."""
    zero_chance: tuple[float, float]
    target: tuple[float, float]
    traditional: FormulaRecord
    silver: FormulaRecord
    johnson: FormulaRecord
    hadley_whitin: FormulaRecord

    def record(self, formula: str) -> FormulaRecord:
        """Gives one formula's record.

        Hadley-Whitin, Teunter and Babiloni are one quantity, written three ways.
        """
        by_method = {"traditional": self.traditional, "silver": self.silver, "johnson": self.johnson}
        return by_method.get(formula, self.hadley_whitin)


_LOW, _HIGH = -math.inf, math.inf
_ANY = (_LOW, _HIGH)
_OFTEN_SOLD = (_LOW, 0.97)
_BUSY = (3.065, _HIGH)
_MODEST = (_LOW, 22.45)

# fmt: off
NODES = (
    Node((_LOW, 0.327), (_LOW, 0.2105), _ANY, _ANY,
         FormulaRecord(77.13, 22.87, 93.55), FormulaRecord(85.35, 0.0, 0.0, 14.65, 48.60),
         FormulaRecord(91.59, 0.90, 78.56, 7.51, 48.55), FormulaRecord(95.11, 4.89, 86.26)),
    Node((_LOW, 0.120), (0.2105, 3.065), _ANY, _ANY,
         FormulaRecord(51.44, 48.56, 57.74), FormulaRecord(59.29, 2.84, 31.02, 37.87, 40.74),
         FormulaRecord(43.50, 1.35, 40.85, 55.15, 49.50), FormulaRecord(81.09, 18.91, 53.29)),
    Node((0.120, 0.327), (0.2105, 3.065), _ANY, _ANY,
         FormulaRecord(24.26, 75.74, 54.95), FormulaRecord(52.75, 3.84, 27.04, 43.41, 37.96),
         FormulaRecord(35.29, 3.41, 46.41, 61.29, 49.45), FormulaRecord(63.26, 36.74, 47.75)),
    Node((_LOW, 0.327), _BUSY, (0.97, _HIGH), _ANY,
         FormulaRecord(2.97, 97.03, 9.46), FormulaRecord(32.36, 63.72, 4.59, 3.92, 11.08),
         FormulaRecord(5.66, 9.16, 6.16, 85.18, 66.90), FormulaRecord(12.09, 87.91, 6.32)),
    Node((0.176, 0.327), _BUSY, _OFTEN_SOLD, _ANY,
         FormulaRecord(17.14, 82.86, 11.54), FormulaRecord(53.06, 40.53, 6.53, 6.41, 14.38),
         FormulaRecord(10.81, 4.00, 6.94, 85.34, 66.59), FormulaRecord(37.45, 62.55, 8.88)),
    Node((_LOW, 0.176), _BUSY, _OFTEN_SOLD, (_LOW, 0.575),
         FormulaRecord(58.47, 41.53, 11.83), FormulaRecord(82.12, 14.35, 5.08, 3.53, 17.29),
         FormulaRecord(9.70, 1.38, 7.15, 88.92, 89.10), FormulaRecord(72.35, 27.65, 8.88)),
    Node((_LOW, 0.049), _BUSY, _OFTEN_SOLD, (0.575, _HIGH),
         FormulaRecord(66.31, 33.69, 6.82), FormulaRecord(75.78, 22.87, 4.86, 1.35, 12.99),
         FormulaRecord(32.47, 2.68, 4.97, 64.84, 75.17), FormulaRecord(72.82, 27.18, 5.89)),
    Node((0.049, 0.176), _BUSY, _OFTEN_SOLD, (0.575, _HIGH),
         FormulaRecord(41.99, 58.01, 9.59), FormulaRecord(60.99, 34.41, 6.62, 4.60, 14.01),
         FormulaRecord(17.98, 3.39, 4.70, 78.63, 64.92), FormulaRecord(55.83, 44.17, 8.14)),
    Node((0.327, _HIGH), (22.45, _HIGH), _ANY, _ANY,
         FormulaRecord(0.12, 99.88, 9.13), FormulaRecord(18.26, 79.35, 3.73, 2.40, 2.70),
         FormulaRecord(1.17, 8.94, 4.34, 89.89, 70.55), FormulaRecord(0.67, 99.33, 5.46)),
    Node((0.588, _HIGH), _MODEST, _ANY, _ANY,
         FormulaRecord(0.00, 100.00, 56.92), FormulaRecord(32.94, 34.46, 11.41, 32.60, 22.38),
         FormulaRecord(4.62, 18.22, 23.64, 77.15, 62.35), FormulaRecord(0.71, 99.29, 28.70)),
    Node((0.327, 0.588), _MODEST, _ANY, (0.725, _HIGH),
         FormulaRecord(0.56, 99.44, 23.23), FormulaRecord(39.61, 41.25, 10.34, 19.15, 23.40),
         FormulaRecord(14.85, 11.67, 14.51, 73.48, 48.87), FormulaRecord(11.72, 88.28, 15.56)),
    Node((0.327, 0.588), _MODEST, _ANY, (_LOW, 0.725),
         FormulaRecord(2.61, 97.39, 41.19), FormulaRecord(59.33, 14.88, 12.90, 25.80, 29.86),
         FormulaRecord(11.17, 6.85, 27.62, 81.98, 73.47), FormulaRecord(27.30, 72.70, 24.01)),
)
# fmt: on


def node_of(size_cv2: float, demand: float, zero_chance: float, target: float) -> Node:
    values = (size_cv2, demand, zero_chance, target)
    return next(
        node
        for node in NODES
        if all(low < value <= high for value, (low, high) in zip(values, node[:4], strict=True))
    )


class Row(NamedTuple):
    formula: str
    base_stock: int
    fill_rate: float
    """Of that base stock, by the exact formula."""
    record: FormulaRecord | None


class Advice(NamedTuple):
    rows: list[Row]
    verdict: str


def advise_on(mean: float, variance: float, review: int, lead_time: int, target: float) -> Advice:
    """The least base stock under each formula, and which formula to trust for items of this kind."""
    demand = CountDemand(mean, variance)
    rates = fill_rates(demand, review, lead_time)
    node = node_of(demand.size_cv2, mean * (review + lead_time), demand.zero_chance, target)
    rows = []
    for formula in FORMULAS:
        base_stock = min(
            int(least_base_stocks(rates[formula], np.array([target]))[0]), len(rates[formula]) - 1
        )
        record = None if formula == "exact" else node.record(formula)
        rows.append(Row(formula, base_stock, float(rates["exact"][base_stock]), record))
    safe = node.hadley_whitin
    verdict = (
        "Safe: hadley-whitin (or teunter, or babiloni) never sets too little. "
        f"It sets too much for {safe.too_high:.0f}% of such items, by {safe.excess:.0f}% on average."
    )
    if node.silver.exact > safe.exact:
        verdict += f" silver is exact more often, but misses the target for {node.silver.too_low:.0f}%."
    if max(node.silver.exact, safe.exact) < 50:
        verdict += " No approximation is right for even half of them: use the exact formula."
    return Advice(rows, verdict)
