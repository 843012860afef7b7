"""Find certificates for a gain that came without one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from heapq import merge
from itertools import islice

import numpy as np

from sparsyn.analysis.dead_time import error_scalings
from sparsyn.analysis.loop import close_loop, solved_gain
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.measurement.damping import damping_certificate
from sparsyn.analysis.precision.coordinates import better_coordinates
from sparsyn.check.certificate import Certificate
from sparsyn.check.damping import turned
from sparsyn.check.dead_time import around_errors
from sparsyn.check.verdict import Passed, check
from sparsyn.engine.proposal import WORTHWHILE, Run
from sparsyn.large.links import Links
from sparsyn.lmi.analysis import Analysis
from sparsyn.lmi.parametrisation import Parametrisation, takes_sparse_path
from sparsyn.lmi.vertex_analysis import VertexAnalysis
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem, full_structure, pose
from sparsyn.model.scaling import Scaling, balance
from sparsyn.synthesis.gramians import NetworkSearch

_MOST_WORK_FOR_FULL = 4e6
_MOST_UNKNOWNS_FOR_VARYING = 3000
_MOST_APPROXIMANTS = 6
_STEPS, _OPERATIONS_A_SECOND = 10, 3e10


def certificates(
    measured: Measurement, run: Run, bound: float | None = None
) -> Iterator[Certificate]:
    """Proposals for the check, the most useful first. `bound` is one that a method has proved."""
    problem = measured.problem
    if problem.objective == "dead_time":
        yield from _for_dead_time(measured, run)
    elif problem.large:
        yield from _from_gramians(measured, run) if NetworkSearch.suits(problem) else ()
        yield from sparse_certificates(measured, run)
    elif problem.uncertain and problem.objective == "damping":
        common = partial(_common_to_side, measured, run)
        if (certificate := damping_certificate(problem, measured.K, common)) is not None:
            yield certificate
    elif problem.uncertain:
        yield from _for_polytope(measured, run, bound)
    elif (tightest := measured.certificate) is not None:
        if bound is not None and bound > (tightest.bound or 0.0):
            yield replace(tightest, bound=bound)
        yield tightest


def _for_dead_time(measured: Measurement, run: Run) -> Iterator[Certificate]:
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for pade in islice(error_scalings(measured.problem, dense(measured.K)), _MOST_APPROXIMANTS):
            around = Measurement(around_errors(measured.problem, pade), measured.K)
            if not around.fault and (around.achieved or 0.0) < 1:
                yield from (replace(each, pade=pade) for each in certificates(around, run))


def _from_gramians(measured: Measurement, run: Run) -> list[Certificate]:
    """The tightest that holds, or none."""
    unlimited, held = replace(measured.problem, gamma=None), list[Certificate]()

    def proves(K: Matrix, certificate: Certificate) -> bool:
        if holds := isinstance(check(unlimited, K, certificate), Passed):
            held[:] = [certificate]
        return holds

    NetworkSearch(measured.problem, run, proves).certify(measured.K)
    return held


def sparse_certificates(measured: Measurement, run: Run) -> Iterator[Certificate]:
    def formulate(scaled: Problem, K: Matrix) -> Analysis:
        if takes_sparse_path(scaled, run):
            scaled = scaled.sparsified()
            links = Links(scaled)
            return Analysis(scaled, links.pattern(links.affordable), K)
        return Analysis(scaled, scaled.network.lyapunov_pattern, K)

    return _from_lmi(measured, formulate, run)


def common_pattern(problem: Problem) -> Matrix:
    """The pattern of one P for a whole polytope: full, unless that is too dear."""
    n = problem.first.n_states
    affordable = n**4 * len(problem.corners) <= _MOST_WORK_FOR_FULL
    return np.ones((n, n)) if affordable else problem.network.lyapunov_pattern


def _for_polytope(measured: Measurement, run: Run, bound: float | None) -> Iterator[Certificate]:
    """One P is easier to check than many, so it comes first unless it proves less than `bound`."""
    pattern, weaker = common_pattern(measured.problem), []
    for certificate in _from_lmi(measured, lambda scaled, K: Analysis(scaled, pattern, K), run):
        if bound is None or (certificate.bound or 0.0) <= bound * (1 + WORTHWHILE):
            yield certificate
        else:
            weaker.append(certificate)
    varying: Iterable[Certificate] = ()
    if VertexAnalysis.unknown_count(measured.problem) <= _MOST_UNKNOWNS_FOR_VARYING:
        varying = _from_lmi(measured, VertexAnalysis, run)
    yield from merge(weaker, varying, key=lambda certificate: certificate.bound or 0.0)
    if coordinates := better_coordinates(replace(measured.problem, starts=(measured.K,))):
        changed = Measurement(coordinates.problem, coordinates.problem.starts[0])
        for each in _from_lmi(changed, lambda scaled, K: Analysis(scaled, pattern, K), run):
            yield from coordinates.restore_certificate(each)


def _common_to_side(
    measured: Measurement, run: Run, start: Array, end: Array
) -> Iterator[list[Array]]:
    """One Lyapunov matrix for every corner of a polytope, on one side of a damping region."""
    eye = np.eye(measured.problem.first.n_states)
    # No step of the solver can be cut short, so it is not begun unless many would fit.
    if _STEPS * (2 * len(eye) ** 2) ** 3 / _OPERATIONS_A_SECOND > run.remaining:
        return
    loops = (close_loop(plant, measured.K).A for plant in measured.problem.corners)
    plants = [Plant(turned(A, eye, start, end, np.block), np.zeros(2 * len(eye))) for A in loops]
    side = Measurement(pose(Polytope(plants)), np.zeros((1, 2 * len(eye))))
    for each in _from_lmi(
        side, lambda scaled, K: Analysis(scaled, np.ones((2 * len(eye),) * 2), K), run
    ):
        yield [each.P]


def _from_lmi(
    measured: Measurement, formulate: Callable[[Problem, Matrix], Parametrisation], run: Run
) -> Iterator[Certificate]:
    problem, K = measured.problem, solved_gain(measured.problem.first, measured.K)
    if problem.first._feeds_through:  # Every vertex has the same Dyu, and so sees the same gain.
        plain = problem.on_each_plant(lambda plant: plant.replace(Dyu=None))
        problem = replace(plain, structure=full_structure(plain.first), gain_limits=None)
    scaling = balance(problem)
    scaled = scaling.problem(replace(problem, starts=(K,)))
    analysis = formulate(scaled, scaled.starts[0])
    for candidate in analysis.candidates(analysis.solve(run).points):
        assert candidate.certificate is not None
        yield restored(candidate.certificate, problem, scaling)


def restored(certificate: Certificate, problem: Problem, scaling: Scaling) -> Certificate:
    """A scaled problem's certificate in the user's units."""
    bound = None if certificate.bound is None else certificate.bound * scaling.norm_unit(problem)
    if certificate.P is None:
        return replace(certificate, bound=bound)
    undone = partial(scaling.restore_lyapunov, problem=problem)
    if certificate.slack is None:
        P_decay = None if certificate.P_decay is None else undone(certificate.P_decay)
        P = undone(certificate.P if problem.first.sparse else dense(certificate.P))
        return Certificate(P, bound, P_decay=P_decay)
    on_state, on_rate = map(undone, np.split(certificate.slack, 2))
    slack = np.vstack([on_state, on_rate / scaling.rate])
    return Certificate(np.array(list(map(undone, certificate.P))), bound, slack=slack)
