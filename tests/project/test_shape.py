"""What import-linter cannot hold: no cycle between any two modules, and one meaning for a name."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
TREES = {
    ".".join(("gridsteer", *path.relative_to(ROOT).with_suffix("").parts))
    .replace(".app", "", folder == "app")
    .removesuffix(".__init__"): ast.parse(path.read_text("utf-8"))
    for folder in ("app", "agent", "grid", "scenarios", "sim", "wire")
    for path in (ROOT / folder).rglob("*.py")
}


def test_no_modules_import_each_other():
    graph = {
        module: {
            full if (full := f"{node.module}.{alias.name}") in TREES else node.module
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        for module, tree in TREES.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(TREES)


def test_no_scripts_of_the_page_import_each_other():
    scripts = (ROOT / "app/console/static").glob("*.js")
    graph = {k.name: re.findall(r'from "\./(.+)";', k.read_text("utf-8")) for k in scripts}
    assert graph["main.js"] and set(TopologicalSorter(graph).static_order()) == set(graph)


def test_no_class_name_is_used_twice():
    classes = (
        node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []
