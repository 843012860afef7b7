"""The goals of a specification, for the arguments `objective` and `require`."""

from sparsyn.model.goals.channels import H2, Hinf
from sparsyn.model.goals.damping import Damping
from sparsyn.model.goals.loop import Complementary, Effort, Sensitivity
from sparsyn.model.goals.margins import Margins
from sparsyn.model.goals.tracking import Tracking

__all__ = ["H2", "Complementary", "Damping", "Effort", "Hinf", "Margins", "Sensitivity", "Tracking"]
