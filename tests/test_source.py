"""Rules of the source that neither the linter nor the type check can see."""

import ast
from collections import Counter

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


def test_columns_are_fetched_by_name_only_at_the_edges_and_are_named_elsewhere_too():
    """A missing column reads as blank, so a misspelt name would go unseen. `Rows` has no such risk."""
    fetched, named, places = Counter(), Counter(), set()
    for path, nodes in NODES.items():
        for node in nodes:
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("numbers", "labels", "has_label"):
                fetched.update(name.value for name in node.args[1:2] if isinstance(name, ast.Constant))
                places.add(path.parts[1])
            named.update([node.value] if isinstance(node, ast.Constant) else [getattr(node, "arg", None)])
    assert 20 < fetched.total() <= 150
    assert not places & {"allocation", "forecasting", "models", "planning", "replenishment", "simulation"}
    assert set(fetched) <= set(named - fetched)


def test_no_docstring_says_a_sentence_twice():
    for path, nodes in NODES.items():
        for node in nodes:
            if isinstance(node, ast.FunctionDef) and (text := ast.get_docstring(node)):
                sentences = [own for own in " ".join(text.split()).split(". ") if len(own) > 30]
                assert len({own.rstrip(".") for own in sentences}) == len(sentences), (path, node.name)
