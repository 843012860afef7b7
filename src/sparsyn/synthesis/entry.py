"""`synthesize` and `analyze`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from sparsyn import methods
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.controller import gain_of
from sparsyn.check.verdict import Rejected
from sparsyn.check.well_posed import ILL_POSED, is_well_posed
from sparsyn.engine.crew import crew_of
from sparsyn.engine.proposal import Method, Run
from sparsyn.engine.threads import blas_threads
from sparsyn.model.controllers import Realization, as_realization
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Form
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number, require_shape, stored_as
from sparsyn.model.memory import refusing_without_memory
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.specification import Specification
from sparsyn.model.specify import made_dense, specify
from sparsyn.model.structure import Structure
from sparsyn.results.design import Design
from sparsyn.sdp.solve import SOLVERS
from sparsyn.synthesis.certify import sparse_certificates
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.solve import design_of, solve

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (getattr(methods, name) for name in methods.__all__)
}


def synthesize(
    plant: Plant | Polytope | Sequence[Plant | Polytope],
    structure: Structure | None = None,
    *,
    objective: str | Goal | Sequence[Goal] = "stabilize",
    controller: Form | None = None,
    require: Goal | Sequence[Goal] = (),
    link_failures: int = 0,
    link_delay: Any = 0,
    agent_failures: int = 0,
    start: Any = None,
    method: str | Method = "auto",
    gamma: float | None = None,
    decay: float = 0,
    max_gain: float | None = None,
    time_limit: float | None = None,
    effort: float = 1,
    seed: int = 0,
    solver: str = "auto",
    progress: Callable[[str], object] | None = None,
    jobs: int = 1,
    executor: Any = None,
) -> Design:
    """Design ``u = K y``, with K in `structure`, that stabilizes or minimises the norm from w to z.

    plant: a plant or a polytope; or a list of operating points, on each of which all must hold.
    objective: "stabilize", "h2" or "hinf"; or from `sparsyn.goals` a goal, or a list of goals whose
        worst is made as good as can be.
    controller: `Dynamic(order)`, `PI()`, `PID()`, a chain of `sparsyn.blocks` or a `Tunable`, in
        place of a static gain.
    require: goals that must hold.
    link_failures: every goal holds with any this many links of the graph lost.
    link_delay: how old a neighbour's readings are, in samples or in continuous time in seconds.
        An array of K's shape gives each entry its own.
    agent_failures: every goal holds with any this many agents switched off.
    start: a design, a gain, a controller or a mapping of parameters. If it meets the requirements,
        the result is no worse.
    method: "auto", a method's name, or an object from `sparsyn.methods`.
    gamma: meet this level of the norm instead of minimising it.
    decay: the least decay rate: poles left of ``-decay``, or within ``exp(-decay * dt)``.
    max_gain: a limit on the size of each entry of K; with states, of the direct gain D and of Ki.
    time_limit: seconds after which the best checked design so far is returned.
    effort: multiplies the budget of the search on the controller. The result stays repeatable.
    seed: fixes the random starts. Without a time limit, the same call gives the same gain.
    solver: "auto", "interior-point" or "clarabel", for the methods that solve LMIs.
    progress: called now and then with a line of text.
    jobs: this many local processes share the cases and their certificates. The result is the same.
    executor: any `concurrent.futures.Executor`, or a Dask `Client`, in their place.
    """
    started = time.monotonic()
    losses = link_failures, link_delay, agent_failures
    asked = specify(
        plant, structure, objective, gamma, decay, max_gain, controller, require, *losses
    )
    asked = starting(asked, start)
    chosen, run = method_of(method), run_of(time_limit, seed, solver, progress)
    run = replace(run, effort=as_number("effort", effort))
    with crew_of(jobs, executor) as crew:
        return solve(asked, chosen, replace(run, crew=crew), started)


def starting(specification: Specification, start: Any) -> Specification:
    """With the user's `start`, as a controller of the form that was asked for."""
    if start is None:
        return specification
    if isinstance(start, Design) and (start := start._controller) is None:
        raise InputError("start is a design with no controller; expected one that has a gain.")
    controller, shape = (
        specification.form._start(specification.problem, start),
        specification.problem.structure.shape,
    )
    require_shape("start", controller.D, shape, "the plant's inputs by its measurements")
    if isinstance(found := gain_of(specification, controller), Rejected):
        raise InputError(
            f"start is of another form: {found.reason}; expected one of the form asked for."
        )
    return replace(specification, start=controller)


