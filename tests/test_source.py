"""Rules of the source that neither the linter nor the type check can see."""

import ast
from collections import Counter

from fillpoint.engine.review import BEFORE_COLUMNS
from tests.support.outside_data import ROOT

NODES = {
    path.relative_to(ROOT): list(ast.walk(ast.parse(path.read_text())))
    for part in ("engine", "flows", "schemas")
    for path in (ROOT / part).rglob("*.py")
}


def test_only_the_item_models_see_their_records():
    seen = [
        (str(path), node.lineno)
        for path, nodes in NODES.items()
        for node in nodes
        if isinstance(node, ast.Attribute) and node.attr == "records" and "model" in ast.unparse(node.value)
        if path.parts[:2] != ("engine", "models")
    ]
    assert seen == []


def test_every_column_that_is_fetched_by_name_is_named_elsewhere_too():
    """A missing column reads as blank, so a misspelt name would go unseen."""
    fetched, named = Counter(), Counter()
    for node in (node for nodes in NODES.values() for node in nodes):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("numbers", "labels", "has_label"):
            fetched.update(name.value for name in node.args[1:2] if isinstance(name, ast.Constant))
        named.update([node.value] if isinstance(node, ast.Constant) else [getattr(node, "arg", None)])
    assert len(fetched) > 50
    # The worklist puts `was_` before the names of last week's columns.
    known = set(named - fetched) | {f"was_{name}" for name in BEFORE_COLUMNS}
    assert set(fetched) - known == set()
