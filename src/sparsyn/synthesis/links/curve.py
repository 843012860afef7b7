"""Which links are worth having: the norm against the number of links."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, ClassVar

from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.check.impossibility import impossibility
from sparsyn.engine.proposal import WORTHWHILE, Candidate, Method, Proposal, Run
from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError, NotSolvedError, TooLargeError
from sparsyn.model.matrices import Matrix, as_number, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import MOST_DENSE_STATES, Problem
from sparsyn.model.specification import Specification
from sparsyn.model.specify import specify
from sparsyn.model.structure import Structure
from sparsyn.results.design import Design
from sparsyn.results.tables import text_table
from sparsyn.synthesis.entry import method_of, run_of
from sparsyn.synthesis.links.wiring import Link, Wiring
from sparsyn.synthesis.links.worth import QuadraticModel
from sparsyn.synthesis.solve import impossible_design, solve

# The model ranks links less surely where the norm has kinks.
_TRIALS = {"h2": 2, "hinf": 3}
# Removal ends once this many of the cheapest links have each left no design.
_MOST_FAILED_REMOVALS = 6


@dataclass(frozen=True)
class LinkPoint:
    """A solved design with `links` links. `ratio` is its norm over the centralized optimum.

    `changed` holds the (source, reader) pairs added or removed since the point before.
    """

    links: int
    changed: tuple[tuple[Hashable, Hashable], ...]
    achieved: float
    ratio: float | None
    design: Design = field(repr=False, compare=False)


class LinkCurve(tuple[LinkPoint, ...]):
    """The points in the order in which they were reached. It prints as a table."""

    def __repr__(self) -> str:
        rows = (
            (p.links, p.achieved, p.ratio, " ".join(f"({a}, {b})" for a, b in p.changed) or None)
            for p in self
        )
        return text_table([("links", "achieved", "ratio", "changed"), *rows])


def link_curve(
    plant: Plant | Polytope,
    structure: Structure | None = None,
    *,
    objective: str = "h2",
    remove: bool = False,
    steps: int | None = None,
    within: float | None = None,
    candidates: Iterable[tuple[Hashable, Hashable]] | None = None,
    directed: bool = False,
    trials: int | None = None,
    method: str | Method = "auto",
    decay: float = 0,
    max_gain: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    solver: str = "auto",
    progress: Callable[[str], object] | None = None,
) -> LinkCurve:
    """Add to `structure`, one by one, the links that lower the norm most, or `remove` the cheapest.

    A link is an edge of a graph, two-way if the graph is undirected and `directed` is not set. In
    a mask it lets one group of equal rows read one group of equal columns. The search is greedy,
    so fewer links may do. A start with no design gains links until it has one.

    objective: "h2" or "hinf".
    steps: change at most this many links.
    within: a share above the centralized optimum. Adding stops on reaching it, by default at
        0.001; removing stops before leaving it, by default when no design is left.
    candidates: the only (source, reader) pairs that may change.
    trials: at each step, design for this many of the links that the gradient ranks first; by
        default 2 for H2 and 3 for H-infinity.
    time_limit: seconds for the whole curve. The other arguments are those of `synthesize`.
    """
    asked = specify(plant, structure, objective, None, decay, max_gain)
    if not asked.elementary:
        raise InputError(f"objective is {objective!r}; expected 'h2' or 'hinf'.")
    problem = asked.problem
    run, wiring = run_of(time_limit, seed, solver, progress), _wiring(problem, directed)
    allowed = None if candidates is None else wiring.numbered(candidates)
    trials = _TRIALS[problem.objective] if trials is None else as_count("trials", trials)
    search = _GreedyLinkSearch(problem, max_gain, method_of(method), run, trials, allowed)
    most = None if steps is None else as_count("steps", steps, least=0) + 1
    optimum = centralized_optimum(problem)
    share = math.inf if remove else WORTHWHILE
    if within is not None:
        share = as_number("within", within, zero_allowed=True)
        if optimum is None:
            raise InputError("within needs the centralized optimum, which is unknown; pass steps.")
    level = (1 + share) * optimum if optimum else math.inf if remove else 0.0

    points: list[LinkPoint] = []
    changed: list[tuple[Hashable, Hashable]] = []
    for wired, link, design in islice(search.path(wiring, remove), most):
        changed += [] if link is None else [wired.named(link)]
        if not design.solved:
            continue
        if remove and points and _norm(design) > level:
            break
        points.append(_point(len(wired.links(True)), tuple(changed), design, optimum))
        changed.clear()
        if not remove and _norm(design) <= level:
            break
    if not points:
        raise NotSolvedError(f"No structure that was tried has a design. {design.reason}")
    return LinkCurve(search.ordered(points, remove, optimum))


def _wiring(problem: Problem, directed: bool) -> Wiring:
    if problem.objective == "stabilize":
        raise InputError("objective is 'stabilize', which has no norm; expected 'h2' or 'hinf'.")
    if problem.large:
        raise TooLargeError(
            f"Ranking links needs the true norm, and the plant has {problem.first.n_states} "
            f"states; expected a sparse plant of at most {MOST_DENSE_STATES}, or a dense one."
        )
    needed = 32.0 * problem.structure.pattern.nnz**2
    require_memory(needed, "Ranking the links", "Start from a sparser structure.")
    return Wiring.of(problem.structure, directed)


def _norm(design: Design) -> float:
    return design.achieved if design.solved and design.achieved is not None else math.inf


def _point(links: int, changed: Any, design: Design, optimum: float | None) -> LinkPoint:
    norm = _norm(design)
    return LinkPoint(links, changed, norm, norm / optimum if optimum else None, design)


@dataclass(frozen=True, eq=False)
class _Kept(Method):
    """The gain that the problem starts from, as it is."""

    name: ClassVar[str] = "kept"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        note = "It is the gain of a structure with fewer links."
        return Proposal([Candidate(problem.starts[0], note=note)])


@dataclass(frozen=True, eq=False)
class _GreedyLinkSearch:
    problem: Problem
    max_gain: float | None
    method: Method | None
    run: Run
    trials: int
    allowed: set[Link] | None

    def path(self, wiring: Wiring, remove: bool) -> Iterator[tuple[Wiring, Link | None, Design]]:
        design = self._designed(wiring.structure)
        yield wiring, None, design
        # Until there is a gain to improve, links are ranked by how near they come to this one.
        guide = design if design.solved or remove else self._designed(None)
        while guide.solved and not self.run.expired:
            tried = list(self._tried(wiring, guide.K, remove))
            if not tried:
                return
            link, design = min(tried, key=lambda pair: _norm(pair[1]))
            if design.solved:
                guide = design
            elif remove:
                return
            wiring = wiring.switched(link)
            yield wiring, link, design

    def _tried(self, wiring: Wiring, K: Matrix, remove: bool) -> Iterator[tuple[Link, Design]]:
        links = [k for k in wiring.links(remove) if self.allowed is None or k in self.allowed]
        model = QuadraticModel.about(self._posed(wiring.structure).problem, K)
        estimate = model.removing if remove else model.adding
        links.sort(key=lambda link: estimate(wiring.entries(link)).change)
        count, solved = len(wiring.links(True)), 0
        for link in links[: self.trials + remove * _MOST_FAILED_REMOVALS]:
            if solved == self.trials or self.run.expired:
                return
            self.run.report(f"{count} links, trying {wiring.named(link)}")
            structure = wiring.switched(link).structure
            starts = model.gain(estimate(wiring.entries(link))), structure.nearest(dense(K))
            design = self._designed(structure, starts)
            solved += design.solved
            yield link, design

    def ordered(
        self, points: list[LinkPoint], remove: bool, optimum: float | None
    ) -> list[LinkPoint]:
        """Where a local search ended above a sparser design, that design's gain serves instead."""
        rising = points[::-1] if remove else list(points)
        for index in range(1, len(rising)):
            sparser, point = rising[index - 1 : index + 1]
            if point.achieved > sparser.achieved:
                kept = solve(self._posed(point.design.structure, sparser.design.K), _Kept(), Run())
                if kept.solved:
                    kept = replace(kept, method=sparser.design.method)
                    rising[index] = _point(point.links, point.changed, kept, optimum)
        return rising[::-1] if remove else rising

    def _posed(self, structure: Structure | None, *starts: Matrix) -> Specification:
        old = self.problem
        asked = specify(old.plant, structure, old.objective, None, old.decay, self.max_gain)
        return replace(asked, problem=replace(asked.problem, starts=starts))

    def _designed(self, structure: Structure | None, starts: tuple[Matrix, ...] = ()) -> Design:
        asked = self._posed(structure, *starts)
        # Sparse structures are often impossible, and a method takes long to give up on those.
        if proof := impossibility(asked, fixed_mode):
            return impossible_design(asked, proof, "")
        return solve(asked, self.method, replace(self.run, progress=None))
