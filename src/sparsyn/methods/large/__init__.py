"""Method "clique" for sparse plants, in time and memory that are linear in the network's size."""

from sparsyn.methods.large.propose import propose_large

__all__ = ["propose_large"]
