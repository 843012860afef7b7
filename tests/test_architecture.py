"""Imports run one way, and the library is light to import."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import sparsyn

ROOT = Path(sparsyn.__file__).parent
CORE = {"model", "sdp", "check", "analysis", "methods", "top"}
MAY_IMPORT = {
    "model": set(),
    "sdp": set(),
    "check": {"model"},
    "analysis": {"model", "check"},
    "methods": {"model", "sdp", "check", "analysis"},
    "top": CORE,
    "examples": CORE,
    "links": CORE,
    "io": CORE,
    "report": CORE | {"io", "links"},
    "paper": CORE | {"io", "report"},
    "cli": CORE | {"examples", "links", "io", "report", "paper"},
}
MODULES = {
    ".".join(("sparsyn", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
    if path.parent != ROOT or not path.stem.startswith("__")
}


def layer(module):
    parts = MODULES[module].relative_to(ROOT).parts
    return parts[0] if len(parts) > 1 else "top"


def imports(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {name if name in MODULES else node.module for name in inner}
    return names & set(MODULES)


def test_each_layer_imports_only_those_below():
    wrong = [
        (module, imported)
        for module in MODULES
        for imported in imports(module)
        if layer(imported) not in MAY_IMPORT[layer(module)] | {layer(module)}
    ]
    assert wrong == []


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_every_public_name_loads():
    assert all(getattr(sparsyn, name) for name in dir(sparsyn))


def test_designing_loads_no_plotting_or_command_line_library():
    script = (
        "import sys, sparsyn; sparsyn.synthesize(sparsyn.Plant(1, 1));"
        "print(*{'matplotlib', 'typer', 'rich', 'control', 'cvxpy', 'slycot'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == ""
