"""One problem of the campaign, and what is known about it."""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from scipy import sparse

import sparsyn
from benchmarks.campaign.digits import dense, digits
from benchmarks.campaign.measures import close

# Their LMIs need not contain the block-diagonal one.
NARROW = ("relaxation2", "yuan")


@dataclass
class Case:
    """`planted` is "diagonal" if a gain with a diagonal P meets the problem, "any" if some does.

    `gain` is that gain. With nothing planted it may still be set, to one in the structure that
    falls short. The method "analyze" stands for `analyze` of it. Any solution of the `harder`
    problem solves this one.
    """

    seed: int
    vertices: list
    dt: float
    mask: np.ndarray
    basis: list | None
    structure: sparsyn.Structure | None
    options: dict
    planted: str | None
    labels: dict
    gain: np.ndarray | None = None
    harder: "Case | None" = None
    _loops: dict = field(default_factory=dict, init=False, repr=False)

    def plant(self):
        plants = [sparsyn.Plant(**vertex, dt=self.dt) for vertex in self.vertices]
        if self.labels["sparse"]:
            plants = [plant.replace(A=sparse.csr_array(plant.A)) for plant in plants]
        return plants[0] if len(plants) == 1 else sparsyn.Polytope(plants)

    def loops(self, K):
        key = dense(K).tobytes()
        if key not in self._loops:
            self._loops[key] = [close(vertex, K, bool(self.dt)) for vertex in self.vertices]
        return self._loops[key]

    @property
    def pole_limit(self):
        with digits(60):
            decay = Decimal(self.options.get("decay", 0.0))
            return (-decay * Decimal(self.dt)).exp() if self.dt else -decay

    @property
    def stabilizable(self):
        """Whether `gain` shows that no fixed mode is in the way."""
        return self.gain is not None and all(
            loop.within(self.pole_limit) for loop in self.loops(self.gain)
        )

    @property
    def must_be_feasible(self):
        method = self.options["method"]
        if method in ("auto", "descent", "analyze") and len(self.vertices) == 1:
            return self.planted is not None
        if method == "centralized" and len(self.vertices) == 1 and self.planted:
            # Its LMI is exact, unless one P must serve both a level and another demand.
            alone = "gamma" not in self.options or not {"decay", "max_gain"} & set(self.options)
            if alone and self.labels["sensing"] == "state":
                return True
        return (
            self.planted == "diagonal"
            and method not in NARROW
            and self.labels["sensing"] != "mixed"
            and self.basis is None
        )

    def __str__(self):
        options = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.options.items()
            if name not in ("method", "objective")
        )
        words = [
            self.labels.get("story", self.labels["family"]),
            f"{len(self.vertices[0]['A'])} states",
            f"dt={self.dt:.3g}",
            f"{self.labels['sensing']} sensing",
            f"structure {self.labels['structure']}",
            " ".join([self.options["method"], self.options["objective"], *options]),
        ]
        return ", ".join(words)
