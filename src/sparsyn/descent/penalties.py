"""Keep gains usable where the optimum is not attained.

Descent minimises ``log(norm) + weight * (log(size of K) + log(trace of X))``. At a minimum, a
tenfold larger gain or a tenfold slower pole would buy about ``weight * log(10)`` of the norm.
X is a closed-loop Gramian. Its trace is smooth and grows without bound as a pole nears the
limit, so it is also the barrier that enforces `decay`.
"""

import math
from collections.abc import Sequence

import numpy as np

from sparsyn.analysis.loop import Ports
from sparsyn.analysis.modal import Modal, gramian_kernel, real_times
from sparsyn.analysis.schur import Schur
from sparsyn.descent.settings import SETTINGS
from sparsyn.model.matrices import Array


def size_penalty(entries: Array, weight: float) -> tuple[float, Array]:
    """The penalty on the gain's size, and its gradient in the entries."""
    ordinary, largest = SETTINGS.ordinary_size**2, SETTINGS.largest_gain**2
    square = ordinary + float(entries @ entries)
    penalty = weight * math.log(square / ordinary) / 2 + square / largest
    return penalty, (weight / square + 2 / largest) * entries


def margin_penalty(slowness: Sequence[tuple[float, Array]], weight: float) -> tuple[float, Array]:
    """The penalty on a small stability margin, and its gradient in K, from each loop's trace."""
    traces, gradients = zip(*slowness, strict=True)
    # A trace that is not positive comes from a pole within rounding of the limit.
    total = SETTINGS.ordinary_size + sum(traces) / len(traces) if min(traces) > 0 else math.inf
    penalty = weight * math.log(total / SETTINGS.ordinary_size)
    return penalty, weight / total / len(traces) * np.add.reduce(gradients)


def gramian_trace(limit: float, ports: Ports, form: Schur | Modal) -> tuple[float, Array]:
    """The mean energy of the free responses, measured against `limit`, and its gradient in K."""
    if isinstance(form, Modal):
        if form.vectors[2] < math.sqrt(SETTINGS.most_cancellation):
            return _modal_trace(limit, ports, form)
        form = form.schur
    schur, eye = form.relative_to(limit), np.eye(len(form.A))
    P, X = schur.triangular_observability(eye), schur.triangular_controllability(eye / len(eye))
    BP = ports.B.T @ schur.U @ P
    moved = (BP @ schur.T / limit if form.discrete else BP) @ X @ schur.U.T
    return float(X.trace()), 2 * moved @ ports.Cy.T


def _modal_trace(limit: float, ports: Ports, modal: Modal) -> tuple[float, Array]:
    V, W, _ = modal.vectors
    poles = modal.poles / limit if modal.discrete else modal.poles - limit
    kernel, weight, adjoint = gramian_kernel(poles, modal.discrete), V.conj().T, W.conj().T
    squares = weight @ V
    X = kernel.T * (W @ adjoint) / len(V)
    BP = real_times(ports.B.T, adjoint) @ (kernel * squares)
    moved = (BP * (poles / limit) if modal.discrete else BP) @ X @ weight
    return float(np.vdot(squares, X).real), 2 * moved.real @ ports.Cy.T
