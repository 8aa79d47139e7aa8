"""A slow, plain simulator of any mix of features. It shares no code with the product.

A row is a dictionary of item columns, with `level`. Its days of ordering and its lead times are worked out
here from the calendar. Purchase orders and rationing follow rules that the caller may hand in.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field

NAMES = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
TINY = 1e-9


def _weekdays(text):
    return {NAMES.index(name) for name in (text or "").split()}


def _ready(row, day):
    if not row.get("counts_working_days"):
        return day + row["lead_time_days"]
    for _ in range(round(row["lead_time_days"] * 5 / 7)):
        day += 1
        while day % 7 > 4:
            day += 1
    return day


def arrival(row, day):
    """Day 0 is a Monday. `no_orders` and `no_deliveries` are sets of days."""
    while day in row.get("no_orders", ()):
        day += 1
    day, trucks = _ready(row, day), _weekdays(row.get("delivery_days")) or set(range(7))
    while day in row.get("no_deliveries", ()) or day % 7 not in trucks:
        day += 1
    return day


def has_trucks(row):
    return bool(row.get("delivery_days") or row.get("order_days"))


def may_order(row, day):
    """With weekdays, a day is worth ordering on if waiting for the next one would miss a delivery."""
    if not has_trucks(row):
        return day % row["review_days"] == 0
    allowed = _weekdays(row.get("order_days")) or set(range(5 if row.get("counts_working_days") else 7))
    usual = row | {"no_orders": (), "no_deliveries": ()}
    following = next(later for later in range(day + 1, day + 8) if later % 7 in allowed)
    return day % 7 in allowed and arrival(usual, day) < arrival(usual, following)


@dataclass
class Shelf:
    row: dict
    lots: list = field(default_factory=list)
    """On hand, as [last selling day, units], the oldest first."""
    coming: list = field(default_factory=list)
    """As (day of arrival, last selling day, units)."""
    backorders: float = 0
    owed: dict = field(default_factory=lambda: defaultdict(float))
    """By its depot, by the day of the order."""
    days: list = field(default_factory=list)
    life: float = math.inf

    @property
    def on_hand(self):
        return sum(units for _, units in self.lots)

    def receive(self, day):
        self.lots = sorted(self.lots + [[last, units] for due, last, units in self.coming if due == day])
        self.coming = [lot for lot in self.coming if lot[0] != day]
        self.backorders -= sum(units for _, units in self.take(self.backorders))

    def take(self, wanted, *, newest=False):
        taken = []
        for lot in reversed(self.lots) if newest else self.lots:
            taken.append((lot[0], min(lot[1], wanted)))
            lot[1] -= taken[-1][1]
            wanted -= taken[-1][1]
        self.lots = [lot for lot in self.lots if lot[1] > TINY]
        return taken

    def unsold(self, day, horizon, rate):
        """What would expire unsold within the horizon if `rate` units sold each day."""
        by_day = defaultdict(float)
        for last, units in self.lots:
            by_day[max(last, day)] += units
        trial, found, share = (
            Shelf({}, [list(lot) for lot in by_day.items()]),
            0,
            self.row.get("freshest_share", 0),
        )
        for ahead in range(math.ceil(horizon)):
            trial.take(rate * share * (ahead < self.row["lead_time_days"]), newest=True)
            trial.take(rate * (1 - share))
            found += sum(
                units for last, units in trial.lots if last == day + ahead and units > 0.01 * by_day[last]
            )
            trial.lots = [lot for lot in trial.lots if lot[0] > day + ahead]
        return found

    def wanted_packs(self, position):
        level, pack, strategy = self.row["level"], self.row["case_pack"], self.row.get("strategy", "nq")
        needed = 0
        while position + needed * pack < level - TINY:
            needed += 1
        fitting = 0
        while strategy != "nq" and position + (fitting + 1) * pack <= self.row["shelf"] + TINY:
            fitting += 1
        return {
            "nq": needed,
            "fs": max(needed, fitting),
            "efs": needed and max(needed, fitting),
            "shelf-only": fitting,
        }[strategy]


def _by_turns(stores, amounts, stock, first):
    given = dict.fromkeys(stores, 0)
    turns = stores[first % len(stores) :] + stores[: first % len(stores)]
    while True:
        before = stock
        for at, pack in turns:
            if amounts[at] - given[at, pack] > TINY and pack <= stock + TINY:
                given[at, pack], stock = given[at, pack] + pack, stock - pack
        if stock == before:
            return {at: units for (at, _), units in given.items()}


def play(rows, demand, *, loses_sales=False, cuts=False, delays=None, purchase=None, ration=None):
    """Gives for each row a dictionary for each day, with what was sold, held, ordered and thrown away.

    delays : By row and day, the days that an order of that day comes late.
    purchase : Of {row: position} for the rows that buy and are due, gives {row: units}.
    ration : Of {row: (position, units ordered)} and a depot's stock, gives {row: units}. For a depot that
        cuts.
    """
    shelves = [Shelf(row, life=row.get("shelf_life_days") or math.inf) for row in rows]
    place = {(row["store"], row["sku"]): at for at, row in enumerate(rows)}
    above = [place.get((row.get("supplied_by"), row["sku"])) for row in rows]
    below = {
        at: sorted(
            (store for store, depot in enumerate(above) if depot == at), key=lambda own: rows[own]["store"]
        )
        for at in set(above) - {None}
    }
    for shelf, depot in zip(shelves, above, strict=True):
        shelf.life = min(shelf.life, math.inf if depot is None else shelves[depot].life)
        usual = max(shelf.row["level"] + shelf.row["case_pack"] // 2, 0)
        shelf.coming.append((0, shelf.life - 1, shelf.row.get("opening", usual)))

    def send(at, day, lots):
        due = arrival(rows[at], day) + (delays[at][day] if delays is not None else 0)
        shelves[at].coming += [(due, min(last, due + shelves[at].life - 1), units) for last, units in lots]
        shelves[at].receive(day)

    def position(at, day):
        shelf = shelves[at]
        found = (
            shelf.on_hand - shelf.backorders + sum(lot[2] for lot in shelf.coming) + sum(shelf.owed.values())
        )
        found -= sum(sum(shelves[store].owed.values()) for store in below.get(at, ()))
        if "expiry_horizon" in shelf.row:
            found -= shelf.unsold(day, shelf.row["expiry_horizon"], shelf.row["demand_mean"])
        return found

    for day in range(len(demand[0])):
        ordered = defaultdict(float)
        for shelf in shelves:
            shelf.receive(day)
        due = [at for at, row in enumerate(rows) if may_order(row, day)]
        before = {at: position(at, day) for at in due if above[at] is not None}
        for at, found in before.items():
            ordered[at] = shelves[at].owed[day] = shelves[at].wanted_packs(found) * rows[at]["case_pack"]
        buyers = {at: position(at, day) for at in due if above[at] is None}
        bought = purchase(buyers) if purchase and buyers else {}
        for at, found in buyers.items():
            ordered[at] = bought.get(at, shelves[at].wanted_packs(found) * rows[at]["case_pack"])
            send(at, day, [(math.inf, ordered[at])])

        for depot, stores in below.items():
            leaving = [at for at in stores if at in due or not has_trucks(rows[at])]
            loads, left = defaultdict(float), shelves[depot].on_hand
            for since in sorted(
                {since for at in leaving for since, units in shelves[at].owed.items() if units > TINY}
            ):
                amounts = {at: shelves[at].owed[since] * (at in leaving) for at in stores}
                if cuts:
                    given = ration(
                        {at: (before[at], units) for at, units in amounts.items() if units},
                        left,
                    )
                else:
                    given = _by_turns([(at, rows[at]["case_pack"]) for at in stores], amounts, left, since)
                for at, units in given.items():
                    shelves[at].owed[since] -= units
                    loads[at], left = loads[at] + units, left - units
                if any(shelves[at].owed[since] > TINY for at in leaving):
                    break
            for at in stores:
                send(at, day, shelves[depot].take(loads[at]))
                shelves[at].owed = defaultdict(
                    float,
                    {}
                    if cuts
                    else {since: units for since, units in shelves[at].owed.items() if units > TINY},
                )

        for at, shelf in enumerate(shelves):
            opening, wanted = shelf.on_hand, demand[at][day]
            shelf.take(wanted * shelf.row.get("freshest_share", 0), newest=True)
            shelf.take(wanted * (1 - shelf.row.get("freshest_share", 0)))
            closing = shelf.on_hand
            shelf.backorders += 0 if loses_sales or shelf.life < math.inf else wanted - (opening - closing)
            shelf.lots = [lot for lot in shelf.lots if lot[0] > day]
            shelf.days.append(
                {
                    "sold": opening - closing,
                    "opening": opening,
                    "ordered": ordered[at],
                    "thrown": closing - shelf.on_hand,
                }
            )
    return [shelf.days for shelf in shelves]
