"""Imports run one way, as the manual's table of packages says."""

import ast
import re
from graphlib import TopologicalSorter

from dn_tools.checkout import ROOT

PACKAGE = ROOT / "sw/digital_neuron"


def module_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """The modules that each one imports, in functions and for types too."""
    paths = {module_of(path): path for path in PACKAGE.rglob("*.py") if path.stem[:2] != "__"}
    paths |= {module_of(path): path for path in PACKAGE.glob("*/**/__init__.py")}
    found = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("digital_neuron"):
                source = node.module.partition(".")[2]
                names = (f"{source}.{each.name}".lstrip(".") for each in node.names)
                found[module] |= {name if name in paths else source for name in names} - {""}
    return found


def test_no_module_imports_itself_by_any_route():
    assert len(list(TopologicalSorter(imports()).static_order())) > 100


def test_each_package_imports_only_those_above_it_in_the_manual():
    table = (ROOT / "docs/design/compiler.md").read_text().split("## The packages")[1]
    order = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M)))
    found = imports()
    assert sorted(order) == sorted({module.split(".")[0] for module in found})

    def rank(module):
        return order.index(module.split(".")[0])

    assert [(a, b) for a, others in found.items() for b in others if rank(b) > rank(a)] == []


def test_only_the_public_module_lies_loose():
    loose = {path.name for path in PACKAGE.glob("*.py")}
    assert loose == {"__init__.py", "__main__.py", "litex_core.py"}
