"""Descent on the gain itself, with no Lyapunov matrix to restrict it."""

from sparsyn.methods.descent.method import Descent

__all__ = ["Descent"]
