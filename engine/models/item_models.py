"""The door to the item models. The search asks its questions here, and never sees a record."""

from dataclasses import dataclass, replace

import numpy as np

from fillpoint.engine.items import Networks
from fillpoint.engine.models.backorders import GIVEN
from fillpoint.engine.models.item import order_chances, outcomes
from fillpoint.engine.models.joint import solve_networks
from fillpoint.engine.models.levels import (
    find_uneven,
    least_costs,
    least_levels,
    list_steps,
    move_anchors,
    neighbours,
    solve_levels,
)
from fillpoint.engine.models.perishables import shortfall_per_gain, stock_and_waste, table_ends
from fillpoint.engine.models.roots import DEMAND_TAIL, MARGINAL_GAIN, blank_anchors
from fillpoint.engine.numerics import Flags, Floats, Integers, Records
from fillpoint.engine.replenishment import DISCRETE_LAW, GAMMA_LAW, NORMAL_LAW


@dataclass(frozen=True)
class ItemModels:
    """The service and stock of some items, as functions of their reorder levels.

    An anchor is a level at which an item has been evaluated. A root that starts from one is found sooner.
    """

    records: Records
    """For the kernels of this package alone."""
    distribution: Integers
    """Positions in DISTRIBUTIONS."""
    mean: Floats
    variance: Floats
    """Per day, as the chosen distribution has it."""
    holding_cost: Floats
    """Per unit and year."""

    def __getitem__(self, rows: Flags | Integers) -> "ItemModels":
        return ItemModels(*(values[rows] for values in vars(self).values()))

    @property
    def lots(self) -> Floats:
        return self.records["lot"].copy()

    @property
    def steps(self) -> Floats:
        """By how much each level moves, or 0 where it is continuous."""
        return np.asarray(self.records["step"])

    @property
    def is_whole(self) -> Flags:
        """Whether each item's level moves in whole units."""
        return self.steps > 0

    @property
    def loses_sales(self) -> Flags:
        return np.asarray(self.records["lost_sales"])

    @property
    def expires(self) -> Flags:
        return np.asarray(self.records["expires"])

    @property
    def is_searched(self) -> Flags:
        """False for a depot, whose level is settled before the search."""
        return np.asarray(self.records["review"] != GIVEN)

    @property
    def laws(self) -> Integers:
        """The law by which the simulator draws each item's demand."""
        return np.asarray(np.array([GAMMA_LAW, NORMAL_LAW, DISCRETE_LAW])[self.records["family"]])

    @property
    def highest_levels(self) -> Floats:
        """The level beyond which goods that expire serve no better; NaN for goods that keep."""
        return table_ends(self.records)[0]

    def in_steps(self, steps: Floats) -> "ItemModels":
        """Gives the same items, with levels that move by these steps."""
        records = self.records.copy()
        records["step"] = steps
        return replace(self, records=records)

    def outcomes(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Gives the shortfall, the stock and the backorders at these levels. The stock includes the waste."""
        return outcomes(self.records, levels)

    def stock_and_waste(self, levels: Floats, stock: Floats) -> tuple[Floats, Floats]:
        """Parts the stock of `outcomes` into what is on hand, and the units thrown away a day."""
        return stock_and_waste(self.records, levels, stock)

    def order_chances(self, review_days: Floats, lots: Floats) -> Floats:
        """Gives the chance that a review orders, for these days between reviews and these lots."""
        families = self.records["family"].astype(np.float64)
        return order_chances(families, self.mean * review_days, self.variance * review_days, lots)

    def least_levels(self, fill_rates: Floats, anchors: Records | None = None) -> Floats:
        """Finds each item's least level that reaches its fill rate, and moves any `anchors` there."""
        anchors = blank_anchors(len(fill_rates)) if anchors is None else anchors
        return least_levels(self.records, fill_rates, anchors)

    def anchored(self, criterion: int, levels: Floats, known: Records) -> Records:
        """Gives anchors at these levels, evaluating only the items whose `known` anchors are elsewhere."""
        anchors = known.copy()
        move_anchors(self.records, criterion, levels, anchors)
        return anchors

    def levels_at(
        self,
        criterion: int,
        thresholds: Floats,
        floors: Records,
        caps: Floats,
        uneven: Flags,
        anchors: Records,
    ) -> tuple[Floats, Floats, Floats]:
        """Finds the levels at which the criterion falls to its thresholds, with their shortfall and stock.

        `floors` are anchors for this criterion. `anchors` are moved to the levels.
        """
        return solve_levels(self.records, criterion, thresholds, floors, caps, uneven, anchors)

    def levels_behind(
        self,
        rows: Networks,
        depots: Records,
        draws: Records,
        choices: Records,
        buyers: Records,
        *,
        finds_bounds: bool,
    ) -> tuple[Floats, Floats]:
        """Finds the levels of depots and their stores together, and leaves them in `choices` and `buyers`.

        Gives the shortfall and stock of the depots, and those of the stores.
        """
        stores, scratch = self.records[rows.stores], blank_anchors(2).copy()
        return solve_networks(depots, choices, rows.starts, draws, stores, buyers, scratch, finds_bounds)

    def shortfall_per_threshold(self, criterion: int) -> Floats:
        """Estimates each item's shortfall at a threshold of 1. It is about proportional to the threshold."""
        cycle_mean = self.records["cycle_mean"]
        variance = self.records["open_variance"] + self.records["cycle_variance"]
        spread = 0.6 * (np.sqrt(variance) + 1e-3 * cycle_mean)
        if criterion == DEMAND_TAIL:
            return np.asarray(spread / np.maximum(self.lots, cycle_mean))
        if criterion != MARGINAL_GAIN:
            return np.ones(len(spread))
        return (
            np.where(self.expires, shortfall_per_gain(self.records), spread) if self.expires.any() else spread
        )

    def are_uneven(self, floors: Floats, caps: Floats, *, scans_cycles: bool) -> Flags:
        """Tells which items have a marginal gain that rises somewhere between floor and cap."""
        return find_uneven(self.records, floors, caps, scans_cycles)

    def steps_above(self, criterion: int, starts: Floats, counts: Integers) -> tuple[Floats, Floats, Floats]:
        """Lists `counts` steps up from each start: the criterion before it, service gained, stock added."""
        return list_steps(self.records, criterion, starts, counts)

    def neighbours(self, levels: Floats, floors: Floats, anchors: Records) -> Floats:
        """Gives the service gained and the stock added by the step above each level, then by that below."""
        return neighbours(self.records, levels, floors, anchors)

    def least_costs(self, cost: Floats, price: Floats, levels: Floats, bounds: Floats) -> Floats:
        """Bounds cost × stock + price × shortfall from below, under lost sales.

        `levels` are near the best, and `bounds` has the floors and the caps.
        """
        return least_costs(self.records, cost.copy(), price, levels.copy(), bounds)
