"""Imports run one way, and the library is light to import."""

import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import sparsyn

ROOT = Path(sparsyn.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
ENGINE = {"model", "check", "analysis", "engine"}
METHODS = ENGINE | {"sdp", "descent", "lmi", "large", "methods"}
CORE = METHODS | {"results", "synthesis"}
MAY_IMPORT = {
    "model": set(),
    "sdp": {"model", "check"},
    "check": {"model"},
    "analysis": {"model", "check"},
    "engine": ENGINE,
    "descent": ENGINE,
    "lmi": ENGINE | {"sdp", "descent"},
    "large": ENGINE | {"sdp", "lmi"},
    "methods": METHODS,
    "results": {"model", "check", "analysis"},
    "synthesis": CORE,
    "goals.py": {"model"},
    "blocks.py": {"model"},
    "examples": {"model"},
    "io": CORE,
    "parallel": CORE | {"io"},
    "report": CORE | {"io"},
    "paper": CORE | {"io", "parallel", "report"},
    "cli": CORE | {"examples", "io", "parallel", "report", "paper"},
}
# Folders within a layer, and what they must do without.
MAY_NOT_IMPORT = {
    "sparsyn.sdp.dense": ("sparsyn.sdp.conic",),
    "sparsyn.sdp.conic": ("sparsyn.sdp.dense",),
}
SDP_MAY_IMPORT = (
    "sparsyn.model.matrices",
    "sparsyn.check.definiteness",
    "sparsyn.model.enclosure",
    "sparsyn.check.infeasible",
    "sparsyn.check.refutation",
)
FORMATS_MAY_IMPORT = (
    "sparsyn.io.formats",
    "sparsyn.model.errors",
    "sparsyn.model.matrices",
    "sparsyn.model.processes",
)
MODULES = {
    ".".join(("sparsyn", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
    if path.parent != ROOT or not path.stem.startswith("__")
}


def layer(module):
    return MODULES[module].relative_to(ROOT).parts[0]


@cache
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


def test_the_solvers_are_apart_and_formats_know_no_control_theory():
    for module in MODULES:
        package = module.rpartition(".")[0]
        for imported in imports(module):
            assert not imported.startswith(MAY_NOT_IMPORT.get(package, ())), module
            assert package != "sparsyn.io.formats" or imported.startswith(FORMATS_MAY_IMPORT)
            assert layer(module) != "sdp" or layer(imported) == "sdp" or imported in SDP_MAY_IMPORT


def test_methods_holds_only_methods():
    homes = {getattr(sparsyn.methods, name).__module__ for name in sparsyn.methods.__all__}
    assert {module for module in MODULES if module.startswith("sparsyn.methods.")} == homes


def test_each_folder_says_what_it_is_for():
    folders = {path.parent for path in ROOT.rglob("*.py")}
    sources = ((folder / "__init__.py").read_text(encoding="utf-8") for folder in folders)
    assert all(ast.get_docstring(ast.parse(source)) for source in sources)


def test_only_the_check_makes_a_verdict():
    makers = [name for name, path in MODULES.items() if b" Passed(" in path.read_bytes()]
    assert makers == ["sparsyn.check.verdict"]
    makers = [name for name, path in MODULES.items() if b"Infeasible(" in path.read_bytes()]
    assert makers == ["sparsyn.check.infeasible"]


def test_the_manual_counts_the_lines_that_must_be_trusted():
    def lines(paths):
        return sum(len(path.read_bytes().splitlines()) for path in paths)

    page = (DOCS / "architecture.md").read_text(encoding="utf-8")
    core, listed = set((ROOT / "check").glob("*.py")), {ROOT / "check/__init__.py"}
    assert lines(core) < int(re.search(r"under ([\d,]+) lines", page)[1].replace(",", ""))
    for files, most in re.findall(r"\| (`.*`) \| (\d+) \|$", page, re.M):
        paths = {ROOT / name for name in re.findall(r"`(.*?)`", files)}
        assert lines(paths) <= int(most), files
        listed |= paths
    assert core <= listed


def test_the_manual_names_only_files_that_exist():
    for page in DOCS.glob("*.md"):
        for name in re.findall(r"`(\w+/[\w/]+(?:\.py|/))`", page.read_text(encoding="utf-8")):
            assert (ROOT / name).exists() or (DOCS.parent / name).exists(), (page.name, name)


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
