"""The methods, as objects that carry their options. Pass one as `method`."""

from sparsyn.methods.block_diagonal import BlockDiagonal
from sparsyn.methods.centralized import Centralized
from sparsyn.methods.clique import Clique
from sparsyn.methods.combined import Combined, CombinedFdr, CombinedFzpk
from sparsyn.methods.descent import Descent
from sparsyn.methods.extended import Extended
from sparsyn.methods.relaxation1 import Relaxation1
from sparsyn.methods.relaxation2 import Relaxation2, Yuan
from sparsyn.methods.relaxation3 import Relaxation3
from sparsyn.methods.sparsity_invariance import SparsityInvariance

# This list registers a method under its name, and gives `compare` its order.
__all__ = [  # noqa: RUF022
    "Centralized",
    "BlockDiagonal",
    "SparsityInvariance",
    "Relaxation1",
    "Relaxation2",
    "Relaxation3",
    "Yuan",
    "Extended",
    "Combined",
    "CombinedFzpk",
    "CombinedFdr",
    "Clique",
    "Descent",
]
