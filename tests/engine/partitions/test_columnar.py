import pickle

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine.items import Rows, Waits
from fillpoint.schemas.tables import ITEMS

FRAME = pd.DataFrame(
    {
        "store": ["a", "a", "b"],
        "sku": ["x", "y", "x"],
        "unit_cost": [2, 3, 4],
        "price": pd.array([5.0, None, 6.0], "Float64"),
        "supplier": ["near", None, "far"],
        "is_depot": [True, None, False],
    },
    index=[7, 8, 9],
)


def test_a_column_has_its_type_and_its_blank_whether_or_not_it_is_there():
    rows = Rows(FRAME)
    assert rows.unit_cost.dtype == np.float64
    assert rows.selling_price.tolist() == [5, 3, 6]
    assert rows.supplier.tolist() == ["near", "", "far"]
    assert rows.is_depot.tolist() == [True, False, False]
    assert (rows.group.tolist(), rows.event_factor.tolist()) == ([""] * 3, [1] * 3)
    assert np.isnan(rows.min_level).all()


def test_rows_cannot_be_changed_in_place_or_under_a_wrong_name():
    rows = Rows(FRAME).changed(min_level=1.0)
    rows.min_level[0], rows.sku[0] = 9, "z"
    assert (rows.min_level[0], rows.sku[0]) == (1, "x")
    with pytest.raises(AttributeError, match="frozen"):
        rows.min_level = np.zeros(3)
    with pytest.raises(TypeError, match="no column min_levle"):
        rows.changed(min_levle=1.0)


def test_a_part_comes_and_goes_whole():
    rows = Rows(FRAME).changed(wait_chance=0.5, wait_sd_days=1.0)
    assert (Rows(FRAME).has(Waits), rows.has(Waits)) == (False, True)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(rows.without(Waits))).to_frame(), FRAME)


def test_rows_are_matched_by_key_and_blank_without_a_match():
    found = Rows(FRAME).matching(pd.DataFrame({"store": ["b", "b", "a"], "sku": ["x", "y", "x"]}))
    np.testing.assert_array_equal(found.unit_cost, [4, np.nan, 2])
    assert found.supplier.tolist() == ["far", "", "near"]


def test_a_figure_may_differ_by_day_of_the_week():
    daily = np.arange(21.0).reshape(3, 7)
    rows = Rows(FRAME).changed(demand_mean=daily)[1:]
    assert rows.index.tolist() == [8, 9]
    assert (rows.by_day(Rows.demand_mean) == daily[1:]).all()
    assert (rows.on_day(3).demand_mean == daily[1:, 3]).all()
    assert (rows.for_the_week().by_day(Rows.demand_mean) == daily[1:, :1]).all()


def test_every_item_column_that_passes_the_reader_is_declared():
    assert [name for name in ITEMS.names if not hasattr(Rows, name)] == ["price_unit", "currency"]
