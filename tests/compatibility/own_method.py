"""The example of a method in the manual of the first release. It must not be edited."""

# ruff: noqa: I001

from dataclasses import dataclass, replace

import numpy as np

import sparsyn
from sparsyn.methods.lifted import Lifted
from sparsyn.methods.one_shot import LmiMethod
from sparsyn.model.cover import node_cover


@dataclass(frozen=True)
class Diagonal(LmiMethod):
    """``He(A Q + B Z) < 0`` with a diagonal Q. It guarantees its bound."""

    name = "diagonal"

    def solve(self, layout, run):
        cover = node_cover(layout)
        cover = replace(cover, blocks=np.arange(cover.states.size))
        return Lifted(layout, cover).proposal(run, "The diagonal LMI", "Try method 'clique'.")


plant = sparsyn.Plant([[1, 2], [0, 1]], np.eye(2))
assert sparsyn.synthesize(plant, objective="h2", method=Diagonal()).solved
