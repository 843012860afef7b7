"""The evidence that comes with a design."""

from dataclasses import dataclass

from sparsyn.model.matrices import Array, Matrix

MATRIX_FIELDS = ("P", "P_decay", "slack", "P_rest", "P_decay_rest", "region", "poles", "pade")


@dataclass(frozen=True, eq=False)
class Certificate:
    """A Lyapunov matrix P, positive definite, for the closed loop (A, B, C, D).

    In continuous time, with ``He(X) = X + X'``:

    - stabilize: ``He(P A) < 0``, and `bound` is None.
    - H2: ``He(P A) + C'C < 0`` and ``tr(B'P B) <= bound**2``.
    - H-infinity: ``[He(P A), P B, C'; B'P, -bound I, D'; C, D, -bound I] < 0``.

    In discrete time ``A'P A - P`` stands for ``He(P A)``; docs/certificates.md has every form.
    `sparse` says that P has the sparsity of the structure's graph. `P_decay`, if set, proves the
    decay rate in place of P. On a polytope one P serves every plant, unless `slack` is set: then
    P stacks one matrix for each corner, and `slack` ties them together.

    Where doubles have too few digits, the Lyapunov matrix is the exact sum of `P` and the matrices
    stacked in `P_rest`. `P_decay_rest` continues `P_decay` in the same way.

    A certificate of damping has a floor on the ratio for its `bound`. P then stacks a 2n-by-2n
    matrix for each side of the `region` that holds the poles. Or, with `poles`, it stacks the real
    and imaginary parts of a basis in which A is nearly diagonal, with those on its diagonal.

    One for dead time is of the H-infinity kind, for the loop around the errors of the approximants
    that `pade` describes.
    """

    P: Matrix
    bound: float | None = None
    sparse: bool = False
    P_decay: Matrix | None = None
    slack: Matrix | None = None
    P_rest: Array | None = None
    P_decay_rest: Array | None = None
    region: Array | None = None
    poles: Array | None = None
    pade: Array | None = None
