"""The order in which starts, repair and improvement are tried."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.bounds import is_stiff, nodes_of, suits
from sparsyn.check.certificate import Certificate
from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import Candidate, Proposal, Run
from sparsyn.large.gramian.propose import GramianSearch
from sparsyn.large.improve import improved
from sparsyn.large.links import Links
from sparsyn.large.repair import repaired
from sparsyn.large.settings import SETTINGS
from sparsyn.large.start import relaxed_start
from sparsyn.large.step import LyapunovPair
from sparsyn.lmi.analysis import Analysis
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.model.cliques import NodeCliques, default_cliques
from sparsyn.model.cover import node_cover
from sparsyn.model.matrices import as_pattern, largest_entry
from sparsyn.model.memory import require_memory
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import layout_of

_FAILURE = (
    "No gain with a Lyapunov matrix of the graph's sparsity was found; the search is local, so one "
    "may exist. Add links or actuators, or ask for less (decay, max_gain, gamma)."
)
_OUT_OF_TIME = "The time limit ran out before a certificate was found. Allow more time."
_CHECK_BYTES_FOR_AN_ENTRY = 400.0


def propose_large(problem: Problem, cliques: UserCliques, run: Run) -> Proposal:
    """`problem` is scaled. The candidates are sparse, whether or not the plant is."""
    search = _SparseLmiSearch(problem.sparsified(), cliques, run)
    found = search.stabilizing() if problem.objective == "stabilize" else search.optimal()
    first = list(islice(found, 1))
    return Proposal(chain(first, found), _OUT_OF_TIME if run.expired else _FAILURE)


class _SparseLmiSearch:
    def __init__(self, problem: Problem, cliques: UserCliques, run: Run) -> None:
        _require_checkable(problem)
        self.problem, self.run = problem, run
        self.layout = layout_of(problem, problem.network)
        self.links = Links(problem)
        self.cliques = None if cliques is None else node_cliques(self.layout, cliques)

    def stabilizing(self) -> Iterator[Candidate]:
        yield from self._without_sdp()[0]
        for P, K in self._repaired(self._stabilization_starts()):
            yield Candidate(K, Certificate(P))
        yield from self._block_diagonal()

    def optimal(self) -> Iterator[Candidate]:
        problem, pattern = self.problem, self.links.pattern(self.links.affordable)
        direct, settled = self._without_sdp()
        found = [each for each in self._block_diagonal() if problem.allows(each.K)]
        found = sorted(direct + found, key=bound_of)
        if problem.gamma is not None or settled:
            yield from found
        ample = 2 * SETTINGS.most_steps  # A gamma that is not yet met gets every step and start.
        budget = SETTINGS.entries_in_all_steps // pattern.nnz if problem.gamma is None else ample
        steps = int(np.clip(budget, 1, SETTINGS.most_steps))
        for start in self._norm_starts(found[:]):
            found += improved(problem, pattern, start, steps, self.run)
            if budget < ample or min(map(bound_of, found)) < (problem.gamma or 0.0):
                break
        yield from sorted(found, key=bound_of)

    def _without_sdp(self) -> tuple[list[Candidate], bool]:
        """What Lyapunov equations find on a stiff network, and whether it is near the optimum."""
        problem = self.problem
        if self.links.rule_out_block_diagonal or self.cliques is not None or not problem.large:
            return [], False
        if not (suits(problem) and is_stiff(problem)):
            return [], False
        if (nodes_of(problem).graph > problem.network.links).nnz:
            return [], False
        search = GramianSearch(
            replace(problem, plant=problem.shifted(problem.first), decay=0.0), self.run
        )
        return list(filter(None, [search.on_the_graph()])), search.settled

    def _block_diagonal(self) -> list[Candidate]:
        if self.links.rule_out_block_diagonal or self.run.expired:
            return []
        self.run.report("solving the block-diagonal LMI")
        lifted = Lifted(self.layout, node_cover(self.layout))
        return list(lifted.candidates(lifted.solve(self.run).points))

    def _covers(self, *graphs: sparse.csr_array) -> Iterator[NodeCliques]:
        if self.cliques is not None:
            yield self.cliques
        else:
            yield from map(default_cliques, {graph.nnz: graph for graph in graphs}.values())

    def _stabilization_starts(self) -> Iterator[LyapunovPair | None]:
        layout = replace(self.layout, problem=self.layout.problem.stabilization())
        for cliques in self._covers(self.links.needed, self.links.affordable):
            yield relaxed_start(layout, cliques, self.run)
        eye = sparse.eye_array(self.problem.first.n_states, format="csr")
        yield LyapunovPair(eye, sparse.csr_array(self.problem.structure.shape))

    def _repaired(self, starts: Iterator[LyapunovPair | None]) -> Iterator[LyapunovPair]:
        for start in starts:
            if start is not None:
                if (iterate := repaired(self.problem, self.links, start, self.run)) is not None:
                    yield iterate
            if self.run.expired:
                return

    def _norm_starts(self, diagonal: list[Candidate]) -> Iterator[Candidate]:
        """Certified starts. The H2 relaxation serves H-infinity too, as its gains are moderate."""
        if diagonal:
            most = SETTINGS.near_best * bound_of(diagonal[0])
            near = (each for each in diagonal if bound_of(each) <= most)
            yield min(near, key=lambda each: largest_entry(each.K))
        pattern = self.links.pattern(self.links.affordable)
        for iterate in self._repaired(self._h2_starts(thorough=not diagonal)):
            self.run.report("bounding the norm of a stabilizing gain")
            analysis = Analysis(replace(self.problem, gamma=None), pattern, iterate.K)
            if points := analysis.solve(self.run).points:
                yield analysis.candidate(points[-1])
                return

    def _h2_starts(self, thorough: bool) -> Iterator[LyapunovPair | None]:
        h2 = replace(self.layout.problem, objective="h2", gamma=None)
        for cliques in self._covers(self.links.affordable):
            yield relaxed_start(replace(self.layout, problem=h2), cliques, self.run)
        if thorough:
            yield from self._stabilization_starts()


def _require_checkable(problem: Problem) -> None:
    """In discrete time the check forms ``A'P A``, which joins all the neighbours of a hub."""
    if problem.first.discrete:
        plant, pattern = problem.first, problem.structure.pattern
        reach = as_pattern(plant.A).sum(axis=1) + as_pattern(plant.B) @ pattern.sum(axis=1)
        require_memory(
            _CHECK_BYTES_FOR_AN_ENTRY * np.sum(np.minimum(reach, plant.n_states) ** 2.0),
            "The check of a sampled network with such a hub",
            "Give each node fewer neighbours, or design in continuous time.",
        )
