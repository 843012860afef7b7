"""The step of "auto" for large sparse networks: the search by Gramians, from a stable start."""

from dataclasses import replace

from sparsyn.check.certificate import Certificate
from sparsyn.engine.proposal import Run
from sparsyn.large.links import Links
from sparsyn.methods import Clique
from sparsyn.model.controllers import static_realization
from sparsyn.model.errors import TooLargeError, UnsuitableMethodError
from sparsyn.model.matrices import Matrix
from sparsyn.model.specification import Specification
from sparsyn.synthesis.attempt import CUT_SHORT, Attempt, attempt
from sparsyn.synthesis.gramians import NetworkSearch
from sparsyn.synthesis.propose import controllers
from sparsyn.synthesis.review import Review

# Up to this many entries in P, `clique` takes under a minute even on a stiff network.
_MOST_ENTRIES_FOR_SECOND_OPINION = 15_000


def gramians_suit(specification: Specification) -> bool:
    return specification.problem.large and NetworkSearch.suits(specification.problem)


def by_gramians(specification: Specification, _: Attempt | None, run: Run) -> Attempt | None:
    """None if it proved nothing that helps. It is not `final` where LMIs might do better."""
    problem, proved = specification.problem, list[Review]()

    def proves(K: Matrix, certificate: Certificate) -> bool:
        review = Review(specification, static_realization(K), run, [[certificate]], searches=False)
        if holds := any(each.certificate is not None for each in review.judgement.cases):
            proved[:] = [review]
        return holds

    run.report(f"scaling a network of {problem.first.n_states} states")
    search, start = NetworkSearch(problem, run, proves), None
    # Unstable nodes without inputs are held by local repairs sooner than by a falling discount.
    if repaired := Links(problem).rule_out_block_diagonal:
        start = _stabilizing(specification, run)
        if start is not None and start.passed and problem.objective == "stabilize":
            return replace(start, final=True)
    search.design(_gain_of(start))
    if not proved and not repaired and problem.objective == "h2":
        if (K := _gain_of(_stabilizing(specification, run))) is not None:
            search.design(K)
    if not proved:
        return replace(start, final=True) if start and problem.objective == "stabilize" else None
    if proved[0].passed is None:
        if not (search.settled or run.expired):
            return None
        reason = f"The lowest bound that was proved is {search.level:.6g}, above gamma."
        reason += f" {CUT_SHORT}" if run.expired else " Raise gamma."
        return Attempt("auto", None, reason, final=True)
    modest = problem.network.lyapunov_pattern.nnz <= _MOST_ENTRIES_FOR_SECOND_OPINION
    final = search.settled or problem.gamma is not None or (search.stiff and not modest)
    final |= search.out_of_memory
    note = " ".join(filter(None, [search.note, CUT_SHORT * (run.expired or search.cut_short)]))
    return Attempt("auto", proved[0], note, final=final)


def _stabilizing(specification: Specification, run: Run) -> Attempt | None:
    if specification.objectives:
        specification = Specification(specification.problem.stabilization())
    try:
        return attempt(controllers, Clique(), specification, run)
    except (UnsuitableMethodError, TooLargeError):
        return None


def _gain_of(result: Attempt | None) -> Matrix | None:
    return result.review.controller.D if result and result.passed and result.review else None
