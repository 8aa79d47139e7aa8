"""Forecasts, stock histories, closures, terms and price lists whose rows are not what they seem.

All are synthetic.
"""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import plan
from fillpoint.engine.partitions import InlinePool, join_frames
from fillpoint.engine.planning import read_inputs
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import RefreshOptions
from tests.support.chains import day, items_for, sales_of, steady_sales

SALES = sales_of(steady_sales(6, 70, 8.0))
ITEMS = items_for(SALES, supplier=["Nord", "Sud"] * 3)
KNOWN = ITEMS.assign(demand_mean=10, demand_sd=3)


def read(tables, **options):
    checked = RefreshOptions.checked(target=0.95, **options)
    return read_inputs(FrameTables(InlinePool(), checked, {"sales": SALES, "items": ITEMS} | tables), checked)


def planned(items=KNOWN, **more):
    return plan(None, items, target=0.95, as_of=day(0), **more)


def forecast(**columns):
    return pd.DataFrame({"sku": "0000", "start": day(0), "end": day(27)} | columns)


@pytest.mark.parametrize(
    "rows",
    [
        forecast(Klant=["Winkel", "Web"], quantity=[280, 560]),
        forecast(Erstellt=["14.12.2023", "16.11.2023"], quantity=[840, 336]),
        forecast(Versione=["v10", "v9"], quantity=[840, 336]),
        forecast(Kunde=[*"abab"], Stand=["2023-11"] * 2 + ["2023-12"] * 2, quantity=[9, 9, 280, 560]),
        forecast(sku="[0000] Thé", quantity=[840, 840]),
    ],
)
@pytest.mark.parametrize("partitions", [1, 3])
def test_forecasts_add_up_over_customers_and_the_latest_version_counts(rows, partitions):
    made = planned(forecasts=rows, partitions=partitions)
    assert made.policy["demand_mean"].tolist() == pytest.approx([30, 10, 10, 10, 10, 10])
    assert made.exceptions.empty


@pytest.mark.parametrize("header", ["Skenaario", "Version"])
def test_forecasts_of_several_scenarios_stop_the_run(header):
    rows = forecast(**{header: ["matala", "perus"]}, quantity=[280, 840])
    with pytest.raises(InputError, match=f"--where forecasts.{header}="):
        planned(forecasts=rows)
    assert planned(forecasts=rows, where=[f"forecasts.{header}=perus"]).policy["demand_mean"][
        0
    ] == pytest.approx(30)


CLOSING = ITEMS[["sku"]].merge(pd.DataFrame({"date": pd.date_range(day(0), day(69))}), how="cross")
CLOSING["on_hand"] = np.random.default_rng(0).integers(0, 50, len(CLOSING))
MORNING = CLOSING.assign(on_hand=99)


def at(rows, hour):
    return rows.assign(date=rows["date"] + pd.Timedelta(hours=hour))


def by_date(*frames, **order):
    return pd.concat(frames).sort_values("date", kind="stable", **order)


HISTORIES = {
    "stamps in any order": pd.concat([at(CLOSING, 17), at(MORNING, 8)]).sample(frac=1, random_state=0),
    "stamps as text": pd.concat([at(CLOSING, 17), at(MORNING, 8)]).assign(
        date=lambda own: own["date"].dt.strftime("%m/%d/%Y %I:%M %p")
    ),
    "a column for the time": pd.concat([CLOSING.assign(Kello="17:05"), MORNING.assign(Kello="9:30")]),
    "oldest first": by_date(MORNING, CLOSING),
    "newest first, with vouchers": by_date(MORNING, CLOSING)[::-1].assign(
        Tosite=lambda own: "T" + np.arange(len(own)).astype(str)
    ),
    "bins": pd.concat(
        [
            CLOSING.assign(Emplacement="a", on_hand=CLOSING["on_hand"] - 3),
            CLOSING.assign(Emplacement="b", on_hand=3),
        ]
    ),
}


def assert_closing_stock(history, **options):
    found = join_frames(read({"stock_history": history}, partitions=2, **options).stock_history.fetch())
    assert found.sort_values(["sku", "date"])["on_hand"].tolist() == CLOSING["on_hand"].tolist()


@pytest.mark.parametrize("name", HISTORIES)
def test_a_stock_history_gives_each_days_closing_stock(name):
    assert_closing_stock(HISTORIES[name])


def test_a_stock_history_with_states_stops_the_run():
    history = by_date(CLOSING.assign(Stan="dobry"), CLOSING[:140].assign(Stan="uszkodzony", on_hand=3))
    with pytest.raises(InputError, match=r"--where stock_history\.Stan=dobry"):
        read({"stock_history": history})
    assert_closing_stock(history, where=["stock_history.Stan=dobry"])


def test_a_closure_is_not_taken_for_everybodys_in_silence():
    closures = pd.DataFrame({"Usine": ["NORD."], "start": day(3), "end": day(30)})
    with pytest.raises(InputError, match=r"--columns closures\.supplier=Usine"):
        planned(closures=closures)
    levels = planned(closures=closures, columns={"closures.supplier": "Usine"}).policy["reorder_level"]
    assert (levels > 250).tolist() == [True, False] * 3
    warnings = planned(closures=closures.assign(Usine="Noël")).summary.warnings
    assert any("each row holds for all. If 'Usine'" in warning for warning in warnings)


def test_a_month_as_an_end_is_its_last_day():
    by_month, by_day = (
        planned(closures=pd.DataFrame({"supplier": ["Nord"], "start": day(3), "end": end})).policy
        for end in ("janv. 2024", "2024-01-31")
    )
    pd.testing.assert_frame_equal(by_month, by_day)
    assert by_day["reorder_level"][0] > 250


def test_a_table_of_which_nothing_is_used_is_named():
    tables = {
        "suppliers": pd.DataFrame({"supplier": ["Nord"], "Franco de port": 900}),
        "links": pd.DataFrame({"sku": ["kit"], "counts_as": "0000"}),
        "forecasts": forecast(quantity=[1])[:0],
    }
    warnings = read(tables).warnings
    assert sum("nothing of it is used" in warning for warning in warnings) == 3
    assert any("'Franco de port'" in warning for warning in warnings)


def test_terms_of_several_years_stop_the_run():
    terms = pd.DataFrame(
        {"supplier": "Nord", "Gültig ab": ["2022-01-01", "2023-01-01"], "min_order_value": [100, 900]}
    )
    with pytest.raises(InputError, match="Gültig ab"):
        planned(suppliers=terms)


def test_the_contract_in_force_counts_and_the_item_outlives_it():
    ended = KNOWN[:2].assign(supplier="Old", lead_time_days=[35, 3], end_date=[day(-1), day(5)])
    price_list = pd.concat([ended, KNOWN])
    usual = planned().policy["reorder_level"].tolist()
    made = planned(price_list)
    assert made.policy["reorder_level"].tolist() == usual
    assert made.policy["supplier"][:2].tolist() == ["Nord", "Old"]
    foreign = price_list.rename(columns={"end_date": "Geldig tot"})
    with pytest.raises(InputError, match=r"items\.end_date=Geldig tot"):
        planned(foreign)
    assert planned(foreign, where=["items.Geldig tot="]).policy["reorder_level"].tolist() == usual


def test_a_flag_in_an_unknown_language_is_named():
    warnings = planned(KNOWN.assign(Käytössä=[1, 1, 1, 1, 1, 0])).summary.warnings
    assert any("--where 'items.Käytössä=1'" in warning for warning in warnings)
