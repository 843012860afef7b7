"""What was released keeps working: its interface, a user's own method, and a batch folder.

`compatibility/interface.txt` has a line for each name, parameter and flag, with the facts that a
program may rely on. Nothing may go from it. This file, run as a script, prints today's lines.
"""

import inspect
import re
import runpy
import shutil
from dataclasses import is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

import networkx as nx
import typer

import sparsyn
from sparsyn.cli.app import app

SAMPLES = Path(__file__).parent / "compatibility"
MODULES = ("", ".examples", ".goals", ".io", ".methods", ".paper", ".report")
PLANT = sparsyn.Plant([[1, 2], [0, -1]], [[1, 0], [0, 1]])
APART = sparsyn.Structure.from_graph(nx.empty_graph(2))


def parameters(label, function):
    yield label, []
    listed = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(listed):
        facts = {
            f"position {position}": each.kind <= each.VAR_POSITIONAL,
            "keyword": each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY),
            "any number": each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD),
            f"default {each.default!r}": each.default is not each.empty,
        }
        yield f"{label}({each.name})", [fact for fact, holds in facts.items() if holds]


def attributes(label, owner, words):
    """Only those that the manual names are public."""
    for name in sorted(words & {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}):
        value = inspect.getattr_static(owner, name, None)
        if inspect.isfunction(value) or isinstance(value, classmethod):
            yield from parameters(f"{label}.{name}", getattr(owner, name))
        else:
            yield f"{label}.{name}", []


def names(words):
    for module in (import_module(f"sparsyn{suffix}") for suffix in MODULES):
        for name in module.__all__:
            label, value = f"{module.__name__}.{name}", getattr(module, name)
            yield label, []
            if name in ("Design", "Structure"):  # Users do not call their constructors.
                continue
            if inspect.isfunction(value) or is_dataclass(value) or name in ("Plant", "Polytope"):
                yield from parameters(label, value)
            if module is sparsyn.methods:
                yield label, [f"named {value.name}"]
    yield from (
        (f"sparsyn.Status.{each.name}", [f"equals {each.value}"]) for each in sparsyn.Status
    )
    design = sparsyn.synthesize(PLANT, APART, objective="h2", method="block-diagonal")
    yield from parameters("law", design.laws()[0])
    for label, owner in {
        "plant": PLANT,
        "polytope": sparsyn.Polytope([PLANT, PLANT]),
        "structure": APART,
        "design": design,
        "certificate": design.certificate,
        "law": design.laws()[0],
        "realization": design.realization,
        "result": design.results[0],
        "response": sparsyn.simulate(design, 1, x0=1),
        "row": sparsyn.compare(PLANT, APART, methods=["block-diagonal"])[0],
        "point": sparsyn.link_curve(PLANT, APART, objective="h2", steps=1)[0],
        "outcome": sparsyn.batch([None])[0],
    }.items():
        yield from attributes(label, owner, words)


def flags():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        label = f"$ sparsyn {name}".strip()
        yield label, []
        for position, each in enumerate(command.params):
            facts = {
                "switch": getattr(each, "is_flag", False),
                "any number": each.multiple or each.nargs == -1,
                f"default {each.default!r}": not each.required,
            }
            spelled = each.opts + each.secondary_opts
            for flag in spelled if each.param_type_name == "option" else [f"#{position}"]:
                yield f"{label} ({flag})", [fact for fact, holds in facts.items() if holds]


@cache
def released():
    lines = (SAMPLES / "interface.txt").read_text(encoding="utf-8").splitlines()
    return {label: set(facts) for label, *facts in (line.split(" | ") for line in lines)}


@cache
def present():
    pages = (Path(sparsyn.__file__).parents[2] / "docs").glob("*.md")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    code = " ".join(re.findall(r"```.*?```|`.*?`", manual, re.S))
    words = set(re.findall(r"\b[A-Za-z]\w*", code))
    words |= {label.partition("(")[0].rpartition(".")[2] for label in released()}
    return dict([*names(words), *flags()])


def test_no_name_parameter_default_or_flag_has_gone():
    assert [label for label in released() if label not in present()] == []
    lost = {label: facts - set(present()[label]) for label, facts in released().items()}
    assert {label: facts for label, facts in lost.items() if facts} == {}


def test_every_new_parameter_is_optional():
    for label, facts in present().items():
        if label not in released() and label.partition("(")[0].strip() in released():
            assert any(fact.startswith(("default", "any number")) for fact in facts), label


def test_a_method_written_for_the_first_release_runs():
    method = runpy.run_path(str(SAMPLES / "own_method.py"))["Diagonal"]()
    design = sparsyn.synthesize(PLANT, APART, method=method)
    assert design.solved and design.method == "diagonal" and design.certificate.P[0, 1] == 0


def run_batch(folder):
    options = {"plant": PLANT, "structure": APART, "objective": "h2"}
    problems = {
        "defaults": PLANT,
        "clique": {**options, "method": "clique", "decay": 0.5},
        "options": {**options, "method": sparsyn.methods.Descent(), "seed": 3, "time_limit": 60},
    }
    return sparsyn.batch(problems, folder, jobs=1)


def test_a_batch_folder_of_the_first_release_is_reused(tmp_path):
    folder = shutil.copytree(SAMPLES / "batch", tmp_path / "batch")
    outcomes = run_batch(folder)
    assert [(each.status, each.reused) for each in outcomes] == [("solved", True)] * 3
    assert {each.file for each in outcomes} == set(folder.iterdir())


def test_a_batch_folder_of_the_second_release_is_reused(tmp_path):
    folder, lag = (
        shutil.copytree(SAMPLES / "batch-2", tmp_path / "batch"),
        sparsyn.Plant.from_system(([1], [3, 1])),
    )
    goals = sparsyn.goals
    tuned = {
        "objective": goals.Sensitivity(weight=([1], [1, 0.1])),
        "require": goals.Effort(below=2),
    }
    problems = {
        "pi": {"plant": lag, "controller": sparsyn.PI(), **tuned},
        "h2": {"plant": lag.sampled(0.5), "objective": goals.H2()},
    }
    outcomes = sparsyn.batch(problems, folder, jobs=1)
    assert [(each.status, each.reused) for each in outcomes] == [("solved", True)] * 2


if __name__ == "__main__":
    for label, facts in present().items():
        print(label, *facts, sep=" | ")
