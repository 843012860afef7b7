"""The programs that the C will hold, and a design whose claim is true of exactly those."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from sparsyn.engine.proposal import Run
from sparsyn.io.designs.c_program import Precision, StepProgram
from sparsyn.io.designs.c_terms import Agent, by_matrices, in_own_terms
from sparsyn.model.controllers import Realization
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Static
from sparsyn.model.matrices import Array, dense
from sparsyn.model.variations.communication import Communication
from sparsyn.results.design import Design
from sparsyn.results.dynamic_laws import DynamicLaw
from sparsyn.results.labels import labels
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.solve import design_of

_DOUBLE = Precision("double")


def laws_for(design: Design, precision: Precision) -> tuple[list[Agent], list[StepProgram], Design]:
    """The agents, a program for each, and the design that the check proves of those programs.

    They are in the form's own terms, such as a PID's, if those pass; otherwise in the matrices.
    """
    agents, given = list(_agents(design)), design.realization
    programs = in_own_terms(design._specification.form, design, agents)
    if programs is not None and _agrees(_gain(design, agents, programs, _DOUBLE), given):
        gain = Enclosure.of_fractions(_gain(design, agents, programs, precision))
        if (proved := _checked(design, Realization._of_gain(gain, design.structure.shape))).solved:
            return agents, programs, proved
    proved = design
    if precision != _DOUBLE:
        A, B, C = map(precision.rounded, (given.A, given.B, given.C))
        D = sparse.csr_array(given.D, copy=True)
        D.data = precision.rounded(D.data)
        proved = _checked(design, Realization(A, B, C, D if sparse.issparse(given.D) else dense(D)))
        if not proved.solved:
            raise InputError(
                f"with its coefficients rounded to floats, the design is no longer solved. "
                f"{proved.reason} Expected precision='double', or a design with more to spare."
            )
    names = labels(design._problem.first, "inputs")
    return agents, [by_matrices(agent, names) for agent in agents], proved


def _agents(design: Design) -> Iterator[Agent]:
    links = (each for each in design._specification.variations if isinstance(each, Communication))
    ages = next((each.ages for each in links), None)
    for law in design.laws().values():
        reads = [k for columns in law.measurements.values() for k in columns]
        own = [0] * len(reads) if ages is None else ages[law.inputs[0], reads].tolist()
        states, gain = [], np.hstack([np.zeros((len(law.inputs), 0)), *law.gains.values()])
        if isinstance(law, DynamicLaw):
            states = list(law.states)
            gain = np.vstack([np.hstack([law.C, gain]), np.hstack([law.A, *law.B.values()])])
        yield Agent(law._title, states, reads, own, list(law.inputs), gain)


def _gain(
    design: Design, agents: list[Agent], programs: list[StepProgram], precision: Precision
) -> Array:
    """``[D C; B A]`` in fractions."""
    (m, p), k = design.structure.shape, design.realization.n_states
    gain = np.full((m + k, p + k), Fraction(0))
    for agent, program in zip(agents, programs, strict=True):
        rows = agent.inputs + [m + state for state in agent.states]
        columns = [p + state for state in agent.states] + agent.reads
        gain[np.ix_(rows, columns)] = program.exact(len(agent.inputs), len(agent.reads), precision)
    return gain


def _agrees(gain: Array, controller: Realization) -> bool:
    """A `start` may have come in other states than the ones that the terms are written for."""
    own = controller._gain
    return bool((abs(gain.astype(float) - own) <= 1e-9 * abs(own).max(axis=1)[:, None]).all())


def _checked(design: Design, controller: Realization) -> Design:
    """As `analyze` would, with the design's certificates tried first.

    The C claims nothing about the form or max_gain, from which rounding may stray.
    """
    specification = design._specification
    problem = replace(specification.problem, gain_limits=None)
    asked = replace(specification, problem=problem, form=Static(), start=None)
    offered = [[case.certificate] if case.certificate else [] for case in design._case_results]
    review = Review(asked, controller, Run(), offered, searches=False)
    if review.passed is None:
        review = Review(asked, controller, Run(), offered)
    return design_of(review, "analyze")
