"""The packages import one way, in the order of docs/architecture.md."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter

from paths import ROOT


@cache
def imports():
    """For each module of the package, the modules of the package that it imports."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in (ROOT / "ccbm_fd").rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        statements = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        named = {
            name
            for n in statements
            for name in (n.module, *(f"{n.module}.{a.name}" for a in n.names))
        }
        graph[module] = named & paths.keys()
    return graph


def test_no_package_imports_from_a_later_one():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## ")[0]
    layers = ["__init__", *re.findall(r"^\| `(\w+)`", table, re.MULTILINE), "__main__"]

    def layer(module):
        return layers.index(module.split(".")[1])

    assert [
        (m, other) for m, others in imports().items() for other in others if layer(other) > layer(m)
    ] == []


def test_there_is_no_import_cycle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100
