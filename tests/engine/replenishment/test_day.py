"""The simulator against the oracle, day for day, on random mixes of all features."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine.items import A_MONDAY, Rows, screen, supply_calendar
from fillpoint.engine.replenishment import (
    OPENING,
    ORDERED,
    SERVED,
    STRATEGIES,
    THROWN_AWAY,
    Policies,
    blank_review,
    decide_today,
    lines_of,
    play,
    ration,
    shelves_of,
    timetable_of,
)
from fillpoint.schemas.options import ModelOptions
from tests.support import oracle

DAYS = 90
FIGURES = {"sold": SERVED, "opening": OPENING, "ordered": ORDERED, "thrown": THROWN_AWAY}


def random_rows(random):
    """Three SKUs in three stores, each behind a depot or not."""

    def sometimes(chance, **columns):
        return columns if random.random() < chance else {}

    def weekdays():
        return " ".join(
            sorted(random.choice(oracle.NAMES, random.integers(1, 4), replace=False), key=oracle.NAMES.index)
        )

    def closure():
        first = random.integers(10, 60)
        return range(first, first + random.integers(1, 12))

    rows, terms = [], sometimes(0.4, supplier="V", min_order_value=float(random.choice([30, 150])))
    for sku in "XYZ":
        has_depot, unit = random.random() < 0.7, random.choice([1, 0.5])
        for store in ["A", "B", "C", "DC"][: 3 + has_depot]:
            scale = 4 if store == "DC" else 1
            row = {
                "store": store,
                "sku": sku,
                "unit_cost": 2.0,
                "demand_mean": 2.0 * scale,
                "demand_sd": 2.0 * scale,
            }
            row |= {
                "level": int(random.integers(-2, 25)) * scale,
                "case_pack": unit * random.choice([1, 2, 6]),
            }
            row |= {
                "lead_time_days": int(random.integers(0, 4) * scale),
                "review_days": int(random.integers(1, 8)),
            }
            row |= sometimes(0.5, delivery_days=weekdays(), review_days=1) | sometimes(
                0.2, order_days=weekdays(), review_days=1
            )
            row |= sometimes(
                0.2 * oracle.has_trucks(row),
                counts_working_days=1.0,
                lead_time_days=1.4 * random.integers(1, 8),
            )
            row |= sometimes(0.2, no_orders=closure()) | sometimes(0.2, no_deliveries=closure())
            row |= sometimes(
                0.4, shelf_life_days=int(random.integers(1, 15)), freshest_share=float(random.integers(2))
            )
            is_behind = has_depot and store != "DC"
            row |= {"supplied_by": "DC"} if is_behind else terms
            row |= sometimes(0.3 * ("supplier" not in row), strategy=random.choice(STRATEGIES), shelf=20.0)
            rows.append(row)
    return rows


def as_items(rows):
    def spans(days):
        return f"{A_MONDAY + days[0]} {A_MONDAY + days[-1]}" if days else ""

    closures = {
        column: [spans(row.get(name)) for row in rows]
        for column, name in (("closed_to_orders", "no_orders"), ("closed_to_deliveries", "no_deliveries"))
    }
    items = (
        pd.DataFrame(rows).drop(columns=["no_orders", "no_deliveries"], errors="ignore").assign(**closures)
    )
    return screen(items.rename(columns={"level": "reorder_level"}), ModelOptions())[0].assign(
        holding_cost=0.5, order_cycle_days=10.0
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_simulator_is_the_oracle_day_for_day(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random)
    items = as_items(rows)
    options = ModelOptions(
        shortages=random.choice(["lost", "backorder"]), depot_shortages=random.choice(["wait", "cut"])
    )
    shelves, lines = shelves_of(Rows(items), items["case_pack"].to_numpy(), options), lines_of(Rows(items))
    shelves["strategy"], shelves["fill_to"] = (
        [STRATEGIES.index(row.get("strategy", "nq")) for row in rows],
        20,
    )
    shelves["expiry_horizon"] = (
        (shelves["life"] > 0) * (shelves["freshest_share"] == 0) * random.choice([0, 4.5], len(rows))
    )
    shelves["rate"] = items["demand_mean"]
    for row, horizon in zip(rows, shelves["expiry_horizon"], strict=True):
        row |= {"expiry_horizon": horizon} if horizon else {}
    demand = random.poisson(2, (len(rows), DAYS)) * np.array(
        [[row["store"] != "DC" or seed % 3 == 0] for row in rows]
    )
    # Goods that overtake each other on the way from a depot are taken to arrive in order of age.
    delays = (
        random.integers(0, 4, demand.shape)
        * (seed % 2)
        * ((shelves["depot"] < 0) | (shelves["life"] == 0))[:, None]
    )
    timetable = timetable_of(supply_calendar(Rows(items)), A_MONDAY, DAYS)
    timetable = timetable._replace(lead_days=(timetable.lead_days + delays).astype(np.int16))
    levels = items["reorder_level"].to_numpy(float)
    ours = play(
        shelves, timetable, Policies(levels[None], np.zeros(DAYS, int), lines[None]), demand, np.arange(DAYS)
    )

    def purchase(positions):
        """The rule for purchase orders has tests of its own. Here it must be asked the right question."""
        buyers = np.flatnonzero(shelves["order"] >= 0)
        asked = blank_review(len(buyers))._replace(
            is_due=np.isin(buyers, list(positions)),
            level=levels[buyers],
            position=np.array([positions.get(at, 0.0) for at in buyers], float),
        )
        return dict(
            zip(
                buyers,
                decide_today(shelves[buyers], lines[buyers], asked, np.zeros(len(buyers)))[0].ordered,
                strict=True,
            )
        )

    def share(orders, stock):
        stores = sorted(orders, key=lambda at: rows[at]["store"])
        position, ordered = np.array([orders[at] for at in stores], float).T.copy()
        ration(lines[stores], position, ordered, float(stock), shipped := np.zeros(len(stores)))
        return dict(zip(stores, shipped, strict=True))

    rules = {
        "loses_sales": options.shortages == "lost",
        "cuts": options.depot_shortages == "cut",
        "ration": share,
    }
    theirs = oracle.play(
        rows, demand.tolist(), delays=delays, purchase=purchase if "supplier" in items else None, **rules
    )
    expected = np.array([[[day[name] for name in FIGURES] for day in days] for days in theirs])
    assert expected[..., 0].sum() > 0
    np.testing.assert_allclose(ours[..., list(FIGURES.values())], expected, atol=1e-6)
