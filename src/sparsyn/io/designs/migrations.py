"""Bring the variables of an older saved design up to the present format.

Each step also says which of that release's claims may have been false. Those are corrected on
loading, where the same fault in a file of the present format makes it fail the check.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sparsyn.check.certificate import MATRIX_FIELDS
from sparsyn.io.designs.records import Fields
from sparsyn.io.designs.specifications import RATIO
from sparsyn.io.formats.values import resolved

VERSION = 3
_UNASKED = re.compile(r"signal_names|caveats|approximants|\w+_error")
_OUTCOME = {
    *("format", "version", "checksum", "status", "method", "reason", "seconds", "achieved", "mode"),
    *("K", "realization", "nearest_miss", "cases", "bound", "sparse_certificate", *MATRIX_FIELDS),
}


@dataclass(frozen=True)
class Migrated:
    fields: Fields
    doubt_figures: bool = False
    """A figure that is stated as achieved may be wrong."""
    doubt_certificates: bool = False
    """A certificate may be missing, or be for another realization of the same loop."""
    doubt_impossible: bool = False


def migrated(fields: Fields) -> Migrated:
    saved = Migrated(fields)
    for step in _STEPS[int(fields.number("version")) - 1 :]:
        saved = step(saved)
    return saved


def specification_as_saved(fields: Fields) -> dict[str, Any]:
    """The variables that say what was asked, as their own release spelled them, less any names."""
    return _unnamed({name: fields.value(name) for name in fields.variables.keys() - _OUTCOME})


def _unnamed(value: Any) -> Any:
    if isinstance(value := resolved(value), dict):
        return {
            name: _unnamed(item) for name, item in value.items() if not _UNASKED.fullmatch(name)
        }
    return list(map(_unnamed, value)) if isinstance(value, list) else value


def _from_version_1(saved: Migrated) -> Migrated:
    """Version 1 measured in plain doubles, and could call a gain solved with no certificate."""
    return replace(saved, doubt_figures=True, doubt_certificates="P" not in saved.fields)


def _from_version_2(saved: Migrated) -> Migrated:
    """Version 2 saved a realization, which could be wrong, beside a weight's two polynomials.

    It also called some PIs impossible without proof.
    """
    fields, weighted = saved.fields, False
    variables = dict(fields.variables)
    for group in {"objectives", "requirements"} & variables.keys():
        goals = fields.structs(group)
        variables[group] = list(map(_with_pair_alone, goals))
        weighted |= any("weight" in goal for goal in goals)
    return Migrated(
        _with_decay_in_objective(Fields(variables)),
        saved.doubt_figures or weighted,
        saved.doubt_certificates or weighted,
        doubt_impossible=True,
    )


def _with_pair_alone(goal: Fields) -> dict[str, Any]:
    weight = goal.value("weight") if "weight" in goal else None
    if not (isinstance(weight, dict) and all(name in weight for name in RATIO)):
        return goal.variables
    return goal.variables | {"weight": {name: weight[name] for name in RATIO}}


def _with_decay_in_objective(fields: Fields) -> Fields:
    """An objective of ``H2()`` or ``Hinf()`` left `decay` to a last case of its own."""
    if not ("objectives" in fields and "cases" in fields and fields.number("decay")):
        return fields
    goals, cases = fields.structs("objectives"), fields.structs("cases")
    if len(goals) != 1 or goals[0].text("goal") not in ("h2", "hinf"):
        return fields
    if {"w", "z", "weight", "plant"} & goals[0].variables.keys():
        return fields
    # Picking every channel asks for the same, and keeps the case that its certificate is for.
    if any("slack" in case or "P" not in case for case in cases):
        return Fields(fields.variables | {"objectives": [goals[0].variables | {"w": "::"}]})
    count = 2 + len(fields.structs("requirements") if "requirements" in fields else [])
    whole, joined = len(cases) - len(cases) % count, []
    for start in range(0, whole, count):
        norm, *others, decay = (case.variables for case in cases[start : start + count])
        proof = {
            f"P_decay{rest}": decay[f"P{rest}"] for rest in ("", "_rest") if f"P{rest}" in decay
        }
        joined += [norm | proof, *others]
    return Fields(fields.variables | {"cases": joined + [each.variables for each in cases[whole:]]})


_STEPS: tuple[Callable[[Migrated], Migrated], ...] = (_from_version_1, _from_version_2)
