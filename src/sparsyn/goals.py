"""The goals of a specification, for the arguments `objective` and `require`."""

from sparsyn.model.goals import H2, Complementary, Damping, Effort, Hinf, Sensitivity

__all__ = ["H2", "Complementary", "Damping", "Effort", "Hinf", "Sensitivity"]
