"""Ask a method for controllers: pose the form as a gain, scale, propose and undo the scaling."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparsyn.engine.proposal import Candidate, Method, Proposal, Run
from sparsyn.model.forms.template import Template, evened
from sparsyn.model.matrices import Matrix, stored_as
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling
from sparsyn.model.specification import Specification
from sparsyn.synthesis.certify import restored


def controllers(method: Method, specification: Specification, run: Run) -> Proposal:
    """Each candidate is ``[D C; B A]``, in the user's own signals and units."""
    template = specification.template()
    starts, start = specification.problem.starts, specification.start
    if start is not None:
        own = (
            specification.free_gain(template, start)
            if start.n_states or specification.variations
            else start.D
        )
        starts = (
            *starts,
            stored_as(own, specification.problem.first.sparse and not start.n_states),
        )
    proposal = gains(method, specification, template, starts, run)
    whole = (
        replace(each, K=specification.whole_gain(template, each.K)) for each in proposal.candidates
    )
    return replace(proposal, candidates=whole)


def gains(
    method: Method,
    specification: Specification,
    template: Template,
    starts: Sequence[Matrix],
    run: Run,
) -> Proposal:
    """The candidates, like the `starts`, are a template's free part, in the user's units."""
    tuning = specification.tuning(template, starts)
    if (start := specification.start) is not None and start._values is not None:
        tuning = replace(tuning, values=(start._values,))
    if not run.local:
        with np.errstate(all="ignore"):
            tuning = replace(
                tuning, guesses=tuple(x for x in template.guesses() if np.isfinite(x).all())
            )
    scaled, scaling = tuning.scaled(run.part(0.3).deadline)
    if template.any_states:
        scaled = scaled.starting_from(evened(K, template.owners) for K in scaled.first.starts)
    proposal = method.propose_for(scaled, run)
    return replace(proposal, candidates=_unscaled(proposal, tuning.first, scaling))


def _unscaled(proposal: Proposal, problem: Problem, scaling: Scaling) -> Iterator[Candidate]:
    for candidate in proposal.candidates:
        K, own = within_structure(scaling.restore_gain(candidate.K), problem), candidate.certificate
        yield replace(candidate, K=K, certificate=own and restored(own, problem, scaling))


def within_structure(K: Matrix, problem: Problem) -> Matrix:
    """The gain with its ties and limits exact again after rounding."""
    structure = problem.structure
    if structure.basis is not None and np.isfinite(structure.values(K)).all():
        nearest = structure.nearest(K)
        if abs(nearest - K).max() <= 1e-8 * abs(K).max():
            K = nearest
    if problem.gain_limits is not None:
        excess = np.max(np.abs(structure.values(K)) / problem.gain_limits, initial=0.0)
        if 1 < excess < 1 + 1e-12:
            K = K * ((1 - 1e-15) / excess)
    return stored_as(K, problem.first.sparse)
