"""Descent on the gain itself."""

from dataclasses import dataclass
from typing import ClassVar

from sparsyn.analysis.optimum import Game
from sparsyn.methods.base import Candidate, Method, Proposal, Run
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


@dataclass(frozen=True)
class Descent(Method):
    name: ClassVar[str] = "descent"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        plant = problem.shifted(problem.first)
        design = Game.of(Plant(plant.A, plant.B, dt=plant.dt)).h2_design()
        gains = [] if design is None else [problem.structure.nearest(design[0] @ plant.Cy.T)]
        return Proposal([Candidate(K) for K in gains], "Descent found no stabilizing gain.")
