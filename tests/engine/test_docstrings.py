import doctest

import pytest

from fillpoint.engine import _items, _orders, _results, _sales


@pytest.mark.parametrize("module", [_items, _orders, _results, _sales])
def test_the_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0
