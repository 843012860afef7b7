"""The tools of the paper by Watanabe, Fushimi and Sakurama.

Each takes an undirected networkx graph or adjacency matrix, with one state and one input at each
node, or a `Structure.from_graph` for other sizes. `cliques` is a cover of the graph by its node
names (Assumption 2). By default it is `default_cliques`.
"""

from sparsyn.paper.duplication import duplication_matrix, expanded_system, finsler_matrix
from sparsyn.paper.factors import factor_gain, factor_lyapunov
from sparsyn.paper.graphs import default_cliques, is_chordal, maximal_cliques

__all__ = [
    "default_cliques",
    "duplication_matrix",
    "expanded_system",
    "factor_gain",
    "factor_lyapunov",
    "finsler_matrix",
    "is_chordal",
    "maximal_cliques",
]
