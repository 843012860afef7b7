"""The extended LMI with a block-diagonal slack."""

from dataclasses import dataclass

import numpy as np

from sparsyn.lmi.slack import SlackMethod, Spaces, node_spaces
from sparsyn.model.sensing import Layout


@dataclass(frozen=True, kw_only=True)
class Extended(SlackMethod):
    """``[0, Q; Q, 0] + He([F'; -G'] [I, alpha I]) < 0`` with G block-diagonal (Proposition 4).

    It contains `BlockDiagonal` for small enough alpha, and guarantees its bound. H2 uses the dual
    form, with ``[F; -G]`` for ``[F'; -G']``.
    """

    name = "extended"

    def spaces(self, layout: Layout) -> Spaces:
        return node_spaces(layout, np.eye(layout.network.size, dtype=bool))
