"""Coordinates in which local measurements read some of the states outright.

The output-feedback LMI asks for ``V C = C Q``. Rotate each node's states so that its C is
``[C1 0]`` with C1 of full column rank. The equality then says that Q does not couple measured
states with unmeasured ones, and the problem is one of state feedback from the measured states.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import Array, Matrix, identity, is_zero, stored_as
from sparsyn.model.network import Network, membership, rows_of
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Layout:
    """`problem` has the states ``rotation' x``.

    A gain on its `measured` states, times `from_measurements`, is the gain on y. The rotation
    has magnified the relative error of the plant's entries by at most `cancellation`.
    """

    problem: Problem
    network: Network
    measured: Array
    from_measurements: Matrix
    rotation: Matrix | None = None
    cancellation: float = 1.0

    def unrotated(self, P: Matrix) -> Matrix:
        if self.rotation is not None:
            P = self.rotation @ P @ self.rotation.T
        return (P + P.T) / 2


def layout_of(problem: Problem, network: Network) -> Layout:
    first = problem.first
    n = first.n_states
    if all(plant.state_feedback for plant in problem.vertices):
        if np.array_equal(network.state_nodes, network.output_nodes):
            return Layout(problem, network, np.ones(n, dtype=bool), identity(n, first.sparse))
    _require_local(problem, network)
    measured = np.zeros(n, dtype=bool)
    states, outputs = (
        rows_of(membership(nodes, network.size).T.tocsr())
        for nodes in (network.state_nodes, network.output_nodes)
    )
    rotations, inverses, condition = [], [], 1.0
    for own, read in zip(states, outputs, strict=True):
        rotation, inverse, rank = _split(C := stored_as(first.Cy[read][:, own], False))
        if rank < np.count_nonzero(C.any(axis=0)):  # The rotation is as uncertain as C's rows.
            condition = max(condition, float(np.linalg.cond(C[C.any(axis=1)])))
        rotations.append(rotation)
        inverses.append(inverse)
        measured[own[:rank]] = True
    by_state, by_output = (np.argsort(np.concatenate(groups)) for groups in (states, outputs))
    U = stored_as(sparse.block_diag(rotations, "csr")[by_state][:, by_state], first.sparse)
    back = stored_as(sparse.block_diag(inverses, "csr")[by_state][:, by_output], first.sparse)
    rotated = [
        v.replace(A=U.T @ v.A @ U, B=U.T @ v.B, Bw=U.T @ v.Bw, Cz=v.Cz @ U, Cy=v.Cy @ U)
        for v in problem.vertices
    ]
    cancellation = max(map(partial(_cancellation, U=U), problem.vertices, rotated))
    return Layout(
        problem.with_vertices(rotated), network, measured, back, U, condition * cancellation
    )


def _cancellation(plant: Plant, rotated: Plant, U: Matrix) -> float:
    """The largest ratio of an entry's terms to their sum. U's own entries are only near enough."""
    mixes = 1.0 * (U != 0)
    if mixes.sum() == U.shape[0]:
        return 1.0
    terms = {"A": mixes.T @ abs(plant.A) @ mixes, "Cz": abs(plant.Cz) @ mixes}
    terms |= {name: mixes.T @ abs(getattr(plant, name)) for name in ("B", "Bw")}
    worst = 1.0
    for name, size in terms.items():
        if (at := size.nonzero())[0].size:
            with np.errstate(divide="ignore"):
                worst = max(worst, float(np.max(size[at] / np.abs(getattr(rotated, name)[at]))))
    return worst


def _split(C: Array) -> tuple[Array, Array, int]:
    """An orthogonal U whose first columns span C's rows; the pseudo-inverse of C U; the rank."""
    seen = C.any(axis=0)
    left, sizes, right = np.linalg.svd(C)
    rank = int(np.count_nonzero(sizes > 1e-11 * sizes.max(initial=0.0)))
    # Where C sees all that it touches, a permutation does, and keeps the plant sparse.
    U = np.eye(seen.size)[:, np.argsort(~seen, kind="stable")] if rank == seen.sum() else right.T
    inverse = U.T @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
    inverse[rank:] = 0.0
    return U, inverse, rank


def _require_local(problem: Problem, network: Network) -> None:
    Cy = problem.first.Cy
    rows, columns = Cy.nonzero()
    foreign = np.flatnonzero(network.output_nodes[rows] != network.state_nodes[columns])
    if foreign.size:
        row, column = rows[foreign[0]], columns[foreign[0]]
        cause = f"Cy[{row}, {column}] measures a state of another node"
    elif any(not is_zero(plant.Cy - Cy) for plant in problem.vertices):
        cause = "Cy differs between the polytope's vertices"
    elif problem.objective != "stabilize" and any(not is_zero(v.Dyw) for v in problem.vertices):
        cause = "Dyw is not zero"
    else:
        return
    raise UnsuitableMethodError(
        f"{cause}, and this method's LMI needs fixed, noise-free measurements of each node's own "
        "states; expected method 'descent' or 'auto', which take any Cy and Dyw."
    )
