"""The rows that travel from the reader to the policy: one for each series, with a part for each feature.

The columns that a user gives or gets are explained in docs/reference. Dates are in days since 1970.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import days_of
from fillpoint.engine.numerics import Flags, Floats, Integers, filled, is_whole
from fillpoint.engine.partitions import Columnar, Flag, Number, Text, Whole

_KEEPS_DAYS = 365
_SD_PER_MAD = math.sqrt(math.pi / 2)


class _Date(Number):
    def read(self, stored: Any, count: int) -> Floats:
        is_text = stored is not None and not pd.api.types.is_numeric_dtype(stored)  # as in a policy
        return super().read(days_of(pd.Series(stored)) if is_text else stored, count)


class Goods:
    description = Text()
    group = Text()
    unit = Text()
    unit_cost = Number()
    price = Number()
    holding_cost = Number()
    shortage_cost = Number()
    unit_weight = Number()
    whole_units = Number()
    weight = Number()
    """In the aggregate fill rate."""
    criticality = Number()
    order_lines_per_day = Number()
    shelf_capacity = Number()


class Supply:
    supplier = Text()
    lead_time_days = Number()
    lead_time_sd_days = Number(0)
    review_days = Number()
    case_pack = Number()
    min_order_quantity = Number(0)
    order_cost = Number(0)
    late_share = Number(0)
    """Of the store's deliveries, as its rebuilt shelves suggest."""


class Receipts:
    """With these, the lead times are measured ones."""

    stated_lead_time_days = Number()
    stated_lead_time_sd_days = Number(0)
    receipts = Number(0)


class Weekdays:
    delivery_days = Text()
    order_days = Text()
    counts_working_days = Flag()
    weekday_pattern = Text()


class Closures:
    """Each has the first and last days of the row's closures, as numbers between spaces."""

    closed_to_orders = Text()
    closed_to_deliveries = Text()


class Dates(Closures):
    start_date = _Date()
    end_date = _Date()


class Cover:
    """The days that a level covers, where the supply calendar sets them. With these, and with its firm
    orders, a policy gives its own figures back."""

    cover_lead_days = Number()
    cover_cycle_days = Number()
    cover_reason = Text()
    cover_weekday = Number()
    days_left = Number()
    firm_quantity = Number(0)
    """Certain demand, which comes on top of the level that the search finds."""


class Placement:
    """Where a series stands among the chain's, and when its sales begin."""

    store_code = Whole()
    group_code = Whole()
    key_fraction = Number()
    """A number in [0, 1) from its key alone, for breaking ties and drawing samples."""
    is_listed = Flag()
    """Whether the items place it in its store, so that it exists before its first sale."""
    first_row = Whole()
    first_sale = Whole()
    first_fraction = Whole()
    """The day of its first sale of a part of a unit. These three are NEVER where there is none."""


class Forecasted:
    demand_mean = Number()
    demand_sd = Number()
    demand_mad = Number()
    distribution = Text()
    cover_from = Number(0)
    """The days from the refresh to the first day that the level covers."""
    is_ours = Flag()
    """Whether the deviation is the forecast's, and not one that the planner stated."""
    status = Text()
    demand_class = Text()
    history_days = Number()
    days_left_out = Number()
    days_capped = Number()
    usual_rate = Number(0)
    purchase_size = Number()
    silent_days = Number(0)
    sold_out_days = Number()
    lost_mean = Number(0)
    stockout_evidence = Whole()
    """A position in stockouts.SOURCES."""
    event_factor = Number(1)
    planned_share = Number()


class Likeness:
    replaced_by = Text()
    like_sku = Text()
    like_factor = Number(1)
    like_store = Text()
    store_factor = Number(1)
    like_share = Number()
    """The weight of the like item or store in the forecast."""


class Limits:
    min_fill_rate = Number()
    max_fill_rate = Number()
    min_level = Number()
    max_level = Number()
    fixed_level = Number()
    max_cover_days = Number()


class Holding:
    current_reorder_level = Number()
    previous_level = Number()
    allowed_change = Number()
    has_peak = Flag()
    """Whether the level must rise for a peak, or fall after one."""
    is_released = Flag()
    """Whether the level is neither held steady nor limited in its change."""


class Overridden:
    override_reason = Text()
    override_author = Text()
    override_factor = Number(1)
    override_units = Number()
    replaced_units = Number()
    """The week's forecast without the factor, as `override_units` is with it."""


class Expiry:
    shelf_life_days = Number(0)
    freshest_share = Number(0)
    waste_cost = Number()
    simulated_days = Number()
    """For the table of its model."""


class SupplierTerms:
    """Its supplier's."""

    min_order_value = Number()
    min_order_weight = Number(0)
    max_order_weight = Number()
    supplier_order_cost = Number(0)


class Purchasing:
    order_cycle_days = Number()
    """The days between its supplier's orders, where the terms make those rarer than reviews."""
    has_reachable_terms = Number()
    """1 where it is bought under its terms, and 0 where it is not. Blank until that has been looked at."""
    order_share = Number(1)
    """Its share of the value of its supplier's order."""


