"""The goals, one family to a file. Each is a plant of its own, which the controller must serve."""

from sparsyn.model.goals import channels, loop, damping, tracking, margins  # noqa: I001

__all__ = ["channels", "damping", "loop", "margins", "tracking"]
