"""The goals of a specification, for the arguments `objective` and `require`."""

from sparsyn.model.goals.channels import H2, Hinf
from sparsyn.model.goals.damping import Damping
from sparsyn.model.goals.loop import Complementary, Effort, Sensitivity

__all__ = ["H2", "Complementary", "Damping", "Effort", "Hinf", "Sensitivity"]
