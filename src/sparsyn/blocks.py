"""Blocks to chain into a controller, for the argument `controller`.

``*`` is series and ``+`` is parallel. An argument that is a number is fixed. A tuple
``(low, high)`` is tuned within those bounds, afresh at each use of the block. Any number may be an
array of K's shape. Each free entry of the structure gets a copy of the chain.
"""

from sparsyn.model.forms.blocks import Gain, Integrator, Lag, LeadLag, Notch, Washout

__all__ = ["Gain", "Integrator", "Lag", "LeadLag", "Notch", "Washout"]
