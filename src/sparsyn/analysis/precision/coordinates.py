"""States in which an ill-conditioned plant is safe for doubles.

No scaling helps a digital filter in companion form, or a barely controllable mode. But a dense
change of the states leaves an output-feedback gain and its structure alone. The new states are
``R x``, where ``R'R`` solves the regulator's Riccati equation in extended precision.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.precision import doubling
from sparsyn.analysis.precision.algebra import PRECISIONS, cholesky, expansions, solved
from sparsyn.analysis.riccati import Riccati
from sparsyn.check.certificate import Certificate
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array, Matrix, dense, equal_rows, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance

# The equation takes a few seconds at this size.
_MOST_STATES = 100
# Below this condition of the regulator's P, better coordinates would change nothing.
_WELL_CONDITIONED = 1e6


@dataclass(frozen=True, eq=False)
class Coordinates:
    """`problem` has the states ``R x`` and the measurements ``M y``."""

    problem: Problem
    R: Dyadic
    M: Dyadic

    def restore_gain(self, K: Matrix) -> Array:
        """Any columns past the measurements' belong to a controller's states, and stay."""
        on_y, on_states = np.hsplit(dense(K), [len(self.M)])
        return np.hstack([(Dyadic.exact(on_y) @ self.M).rounded(), on_states])

    def restore_certificate(self, certificate: Certificate) -> Iterator[Certificate]:
        """The certificate in the original states, with P as ever longer sums of doubles."""
        if certificate.slack is None and certificate.P_decay is None:
            for P, *rest in expansions(self.R.T @ Dyadic.exact(certificate.P) @ self.R):
                yield replace(certificate, P=P, P_rest=np.array(rest) if rest else None)


def better_coordinates(problem: Problem, mixable: bool = True) -> Coordinates | None:
    """None if the plant needs none, is too large, or cannot be stabilized.

    The measurements stay as they are unless they are `mixable`.
    """
    if problem.first.n_states > _MOST_STATES or problem.first._is_delayed:
        return None
    problem, bits = problem.densified(), PRECISIONS[0]
    plant, scaling = problem.first, balance(problem.stabilization())
    # Powers of two, since rounding one coefficient of a narrow filter can make it unstable.
    x, u, rate = (
        np.exp2(np.round(np.log2(each))) for each in (scaling.states, scaling.inputs, scaling.rate)
    )
    flow, (n, m) = 1 / (rate * x[:, None]), plant.B.shape
    C, D = np.hsplit(np.eye(n + m), [n])
    system = Loop(flow * plant.A * x, flow * plant.B * u, C, D, plant.discrete)
    with np.errstate(all="ignore"):
        if (found := Riccati(system).solve()) is not None:
            sizes = np.sqrt(np.abs(found.P.diagonal()))
            if np.linalg.eigvalsh(found.P / np.outer(sizes, sizes))[0] > 1 / _WELL_CONDITIONED:
                return None
        try:
            R = cholesky(doubling.riccati(system, bits), bits)
            T = solved(R, np.eye(n), 2 * bits) * x[:, None]
            return _changed(problem, R * (1 / x), T, mixable)
        except (np.linalg.LinAlgError, OverflowError):
            return None


def _changed(problem: Problem, R: Dyadic, T: Dyadic, mixable: bool) -> Coordinates:
    mixable &= problem.structure.basis is None and problem.gain_limits is None
    free = mixable and problem.structure.unrestricted
    reads_states = free and all(plant.state_feedback for plant in problem.vertices)
    M = R if reads_states else Dyadic.exact(np.eye(problem.first.n_measurements))
    if mixable and not reads_states:
        M = _whitening(problem, T)

    def changed(plant: Plant) -> Plant:
        return plant.replace(
            A=(R @ plant.A @ T).rounded(),
            B=(R @ plant.B).rounded(),
            Bw=(R @ plant.Bw).rounded(),
            Cz=(plant.Cz @ T).rounded(),
            Cy=plant.Cy if reads_states else (M @ plant.Cy @ T).rounded(),
            Dyw=(M @ plant.Dyw).rounded(),
            Dyu=(M @ plant.Dyu).rounded(),
        )

    inverse = solved(M, np.eye(len(M)), 2 * PRECISIONS[0])
    starts = tuple((dense(K) @ inverse).rounded() for K in problem.starts)
    vertices = list(map(changed, problem.vertices))
    return Coordinates(replace(problem.with_vertices(vertices), starts=starts), R, M)


def _whitening(problem: Problem, T: Dyadic) -> Dyadic:
    """Make orthonormal those noise-free measurements that the same inputs read."""
    plant, bits = problem.first, PRECISIONS[0]
    eye = np.eye(plant.n_measurements)
    M = Dyadic.exact(eye)
    groups = equal_rows(problem.structure.pattern.T.tocsr())[0]
    for group in np.unique(groups):
        rows = np.flatnonzero((groups == group) & plant.Cy.any(axis=1))
        own = plant.Cy[rows]
        if len(rows) > 1 and all(is_zero(each.Dyw[rows]) for each in problem.vertices):
            if np.linalg.matrix_rank(own / np.abs(own).max(axis=1, keepdims=True)) == len(rows):
                root = cholesky((own @ T) @ (own @ T).T, bits).T
                M = M + eye[:, rows] @ (solved(root, eye[rows], 2 * bits) - eye[rows])
    return M
