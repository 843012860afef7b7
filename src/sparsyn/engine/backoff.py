"""Step back from an optimum that only an unusable gain attains."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from sparsyn.engine.proposal import WORTHWHILE, Candidate
from sparsyn.engine.runaway import runaway
from sparsyn.model.matrices import largest_entry
from sparsyn.model.problem import Problem

# In scaled units.
_ENORMOUS = 1e6


def bound_of(candidate: Candidate) -> float:
    certificate = candidate.certificate
    return 0.0 if certificate is None or certificate.bound is None else certificate.bound


def backed_off(problem: Problem, ascending: Iterator[Candidate]) -> Iterator[Candidate]:
    """The same candidates, ordered by bound, less those whose last digits cost a tenfold gain."""
    if problem.objective == "stabilize":
        yield from ascending
        return
    near: list[Candidate] = []
    for candidate in ascending:
        if near and bound_of(candidate) > bound_of(near[0]) * (1 + _window(near)):
            ascending = chain([candidate], ascending)
            break
        near.append(candidate)
    if len(near) > 1 and (note := runaway(problem, near[0].K, near[-1].K)):
        yield from (replace(each, note=note) for each in chain(near[-1:], ascending))
    else:
        yield from chain(near, ascending)


def _window(near: list[Candidate]) -> float:
    """The share of the bound to give up: little, unless the gain is still enormous."""
    return WORTHWHILE * (0.9 if largest_entry(near[-1].K) > _ENORMOUS else 1 / 3)