class Echelons:
    supplied_by = Text()
    is_depot = Flag()
    own_demand_mean = Number()
    own_demand_sd = Number()
    """Of a depot's own customers, where `demand_mean` is all that it ships."""
    drawn_mean = Number()
    drawn_sd = Number()
    """A store's demand a day beyond its own horizon, which it orders of its depot."""
    togetherness = Number(1)
    """How far a depot's stores rise and fall together; 1 where they are independent."""
    depot_mean = Number()
    depot_sd = Number()
    """What a depot ships a day."""
    depot_cover_days = Number()
    """The level that a depot keeps in a replay, in days of what it ships."""
    evaluated_level = Number()


class PlacedDepots:
    """A depot's level, and its outcome there. Other rows are blank."""

    depot_level = Number()
    depot_lot = Number()
    depot_on_hand = Number(0)
    depot_shortfall = Number(0)
    depot_own_shortfall = Number(0)
    depot_waste = Number(0)


class Waits:
    """Of a store's orders at its depot."""

    wait_chance = Number(0)
    expected_wait_days = Number(0)
    wait_sd_days = Number(0)


class Feedback:
    """What a store and its depot do to each other."""

    ordered_share = Number(1)
    """A store's orders over its demand."""
    spoilage_factor = Number(1)
    """The cost of a row's stock with the waste that it causes, over that of holding alone."""
    life_left_days = Number()
    """Of the goods that reach a store."""


class Corrections:
    """With these, the simulator does as the model of the depots says."""

    wait_factor = Number(1)
    depot_urgency = Number(1)


class Policy:
    reorder_level = Number()
    free_level = Number()
    bound = Text()
    fill_rate = Number()
    on_hand = Number()
    stock_value = Number()
    waste_rate = Number()
    live = Flag()
    daily_waste = Number()
    own_variance = Number()
    law = Whole()
    """By which the simulator draws its demand."""


class Scored:
    """Units of last week's replay."""

    wanted = Number()
    short = Number()
    steadily_short = Number()
    """Those that would have been short without the largest orders too."""


class Remembered:
    """Where the rows are the terms that held in the past."""

    row = Whole()
    """Of the series that they are of."""
    since = Whole()


class Position:
    """Where a series stands on the day of ordering."""

    inventory_position = Number()
    free_stock = Number()
    """On hand, less what is reserved."""
    on_order = Number()
    lacks_level = Flag()
    delivery_day = Text()
    """Of the delivery that it orders today: blank for any day, or "none"."""
    arrival = Whole()
    """Of an order that is placed today."""
    days_late = Whole()
    """By which a closure delays that order."""
    is_due = Flag()
    order = Text()
    supplier_pack = Number()
    stated_currency = Text()


class Rows(
    Columnar,
    Goods,
    Supply,
    Receipts,
    Weekdays,
    Dates,
    Cover,
    Placement,
    Forecasted,
    Likeness,
    Limits,
    Holding,
    Overridden,
    Expiry,
    SupplierTerms,
    Purchasing,
    Echelons,
    PlacedDepots,
    Waits,
    Feedback,
    Corrections,
    Policy,
    Scored,
    Remembered,
    Position,
):
    """Series with their columns as arrays. A column that is absent reads as blank."""

    @property
    def sold_whole(self) -> Flags:
        """Goods in whole packs, unless `whole_units` says that they sell by weight."""
        return is_whole(self.case_pack) & (filled(self.whole_units, 1) > 0)

    @property
    def lead_days(self) -> Floats:
        """The selling days until an order arrives: the lead time, unless the supply calendar differs."""
        return filled(self.cover_lead_days, self.lead_time_days)

    @property
    def review_cycle_days(self) -> Floats:
        """The selling days from then until the next review's order arrives: usually the review period."""
        return filled(self.cover_cycle_days, self.review_days)

    @property
    def cycle_days(self) -> Floats:
        """The selling days between two orders' arrivals.

        A supplier's terms can make that over a review cycle.
        """
        if not self.has(Rows.order_cycle_days):
            return self.review_cycle_days
        longer = np.minimum(self.order_cycle_days, filled(self.days_left, np.inf) - self.lead_days)
        return np.where(self.cover_cycle_days == 0, 0.0, np.fmax(self.review_cycle_days, longer))

    @property
    def protection_days(self) -> Floats:
        """The protection interval: the days of demand that a reorder level must cover."""
        return self.lead_days + self.cycle_days

    @property
    def stated_deviation(self) -> Floats:
        return filled(self.demand_sd, _SD_PER_MAD * self.demand_mad)

    @property
    def customer_mean(self) -> Floats:
        """The demand a day of a policy's row, without what a depot ships to its stores."""
        return filled(self.own_demand_mean, self.demand_mean)

    @property
    def selling_price(self) -> Floats:
        return filled(self.price, self.unit_cost)

    @property
    def waste_costs(self) -> Floats:
        return filled(self.waste_cost, self.unit_cost)

    @property
    def shelf_lives(self) -> Integers:
        """The shelf life in selling days, or 0 for goods that keep. A year is as good as for ever."""
        days = np.ceil(self.shelf_life_days - 1e-9)
        return np.where(days < _KEEPS_DAYS, days, 0).astype(np.int64)

    def holding_costs(self, rate: float) -> Floats:
        """Gives the cost of holding a unit for a year: the row's own, or else this rate on its cost."""
        return filled(self.holding_cost, rate * self.unit_cost)

    def shortage_costs(self, otherwise: float | Floats) -> Floats:
        """Gives the cost of a unit short: the row's own, or else its margin if it has one."""
        margin = self.price - self.unit_cost
        return filled(self.shortage_cost, np.where(margin > 0, margin, otherwise))
