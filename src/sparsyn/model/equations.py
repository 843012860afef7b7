"""A plant's matrices: their names, their shapes and their defaults."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sparsyn.model.conversions.descriptor import Descriptor
from sparsyn.model.converted import errors_apart
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_matrix,
    identity,
    require_shape,
    stored_as,
    zeros,
)

MATRIX_NAMES = ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw", "Dyu")
# For each equation, the matrix by which each signal enters it. The motion is dx/dt, or the next x.
EQUATIONS = {
    "motion": {"x": "A", "w": "Bw", "u": "B"},
    "z": {"x": "Cz", "w": "Dzw", "u": "Dzu"},
    "y": {"x": "Cy", "w": "Dyw", "u": "Dyu"},
}


class Equations(NamedTuple):
    """Explicit ones. If E was singular, `variables` marks those of the user's that are states."""

    matrices: dict[str, Matrix]
    errors: dict[str, Matrix]
    variables: Array | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], E: Any) -> "Equations":
        """From the arguments of `Plant`, each of which may be an `Enclosure`."""
        (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw, Dyu), errors = errors_apart(given)
        A = state_matrix(A)
        n, as_sparse = A.shape[0], sparse.issparse(A)
        B, eye = entering("B", B, n), identity(n, as_sparse)
        descriptor = None if E is None else Descriptor(E, n)
        pushed, states = (eye, eye) if descriptor is None else descriptor.differential(eye)
        Bw = pushed if Bw is None else entering("Bw", Bw, n)
        Cy = states if Cy is None else leaving("Cy", Cy, n)
        if Cz is None:
            k, m = states.shape[0], B.shape[1]
            shifted = partial(sparse.eye_array, format="csr") if as_sparse else np.eye
            Cz = shifted(k + m, k) if k == n else shifted(k + m, k) @ states
            Dzu = shifted(k + m, m, k=-k) if Dzu is None else Dzu
        else:
            Cz = leaving("Cz", Cz, n)
        Dzu = feedthrough("Dzu", Dzu, ("Cz", Cz), ("B", B), as_sparse)
        Dzw = feedthrough("Dzw", Dzw, ("Cz", Cz), ("Bw", Bw), as_sparse)
        Dyw = feedthrough("Dyw", Dyw, ("Cy", Cy), ("Bw", Bw), as_sparse)
        Dyu = feedthrough("Dyu", Dyu, ("Cy", Cy), ("B", B), as_sparse)
        listed = zip(MATRIX_NAMES, (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw, Dyu), strict=True)
        equations = cls({name: stored_as(matrix, as_sparse) for name, matrix in listed}, errors)
        return equations if descriptor is None else equations._solved(descriptor)

    def _solved(self, descriptor: Descriptor) -> "Equations":
        def own(name: str) -> Enclosure:
            exact = Enclosure.exact(self.matrices[name])
            if name not in self.errors:
                return exact
            return Enclosure(exact.value, self.errors[name]).stored_like(exact)

        motion, z, y = ([own(name) for name in row.values()] for row in EQUATIONS.values())
        blocks = [[motion[1:]], [z[:1], y[:1]], [z[1:], y[1:]]]
        A, B, C, D = descriptor.explicit(motion[0], *map(Enclosure.from_blocks, blocks))
        whole = [[A, B.stored_like(A)], [C.stored_like(A), D.stored_like(A)]]
        (nz, nw), n = z[1].shape, A.shape[0]
        named = self.split(Enclosure.from_blocks(whole), nz, nw, n)
        matrices, errors = errors_apart(named)
        variables = np.isin(np.arange(motion[0].shape[0]), descriptor.states)
        return Equations(dict(zip(named, matrices, strict=True)), errors, variables)

    @staticmethod
    def split(whole: Enclosure, nz: int, nw: int, n: int) -> dict[str, Any]:
        """The named blocks of the matrix from x, w and u to the motion, z and y."""
        rows = slice(n), slice(n, n + nz), slice(n + nz, None)
        columns = slice(n), slice(n, n + nw), slice(n + nw, None)
        return {
            name: whole[row, column]
            for row, names in zip(rows, EQUATIONS.values(), strict=True)
            for column, name in zip(columns, names.values(), strict=True)
        }


def state_matrix(value: object) -> Matrix:
    A = as_matrix("A", value)
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise InputError(
            f"A is {A.shape[0]} by {A.shape[1]}; expected a square matrix with at least one state."
        )
    return A


def entering(name: str, value: object, n: int) -> Matrix:
    matrix = as_matrix(name, value, vector_is_row=n == 1)
    hint = "; is it transposed?" if matrix.shape[1] == n else ""
    require_shape(name, matrix, (n, max(matrix.shape[1], 1)), f"a row for each state of A{hint}")
    return matrix


def leaving(name: str, value: object, n: int) -> Matrix:
    matrix = as_matrix(name, value, vector_is_row=n > 1)
    require_shape(name, matrix, (max(matrix.shape[0], 1), n), "a column for each state of A")
    return matrix


def feedthrough(
    name: str, value: object, rows: tuple[str, Matrix], columns: tuple[str, Matrix], as_sparse: bool
) -> Matrix:
    shape = (rows[1].shape[0], columns[1].shape[1])
    # A scalar zero stands for a zero matrix, as in MATLAB and python-control.
    if value is None or (isinstance(value, int | float) and value == 0):
        return zeros(shape, as_sparse)
    matrix = as_matrix(name, value, vector_is_row=shape[0] == 1)
    require_shape(name, matrix, shape, f"the rows of {rows[0]} by the columns of {columns[0]}")
    return matrix
