"""`synthesize` and `analyze`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Integral
from typing import Any

from sparsyn import methods
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.modes.obstacles import explained
from sparsyn.check.verdict import Passed
from sparsyn.engine.proposal import Method, Run
from sparsyn.model.controllers import Form, as_realization
from sparsyn.model.errors import InputError, TooLargeError, UnsuitableMethodError
from sparsyn.model.goals import Goal
from sparsyn.model.matrices import Matrix, as_number, require_shape, stored_as
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem, may_be_dense
from sparsyn.model.specify import require_workable, specify
from sparsyn.model.structure import Structure
from sparsyn.model.template import input_owners
from sparsyn.results.design import Design, Status, Unsolved
from sparsyn.results.tables import ceiling
from sparsyn.sdp.solve import SOLVERS
from sparsyn.synthesis.attempt import attempt
from sparsyn.synthesis.auto import choose
from sparsyn.synthesis.certify import certificates, certified, sparse_certificates
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.specified import solve_specified
from sparsyn.synthesis.threads import blas_threads

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (getattr(methods, name) for name in methods.__all__)
}
# Up to this size, looking for a fixed mode takes too little to overrun a time limit.
_MOST_STATES_AFTER_DEADLINE = 100


def synthesize(
    plant: Plant | Polytope,
    structure: Structure | None = None,
    *,
    objective: str | Goal | Sequence[Goal] = "stabilize",
    controller: Form | None = None,
    require: Goal | Sequence[Goal] = (),
    link_failures: int = 0,
    link_delay: int = 0,
    method: str | Method = "auto",
    gamma: float | None = None,
    decay: float = 0,
    max_gain: float | None = None,
    time_limit: float | None = None,
    effort: float = 1,
    seed: int = 0,
    solver: str = "auto",
    progress: Callable[[str], object] | None = None,
) -> Design:
    """Design ``u = K y``, with K in `structure`, that stabilizes or minimises the norm from w to z.

    objective: "stabilize", "h2" or "hinf"; or from `sparsyn.goals` a goal, or a list of goals whose
        worst is minimised.
    controller: `Dynamic(order)`, `PI()` or `PID()`, in place of a static gain.
    require: goals that must hold.
    link_failures: every goal holds with any this many links of the graph lost.
    link_delay: in discrete time, a neighbour's readings are this many samples old.
    method: "auto", a method's name, or an object from `sparsyn.methods`.
    gamma: meet this level of the norm instead of minimising it.
    decay: the least decay rate: poles left of ``-decay``, or within ``exp(-decay * dt)``.
    max_gain: a limit on the size of each entry of K; with states, of the direct gain D and of Ki.
    time_limit: seconds after which the best checked design so far is returned.
    effort: multiplies the budget of the search on the controller. The result stays repeatable.
    seed: fixes the random starts. Without a time limit, the same call gives the same gain.
    solver: "auto", "interior-point" or "clarabel", for the methods that solve LMIs.
    progress: called now and then with a line of text.
    """
    started = time.monotonic()
    links = link_failures, link_delay
    asked = specify(
        plant, structure, objective, gamma, decay, max_gain, controller, require, *links
    )
    chosen, run = method_of(method), run_of(time_limit, seed, solver, progress)
    run = replace(run, effort=as_number("effort", effort))
    if asked.plain:
        return solve(asked.problem, chosen, run, started)
    return solve_specified(asked, chosen, run, started)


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


def solve(
    problem: Problem, method: Method | None, run: Run, started: float | None = None
) -> Design:
    """`synthesize`, for arguments that are already checked."""
    started = time.monotonic() if started is None else started
    try:
        return _solve(problem, method, run, started)
    except (UnsuitableMethodError, TooLargeError) as refusal:
        # An LMI that is too large when sparse is larger still when dense.
        hopeless = isinstance(refusal, TooLargeError) and method is not None
        if hopeless or not (problem.large and may_be_dense(problem.first)):
            raise
    run.report("no sparse method suits the problem, so the plant is made dense")
    return _solve(replace(problem, as_dense=True), method, run, started)


def _solve(problem: Problem, method: Method | None, run: Run, started: float) -> Design:
    with blas_threads(problem):
        result = choose(problem, run) if method is None else attempt(problem, method, run)
        verdict: Passed | Unsolved
        if result.passed is not None:
            verdict, reason = result.passed, f"{_proven(problem, result.passed)} {result.note}"
        elif _has_time_for_modes(problem, run) and (mode := fixed_mode(problem)) is not None:
            verdict, reason = Unsolved(Status.IMPOSSIBLE, mode.pole), mode.reason
        else:
            verdict = Unsolved(Status.INFEASIBLE if result.infeasible else Status.NOT_FOUND)
            reason = result.note
            if not result.infeasible and _has_time_for_modes(problem, run):
                reason = explained(problem, reason)
    seconds = time.monotonic() - started
    return Design(problem, verdict, result.method, reason.strip(), seconds, result.achieved)


def _has_time_for_modes(problem: Problem, run: Run) -> bool:
    return not run.expired or problem.first.n_states <= _MOST_STATES_AFTER_DEADLINE


def analyze(
    plant: Plant | Polytope,
    K: Any,
    structure: Structure | None = None,
    *,
    objective: str | Goal | Sequence[Goal] = "stabilize",
    require: Goal | Sequence[Goal] = (),
    link_failures: int = 0,
    link_delay: int = 0,
    gamma: float | None = None,
    decay: float = 0,
    max_gain: float | None = None,
) -> Design:
    """Check anyone's controller for ``u = K y``: its stability, its true norm, and a certificate.

    K is a matrix, a `Realization` or a python-control system. With a structure it must lie in it,
    and a gain's certificate has the graph's sparsity if one of that kind exists. The other
    arguments are those of `synthesize`. A controller that fails gives a design that is not solved.
    """
    started, links = time.monotonic(), (link_failures, link_delay)
    asked = specify(plant, structure, objective, gamma, decay, max_gain, None, require, *links)
    problem = asked.problem
    owners = input_owners(problem.structure) if hasattr(K, "den") else None
    controller = as_realization(K, problem.first, owners)
    shape = problem.structure.shape
    require_shape("K", controller.D, shape, "the plant's inputs by its measurements")
    if asked.plain and not controller.n_states:
        gain = stored_as(controller.D, problem.first.sparse)
        return analysed(problem, gain, structure is not None)
    require_workable(asked)
    with blas_threads(problem):
        design = Review(asked, controller, Run()).design("analyze", "", 0.0)
    return replace(design, seconds=time.monotonic() - started)


def analysed(problem: Problem, K: Matrix, seek_sparse: bool = False) -> Design:
    """`analyze`, for arguments that are already checked."""
    started, measured = time.monotonic(), Measurement(problem, K)
    with blas_threads(problem):
        found = certificates(measured, Run())
        restricted = problem.network.lyapunov_pattern.nnz < problem.first.n_states**2
        if seek_sparse and restricted and not problem.large:
            found = chain(sparse_certificates(measured, Run()), found)
        verdict: Passed | Unsolved
        if isinstance(checked := certified(measured, found), Passed):
            verdict, reason = checked, f"{_proven(problem, checked)} {measured.caveat}".strip()
        else:
            verdict = Unsolved(Status.NOT_FOUND)
            reason = f"The gain failed the check: {measured.shortfall or checked.reason}."
            if measured.fault and not problem.large and not Measurement(problem, -K).shortfall:
                reason += " With its sign reversed it stabilizes: the law is u = K y, unlike lqr's."
        achieved = measured.achieved
    return Design(problem, verdict, "analyze", reason, time.monotonic() - started, achieved)


def _proven(problem: Problem, passed: Passed) -> str:
    certificate = passed.certificate
    subject = "A Lyapunov matrix"
    if certificate.sparse and not problem.structure.unrestricted:
        subject += " with the graph's sparsity"
    claim = (
        "stability" if certificate.bound is None else f"a norm below {ceiling(certificate.bound)}"
    )
    scope = " for every plant of the polytope" if problem.uncertain else ""
    return f"{subject} proves {claim}{scope}."
