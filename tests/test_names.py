import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_class_name_means_two_things():
    names = Counter(
        node.name
        for package in ("metamodel", "curves")
        for source in (ROOT / package).rglob("*.py")
        for node in ast.parse(source.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
