"""From ``E x+ = A x + B v`` to an explicit system. E may be singular, if its index is 1."""

from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sparsyn.model.conversions.division import divided
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_matrix,
    as_pattern,
    dense,
    largest_entry,
    require_shape,
)

# The rank of a block of E is found in fractions, which takes a second at this size.
_MOST_FOR_EXACT_RANK = 60
_WORST_CONDITION = 1e12


def descriptor_of(system: object) -> Any:
    """A state-space object's E. None or, as in MATLAB, an empty matrix stands for the identity."""
    for E in (getattr(system, name, None) for name in "Ee"):
        is_empty = not E if isinstance(E, list | tuple) else 0 in getattr(E, "shape", ())
        if E is not None and not is_empty:
            return E
    return None


class Descriptor:
    """E, split into an invertible part and algebraic equations.

    The explicit system's states stand for the variables `states`, and its equations for the rows
    `equations`. Where E mixes variables, as a floating capacitor does, such a state is the mixture.
    """

    def __init__(self, E: object, n: int, name: str = "E") -> None:
        self._name, self._E = name, as_matrix(name, E)
        require_shape(name, self._E, (n, n), "the size of A")
        pattern = as_pattern(self._E)
        self._rows, self._columns = pattern.sum(axis=1) > 0, pattern.sum(axis=0) > 0
        self._mixing: list[Enclosure] = []
        self._separate_dependent_blocks(pattern)
        self.equations, self.states = np.flatnonzero(self._rows), np.flatnonzero(self._columns)
        if not len(self.states):
            raise InputError(f"{name} is zero, so nothing moves; expected at least one state.")

    def differential(self, eye: Matrix) -> tuple[Matrix, Matrix]:
        """The columns of I for the differential equations, and its rows for their variables."""
        return eye[:, self.equations], eye[self.states]

    def explicit(
        self, A: Enclosure, B: Enclosure, C: Enclosure, D: Enclosure
    ) -> tuple[Enclosure, Enclosure, Enclosure, Enclosure]:
        """The same response, with the outputs ``C x + D v``. Sparse matrices may stay sparse."""
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                if len(self.states) < len(self._rows):
                    A, B, C, D = self._without_algebraic(A, B, C, D)
                E = Enclosure.exact(self._E[self.equations][:, self.states])
                A, B = divided(E, A, B)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"{self._name} is {error}; expected it to be invertible, or exactly singular with "
                "rows of zeros for the algebraic equations."
            ) from None
        except FloatingPointError:
            raise InputError(
                f"dividing by {self._name} leaves the range of floating point; "
                "expected other units."
            ) from None
        return A, B, C, D

    def _without_algebraic(
        self, A: Enclosure, B: Enclosure, C: Enclosure, D: Enclosure
    ) -> tuple[Enclosure, Enclosure, Enclosure, Enclosure]:
        given = A.value
        if self._mixing:
            left, right = (each.stored_like(A) for each in self._mixing)
            A, B, C = left @ A @ right, left @ B, C @ right
        rows, columns, kept = ~self._rows, ~self._columns, self.states
        constraints, motions = A[rows], A[self.equations]
        try:
            on_x, on_v = divided(-constraints[:, columns], constraints[:, kept], B[rows])
        except np.linalg.LinAlgError:
            raise InputError(self._unsolvable(given)) from None

        def substituted(direct: Enclosure, through: Enclosure, solved: Enclosure) -> Enclosure:
            product = through[:, columns] @ solved
            return direct.stored_like(product).plus(product)

        return (
            substituted(motions[:, kept], motions, on_x),
            substituted(B[self.equations], motions, on_v),
            substituted(C[:, kept], C, on_x),
            substituted(D, C, on_v),
        )

    def _unsolvable(self, A: Matrix) -> str:
        """The pencil is singular if it is so at two points that are unlikely to be poles."""
        E, A = sparse.csc_array(self._E), sparse.csc_array(A)
        rate = (largest_entry(A) or 1.0) / largest_entry(E)
        if all(_is_singular(A - point * rate * E) for point in (0.6180339, -1.4142135)):
            return (
                f"s {self._name} - A is a singular pencil: the equations do not fix every "
                "variable; expected as many independent equations as variables."
            )
        return (
            f"{self._name} is singular, and the algebraic equations cannot be solved for the "
            "algebraic variables, so the index is above 1, or nearly; expected index 1. "
            "Differentiate the constraints, or remove the states that they fix."
        )

    def _separate_dependent_blocks(self, pattern: Matrix) -> None:
        """Find changes of the equations and variables that leave only zero rows and columns."""
        n, E = len(self._rows), sparse.csr_array(self._E)
        joined = sparse.block_array([[None, pattern], [pattern.T, None]])
        labels = connected_components(joined, directed=False)[1]
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        ends, changes = np.cumsum(sizes), (dict[Any, Fraction](), dict[Any, Fraction]())
        for label in np.flatnonzero((sizes > 2) & (sizes <= 2 * _MOST_FOR_EXACT_RANK)):
            members = order[ends[label] - sizes[label] : ends[label]]
            rows, columns = members[members < n], members[members >= n] - n
            if not _seems_invertible(block := dense(E[rows][:, columns])):
                _add_dependences(block.T, rows, self._rows, changes[0])
                _add_dependences(block, columns, self._columns, changes[1])
        if self._rows.sum() != self._columns.sum():
            raise InputError(
                f"{self._name} is singular, and joins over {_MOST_FOR_EXACT_RANK} variables; "
                "expected rows and columns of zeros for the algebraic equations and variables."
            )
        if any(changes):
            self._mixing = [_unit_plus(changes[0], n).T, _unit_plus(changes[1], n)]


def _seems_invertible(block: Array) -> bool:
    block = block / np.abs(block).max(axis=1, keepdims=True)
    block = block / np.abs(block).max(axis=0)
    return len(block) == block.shape[1] and np.linalg.cond(block) < _WORST_CONDITION


def _add_dependences(
    block: Array, places: Array, kept: Array, changes: dict[Any, Fraction]
) -> None:
    """Note the multiples of the independent columns that cancel each other one, by elimination."""
    rest, pivots = np.vectorize(Fraction, otypes=[object])(block), {}
    for row in range(len(rest)):
        if rest[row].any():
            pivots[row] = column = int(np.abs(rest[row]).argmax())
            rest[row] = unit = rest[row] / rest[row, column]
            rest = rest - np.outer(rest[:, column] * (np.arange(len(rest)) != row), unit)
    for free in set(range(len(places))) - set(pivots.values()):
        kept[places[free]] = False
        changes.update({(places[k], places[free]): -rest[row, free] for row, k in pivots.items()})


def _unit_plus(entries: dict[Any, Fraction], n: int) -> Enclosure:
    values = Enclosure.of_fractions(np.array(list(entries.values()), object))
    places = tuple(np.array(list(entries), int).reshape(-1, 2).T)
    rest = values.rearranged(lambda each: sparse.csr_array((each, places), (n, n)))
    return Enclosure(rest.value + sparse.eye_array(n, format="csr"), rest.error)


def _is_singular(matrix: Matrix) -> bool:
    with np.errstate(all="ignore"):
        for axis in (1, 0):
            sizes = dense(abs(matrix).max(axis=axis)).ravel()
            units = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1.0))
            matrix = units @ matrix if axis else matrix @ units
        try:
            pivots = splu(sparse.csc_array(matrix)).U.diagonal()
        except RuntimeError:
            return True
    return bool(np.abs(pivots).min() < 1e-13)
