"""The methods, as objects that carry their options. Pass one as `method`.

Each has a short file, whose docstring gives its inequality. The work is done in the engines.
"""

import sys

from sparsyn.lmi import lifted, method, parametrisation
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

# Users' own methods import the frame from these places.
for _name, _module in {"lifted": lifted, "one_shot": method, "lmi": parametrisation}.items():
    sys.modules[f"{__name__}.{_name}"] = globals()[_name] = _module
