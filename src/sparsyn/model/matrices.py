"""Turn what users pass into finite, real, read-only matrices, dense or sparse."""

import math
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsyn.model.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A 2-D NumPy array or a SciPy sparse array."""


def as_matrix(name: str, value: object, *, vector_is_row: bool = False) -> Matrix:
    """Return a private copy of `value`. A flat vector becomes a column, or a row if asked."""
    try:
        matrix: Any = value if sparse.issparse(value) else np.array(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} has rows of unequal length; expected a matrix.") from None
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; expected a number in every entry.")
    if matrix.dtype.kind == "O" and all(isinstance(entry, Real) for entry in matrix.flat):
        matrix = matrix.astype(float)
    if matrix.dtype.kind not in "biufc":
        found = "text" if matrix.dtype.kind in "US" else f"a value of type {type(value).__name__}"
        raise InputError(f"{name} holds {found}; expected a matrix of real numbers.")
    if matrix.ndim > 2:
        raise InputError(f"{name} has shape {matrix.shape}; expected a matrix (two dimensions).")
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, -1) if vector_is_row else (-1, 1))
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    _require_finite_and_real(name, matrix)
    return frozen(matrix.real.astype(float))


def _require_finite_and_real(name: str, matrix: Matrix) -> None:
    values = stored(matrix)
    for wrong, kind in ((~np.isfinite(values), "finite"), (values.imag != 0, "real, not complex,")):
        if wrong.any():
            first = int(np.argmax(wrong))
            if sparse.issparse(matrix):
                row, column = (axis[first] for axis in matrix.tocoo().coords)
            else:
                row, column = divmod(first, matrix.shape[1])
            found = "NaN" if np.isnan(values[first]) else str(values[first])
            raise InputError(f"{name}[{row}, {column}] is {found}; expected {kind} entries.")


def as_number(name: str, value: object, *, zero_allowed: bool = False) -> float:
    """Return `value` as a finite float that is positive, or also zero if allowed."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero_allowed and number == 0)):
            return number
    expected = "zero or a positive" if zero_allowed else "a positive"
    raise InputError(f"{name} is {value!r}; expected {expected} finite number.")


def require_shape(name: str, matrix: Matrix, shape: tuple[int, int], meaning: str) -> None:
    if matrix.shape != shape:
        raise InputError(
            f"{name} is {matrix.shape[0]} by {matrix.shape[1]}; "
            f"expected {shape[0]} by {shape[1]} ({meaning})."
        )


def frozen(matrix: Matrix) -> Matrix:
    """Mark a matrix that we own as read-only."""
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()  # SciPy would otherwise sort in place on first use.
        for part in (matrix.data, matrix.indices, matrix.indptr):
            part.setflags(write=False)
    else:
        matrix = np.ascontiguousarray(matrix)
        matrix.setflags(write=False)
    return matrix


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def stored_as(matrix: Matrix, as_sparse: bool) -> Matrix:
    return sparse.csr_array(matrix) if as_sparse else dense(matrix)


def compact(matrix: Matrix) -> Matrix:
    """If sparse, with indices of 32 bits. One matrix with wider ones widens every product of it."""
    if not sparse.issparse(matrix) or max(matrix.nnz, *matrix.shape) >= 2**31:
        return matrix
    matrix = sparse.csr_array(matrix)
    indices = (each.astype(np.int32) for each in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data.copy(), *indices), matrix.shape)


def stored(matrix: Matrix) -> Array:
    """The entries that the matrix stores, flat."""
    return matrix.data if sparse.issparse(matrix) else np.ravel(matrix)


def largest_entry(matrix: Matrix) -> float:
    return float(np.abs(stored(matrix)).max(initial=0.0))


def is_zero(matrix: Matrix) -> bool:
    return not stored(matrix).any()


def identity(size: int, as_sparse: bool) -> Matrix:
    return sparse.eye_array(size, format="csr") if as_sparse else np.eye(size)


def zeros(shape: tuple[int, int], as_sparse: bool) -> Matrix:
    return sparse.csr_array(shape) if as_sparse else np.zeros(shape)


def rescaled(matrix: Matrix, rows: Array | float, columns: Array | float) -> Matrix:
    """diag(rows) @ matrix @ diag(columns)."""
    rows = np.broadcast_to(rows, matrix.shape[0])
    columns = np.broadcast_to(columns, matrix.shape[1])
    if not sparse.issparse(matrix):
        return matrix * (rows[:, None] * columns)
    entries = matrix.tocoo()
    values = entries.data * (rows[entries.row] * columns[entries.col])
    return sparse.csr_array((values, entries.coords), shape=matrix.shape)


def as_pattern(matrix: Matrix) -> sparse.csr_array:
    """The nonzero entries, as a sparse boolean matrix with sorted indices."""
    if isinstance(matrix, np.ndarray) and matrix.size < 2**31:  # SciPy's way is three times slower.
        columns, ends = matrix.nonzero()[1], np.append(0, np.count_nonzero(matrix, axis=1).cumsum())
        parts = np.ones(len(columns), dtype=bool), columns.astype(np.int32), ends.astype(np.int32)
        return sparse.csr_array(parts, matrix.shape)
    pattern = sparse.csr_array(matrix != 0)
    pattern.sum_duplicates()
    pattern.eliminate_zeros()
    return pattern


def first_outside(matrix: Matrix, pattern: sparse.csr_array) -> tuple[int, int] | None:
    """The position of a nonzero entry of `matrix` that `pattern` lacks, if there is one."""
    if isinstance(matrix, np.ndarray):
        rows, columns = ((matrix != 0) > pattern.toarray()).nonzero()
    else:
        rows, columns = (as_pattern(matrix) > pattern).nonzero()
    return (int(rows[0]), int(columns[0])) if rows.size else None


def equal_rows(pattern: sparse.csr_array) -> tuple[Array, Array]:
    """Each row's group, numbered by first appearance, and the first row of each group."""
    seen: dict[bytes, int] = {}
    rows = np.split(pattern.indices, pattern.indptr[1:-1])
    groups = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return groups, np.unique(groups, return_index=True)[1]
