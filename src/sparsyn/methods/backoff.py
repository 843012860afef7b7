"""Step back from an optimum that only an unusable gain attains."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.poles import stability_measure
from sparsyn.methods.base import WORTHWHILE, Candidate
from sparsyn.model.matrices import largest_entry
from sparsyn.model.problem import Problem

UNBOUNDED = (
    "The optimum needs an unbounded gain, so the search stopped where a tenfold larger gain buys "
    f"less than {WORTHWHILE:.1%}."
)
_MARGINAL = (
    "The optimum has a pole on the stability boundary, so the search stopped where a tenfold "
    f"slower pole buys less than {WORTHWHILE:.1%}."
)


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
        if near and bound_of(candidate) > bound_of(near[0]) * (1 + WORTHWHILE / 3):
            ascending = chain([candidate], ascending)
            break
        near.append(candidate)
    if len(near) > 1 and (note := _excess(problem, near[0], near[-1])):
        yield from (replace(each, note=note) for each in chain(near[-1:], ascending))
    else:
        yield from chain(near, ascending)


def _excess(problem: Problem, best: Candidate, tame: Candidate) -> str | None:
    if largest_entry(best.K) > 10 * largest_entry(tame.K):
        return UNBOUNDED
    if problem.first.sparse:
        return None

    def margin(candidate: Candidate) -> float:
        loops = (close_loop(plant, candidate.K) for plant in problem.vertices)
        return float(problem.first.discrete) - max(map(stability_measure, loops))

    return _MARGINAL if 10 * margin(best) < margin(tame) else None