def method_of(method: object) -> Method | None:
    """The method object, or None for "auto"."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and (method == "auto" or method in METHODS):
        return METHODS[method]() if method in METHODS else None
    raise InputError(
        f"method is {method!r}; expected one of auto, {', '.join(METHODS)}, "
        "or an object such as sparsyn.methods.Clique()."
    )


def run_of(
    time_limit: object = None, seed: object = 0, solver: Any = "auto", progress: Any = None
) -> Run:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {seed!r}; expected a whole number, zero or more.")
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"solver is {solver!r}; expected one of {', '.join(SOLVERS)}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; expected a function of one string, or None.")
    allowed = float("inf") if time_limit is None else as_number("time_limit", time_limit)
    return Run(time.monotonic() + allowed, int(seed), solver, progress)


@refusing_without_memory()
def analyze(
    plant: Plant | Polytope | Sequence[Plant | Polytope],
    K: Any,
    structure: Structure | None = None,
    *,
    objective: str | Goal | Sequence[Goal] = "stabilize",
    require: Goal | Sequence[Goal] = (),
    link_failures: int = 0,
    link_delay: Any = 0,
    agent_failures: int = 0,
    gamma: float | None = None,
    decay: float = 0,
    max_gain: float | None = None,
    jobs: int = 1,
    executor: Any = None,
) -> Design:
    """Check anyone's controller for ``u = K y``: its stability, its true norm, and a certificate.

    K is a matrix, a `Realization` or a python-control system. With a structure it must lie in it,
    and a gain's certificate has the graph's sparsity if one of that kind exists. The other
    arguments are those of `synthesize`. A controller that fails gives a design that is not solved.
    """
    started, losses = time.monotonic(), (link_failures, link_delay, agent_failures)
    asked = specify(plant, structure, objective, gamma, decay, max_gain, None, require, *losses)
    problem = asked.problem
    owners = problem.structure.owners if hasattr(K, "den") else None
    controller = as_realization(K, problem.first, owners)
    shape = problem.structure.shape
    require_shape("K", controller.D, shape, "the plant's inputs by its measurements")
    if controller.n_states:
        asked = replace(asked, problem=(problem := made_dense(problem)))
    plants = (each for plant in asked.plants for each in replace(problem, plant=plant).vertices)
    if not all(
        is_well_posed(each, controller.D)
        for each in plants
        if each._feeds_through and not each._is_delayed
    ):
        raise InputError(f"{ILL_POSED}; expected a controller with less direct gain.")
    with blas_threads(problem), crew_of(jobs, executor) as crew:
        review = Review(asked, controller, Run(crew=crew))
        if structure is not None and _may_be_sparse(asked, controller):
            measured = Measurement(problem, stored_as(controller.D, problem.first.sparse))
            review = replace(review, offered=[sparse_certificates(measured, Run())])
        design = design_of(review, "analyze", _sign_hint(review))
    return replace(design, seconds=time.monotonic() - started)


def _may_be_sparse(specification: Specification, controller: Realization) -> bool:
    """Whether a certificate with the graph's sparsity is worth seeking before any other."""
    problem = specification.problem
    if not specification.elementary or controller.n_states or problem.large:
        return False
    return problem.network.lyapunov_pattern.nnz < problem.first.n_states**2


def _sign_hint(review: Review) -> str:
    measured = review.measured
    if review.passed or review.controller.n_states or not any(each.fault for each in measured):
        return ""
    for each in measured:
        problem = each.problem
        if problem.large or problem.objective == "dead_time":
            return ""
        if Measurement(problem, -each.K).shortfall:
            return ""
    where = " every vertex" * any(each.problem.uncertain for each in measured)
    return f"With its sign reversed it stabilizes{where}: the law is u = K y, unlike lqr's."
