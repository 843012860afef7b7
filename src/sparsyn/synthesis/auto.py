"""The policy of method "auto"."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain

from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.check.verdict import Passed, check
from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.large.links import Links
from sparsyn.lmi.local.search import stabilizing
from sparsyn.lmi.method import require_pattern
from sparsyn.lmi.multistart import descended, search
from sparsyn.methods import Clique, Descent
from sparsyn.model.cover import Cover, clique_cover
from sparsyn.model.errors import TooLargeError, UnsuitableMethodError
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import layout_of
from sparsyn.results.tables import floor
from sparsyn.synthesis.attempt import CUT_SHORT, Attempt, attempt, level_of
from sparsyn.synthesis.certify import certificates, certified, common_pattern
from sparsyn.synthesis.network import NetworkSearch

# A failed descent is followed by the LMI search only if P has at most this many entries.
_MOST_ENTRIES_FOR_SECOND_TRY = 1000
# Up to this size, ruling gamma out by Riccati equations is quicker than failing to meet it.
_MOST_STATES_FOR_FLOOR = 60
# Up to this many entries in P, `clique` takes under a minute even on a stiff network.
_MOST_ENTRIES_FOR_SECOND_OPINION = 15_000


class _Robust(Method):
    """The search of `Clique`, for any structure and with as dense a P as can be afforded."""

    name = "auto"
    in_any_coordinates = True

    def propose(self, problem: Problem, run: Run) -> Proposal:
        cover: Cover | None = None
        try:
            require_pattern(problem, self.name)
            layout = layout_of(problem.stabilization(), problem.network)
            cover = clique_cover(layout, problem.network.cliques)
        except UnsuitableMethodError:
            pass
        pattern = common_pattern(problem)
        found = search(problem, pattern, cover, run, thorough=False)
        if problem.objective == "stabilize":  # Descent's gains are the more moderate.
            first = (stabilizing(problem, pattern, K, run) for K in descended(problem, run))
            found = chain(chain.from_iterable(first), found)
        return Proposal(found)


def choose(problem: Problem, run: Run) -> Attempt:
    """Descent reaches the best true norms, but it needs dense matrices and proves no polytope."""
    if problem.large:
        return _for_network(problem, run)
    if problem.gamma is not None and problem.first.n_states <= _MOST_STATES_FOR_FLOOR:
        if least := centralized_optimum(problem, problem.gamma, lambda: run.expired):
            reason = (
                f"No gain meets gamma: even with no structure the norm is at least {floor(least)}."
            )
            return Attempt("auto", None, f"{reason} Raise gamma.")
    first, second = (_Robust(), Descent()) if problem.uncertain else (Descent(), Clique())
    result = attempt(problem, first, run)
    if result.passed is not None or (not run.expired and fixed_mode(problem)):
        return result
    entries = problem.network.lyapunov_pattern.nnz
    if not problem.uncertain and (run.expired or entries > _MOST_ENTRIES_FOR_SECOND_TRY):
        return result
    # Where descent has stabilized nothing, `clique` need not ask it again for a start.
    in_vain = not (problem.uncertain or result.proposed)
    try:
        other = attempt(problem, second, replace(run, local=True) if in_vain else run)
    except (UnsuitableMethodError, TooLargeError):
        return result
    if problem.uncertain:
        return other
    if other.passed is None:
        return replace(result, infeasible=False)
    # A Lyapunov matrix of the graph's sparsity proves less than a dense one.
    measured = Measurement(problem, other.passed.K)
    tight = certified(measured, certificates(measured, run))
    return replace(other, passed=tight) if isinstance(tight, Passed) else other


def _for_network(problem: Problem, run: Run) -> Attempt:
    """Gramians first. `clique` follows if they fail, or leave a wide gap that it could close."""
    search, start = NetworkSearch(problem, run), None
    # Unstable nodes without inputs are held by local repairs sooner than by a falling discount.
    if search.suited and Links(problem).rule_out_block_diagonal:
        start = _stabilizing(problem, run)
        if start is not None and start.passed is not None and problem.objective == "stabilize":
            return start
    search.design(start and start.passed and start.passed.K)
    if search.best is None and start is None and search.suited and problem.objective == "h2":
        if (start := _stabilizing(problem, run)) is not None and start.passed is not None:
            search.design(start.passed.K)
    passed, gamma = search.best, problem.gamma
    if passed is not None and gamma is not None:
        verdict = check(problem, passed.K, passed.certificate)
        passed = verdict if isinstance(verdict, Passed) else None
    if passed is None and search.level is not None and (search.settled or run.expired):
        reason = f"The lowest bound that was proved is {search.level:.6g}, above gamma."
        return Attempt("auto", None, f"{reason} {CUT_SHORT if run.expired else 'Raise gamma.'}")
    modest = problem.network.lyapunov_pattern.nnz <= _MOST_ENTRIES_FOR_SECOND_OPINION
    if passed is None:
        tried = start if problem.objective == "stabilize" else None
        return tried or attempt(problem, Clique(), run)
    if not (search.settled or gamma or run.expired) and (modest or not search.stiff):
        with suppress(UnsuitableMethodError, TooLargeError):
            if level_of(other := attempt(problem, Clique(), run)) < (search.level or 0.0):
                return replace(other, note=f"{search.note} {other.note}")
    measured = Measurement(problem, passed.K, lambda: run.expired)
    notes = search.note, CUT_SHORT * (run.expired or search.cut_short), measured.caveat
    return Attempt("auto", passed, " ".join(filter(None, notes)), achieved=measured.achieved)


def _stabilizing(problem: Problem, run: Run) -> Attempt | None:
    try:
        return attempt(problem.stabilization(), Clique(), run)
    except (UnsuitableMethodError, TooLargeError):
        return None
