"""When a fixed mode proves a whole specification impossible.

A controller that meets it must stabilize each goal's plant, and the user's in every variant. So it
is enough that one of those has a mode that no controller with the structure can move, and that is
unstable, or less damped than a goal asks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification


@dataclass(frozen=True)
class Impossible:
    """A pole of every allowed loop that is unstable, or slower or less damped than is asked."""

    pole: complex
    reason: str


def impossibility(
    specification: Specification,
    fixed_mode: Callable[[Problem], Impossible | None],
    mapped: Callable[[Any, Any], Iterable[Impossible | None]] = starmap,
) -> Impossible | None:
    """`fixed_mode` searches one problem, and returns a mode only if `fixed_modes` proves it.

    `mapped` does what `starmap` does. It may have workers search side by side.
    """
    problems, settings = zip(*_must_be_stabilized(specification), strict=True)
    for mode, setting in zip(mapped(fixed_mode, list(zip(problems))), settings, strict=True):
        if mode is not None:
            reason = ", ".join([*setting, mode.reason[0].lower() + mode.reason[1:]])
            return Impossible(mode.pole, reason[0].upper() + reason[1:])
    if (necessary := specification.form._necessary(specification.problem)) is not None:
        mode = fixed_mode(necessary.problem)
        if mode is not None and mode.pole == necessary.problem.first.discrete:
            return Impossible(mode.pole, necessary.reason)
    return None


def _must_be_stabilized(specification: Specification) -> Iterator[tuple[Problem, list[str]]]:
    """Each problem, with the words that say where it arises."""
    own = specification.problem
    own = own.stabilization() if own.objective == "damping" else own
    others = {id(goal.plant): goal for goal in reversed(specification.goals)}
    damped = [
        (goal, limit)
        for index, goal in enumerate(specification.goals)
        if goal.measure == "damping"
        and goal.plant is None
        and (limit := specification.limit_of(index))
    ]
    for variant in specification.variants:
        problem, setting = own, specification.described(variant)
        for variation, each in zip(specification.variations, variant, strict=True):
            problem = variation.weakened(problem, each)
        yield problem, setting
        for goal, limit in damped:
            yield goal._settled(replace(problem, objective="damping", gamma=limit)), setting
    for goal in reversed(others.values()):
        if goal.plant is not None and goal.plant is not own.plant:
            untied = (
                replace(own.structure, basis=None) if specification.variations else own.structure
            )
            yield (
                replace(own, plant=goal.plant, structure=untied, decay=0.0),
                [f"on the plant of {goal!r}"],
            )
