"""Read a linear system, in whichever form it comes, as four matrices."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from sparsyn.model.conversions.descriptor import Descriptor, descriptor_of
from sparsyn.model.conversions.minimal import NEGLIGIBLE, minimal_realization
from sparsyn.model.conversions.rational import ONE, common_factor
from sparsyn.model.conversions.ratios import Ratio, exact_companion, lowest_terms
from sparsyn.model.conversions.sections import Roots, cascade, roots_of, without_common
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, as_number, dense, is_zero, require_shape

Entries: TypeAlias = list[list[Any]]
"""A `Ratio` for each output and input, or `Roots` for each."""
_ZERO: Ratio = np.zeros(1), np.ones(1)
# What is allowed for the rounding of a reduced realization, so that no proof rests on it.
_REDUCED_ERROR = 16 * EPSILON


class StateSpace(NamedTuple):
    """Dense matrices, and `dt`: 0, a period, True, or None if unspecified."""

    A: Enclosure
    B: Enclosure
    C: Enclosure
    D: Enclosure
    dt: float | None = None
    caveats: tuple[str, ...] = ()


def state_space_of(
    name: str,
    system: Any,
    owners: Array | None = None,
    *,
    discrete: bool = False,
    exactly: bool = False,
    column: int | None = None,
) -> StateSpace:
    """A system from python-control or scipy.signal, or a pair ``(numerator, denominator)``.

    Coefficients have the highest power first. A state-space system keeps its states, and a transfer
    function is realized minimally. There may be no states. Errors call the system `name`.
    With `owners`, one for each output, a transfer function's owners share no state. With a
    `column`, only that input is kept.

    A system that does not say is taken to be in z if `discrete`. With `exactly`, only what cancels
    exactly is removed, and the variable does not matter.
    """
    dt, kept = period_of(name, system), slice(None) if column is None else slice(column, column + 1)
    discrete = discrete if dt is None else bool(dt)
    if is_state_space(system):
        A, B, C, D = _matrices(name, system)
        return StateSpace(A, B[:, kept], C, D[:, kept], dt)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            entries = [row[kept] for row in _entries(name, system)]
            if owners is None or len(owners) != len(entries):
                owners = np.zeros(len(entries), int)
            groups = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
            parts = [
                (rows, slice(None), _realized(name, [entries[k] for k in rows], discrete, exactly))
                for rows in groups
            ]
            return side_by_side(parts, (len(entries), len(entries[0])))._replace(dt=dt)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(
            f"{name}'s polynomials leave the range of floating point; expected a unit of time "
            "that brings its poles nearer to 1, or a state-space system."
        ) from None


def side_by_side(parts: list[tuple[Any, Any, StateSpace]], shape: tuple[int, int]) -> StateSpace:
    """Systems that each give some rows and columns of a response, and no entry twice."""
    outputs, inputs = np.eye(shape[0]), np.eye(shape[1])

    def joined(of: str) -> tuple[Any, ...]:
        A, B, C, D = ([getattr(part[k], of) for _, _, part in parts] for k in range(4))
        placed = [(outputs[:, rows], inputs[columns]) for rows, columns, _ in parts]
        return (
            linalg.block_diag(*A),
            np.vstack([M @ right for M, (_, right) in zip(B, placed, strict=True)]),
            np.hstack([left @ M for M, (left, _) in zip(C, placed, strict=True)]),
            sum(left @ M @ right for M, (left, right) in zip(D, placed, strict=True)),
        )

    caveats = tuple(dict.fromkeys(words for _, _, part in parts for words in part.caveats))
    A, B, C, D = map(Enclosure, joined("value"), joined("error"))
    return StateSpace(A, B, C, D, None, caveats)


def _realized(name: str, entries: Entries, discrete: bool, exactly: bool) -> StateSpace:
    """The exact realization, unless one with fewer states has the same response to rounding."""
    if isinstance(entries[0][0], Roots):
        exact, cancelled = _from_roots(entries, 0.0 if exactly else NEGLIGIBLE, discrete)
    else:
        exact, cancelled = _from_ratios(entries)
    if exactly:
        return exact._replace(caveats=())
    if unstable := _named([p for p in cancelled if may_be_unstable(p, discrete)]):
        said = f"In {name}, a zero cancels the unstable {unstable}. The claim is about the rest."
        exact = exact._replace(caveats=(*exact.caveats, said))
    if isinstance(entries[0][0], Roots):
        if len(entries) == len(entries[0]) == 1:
            return exact
        entries = [[_multiplied_out(entry) for entry in row] for row in entries]
    lowest = ([lowest_terms(entry)[:2] for entry in row] for row in entries)
    ratios = [[(np.array(a or [0], float), np.array(b, float)) for a, b in row] for row in lowest]
    (F, G, H, _), lost = minimal_realization(name, ratios, discrete)
    if len(F) >= exact.A.shape[0]:
        return exact
    # Who reads whom is checked exactly, so rounding may not fill a zero entry.
    used = np.array([[top.any() for top, _ in row] for row in ratios])
    A, B, C = (
        Enclosure(M, _REDUCED_ERROR * abs(M))
        for M in (F, G * used.any(axis=0), H * used.any(axis=1, keepdims=True))
    )
    said = (
        f"The claim is about {name} with {A.shape[0]} states for {exact.A.shape[0]}: to within "
        f"{NEGLIGIBLE:g} or rounding, its entries share poles or cancel them"
        + f", among them the unstable {_named(lost)}"
        * bool(lost)
    )
    return StateSpace(A, B, C, exact.D, None, (*exact.caveats, f"{said}."))


def may_be_unstable(pole: complex, discrete: bool) -> bool:
    return abs(pole) > 1 - 1e-6 if discrete else pole.real >= -1e-6 * abs(pole)


def _named(poles: list[complex]) -> str:
    pairs = (f"{p.real + 0.0:.6g}" + f" +/- {abs(p.imag):.6g}j" * bool(p.imag) for p in poles)
    names = list(dict.fromkeys(pairs))
    return f"pole{'s' * (len(names) > 1)} at {', '.join(names[:4])}" if names else ""


def _from_roots(entries: Entries, share: float, discrete: bool) -> tuple[StateSpace, list[complex]]:
    """With the poles that zeros cancel."""
    parts, cancelled, shape = [], [], (len(entries), len(entries[0]))
    for row, column in np.ndindex(shape):
        roots, gone = without_common(entries[row][column], share, discrete)
        near = [pole for pole in gone if pole not in entries[row][column].zeros]
        said = f"A zero all but cancels the {_named(near)}. The claim is about the rest."
        A, B, C, D = cascade(roots, discrete)
        parts.append(([row], [column], StateSpace(A, B, C, D, None, (said,) * bool(near))))
        cancelled += gone
    return side_by_side(parts, shape), cancelled


def _multiplied_out(roots: Roots) -> Ratio:
    whole = ([*each, *(r.conjugate() for r in each if r.imag)] for each in roots[:2])
    top, bottom = (np.atleast_1d(np.poly(each).real) for each in whole)
    return roots.gain * top, bottom


def _from_ratios(entries: Entries) -> tuple[StateSpace, list[complex]]:
    """Entries that share poles exactly share states: within each column, or within each row."""
    terms = [[lowest_terms(entry) for entry in row] for row in entries]
    shared = (each[2] for row in terms for each in row if each[0])
    cancelled = [complex(pole) for each in shared for pole in np.roots(np.array(each, float))]
    columns = _by_columns([[each[:2] for each in column] for column in zip(*terms, strict=True)])
    if len(terms[0]) > 1:
        A, B, C, D, *_ = _by_columns([[each[:2] for each in row] for row in terms])
        if A.shape[0] < columns.A.shape[0]:
            return StateSpace(A.T, C.T, B.T, D.T), cancelled
    return columns, cancelled


def _by_columns(columns: Entries) -> StateSpace:
    parts = []
    for index, column in enumerate(columns):
        related = [[common_factor(a, b) != ONE for _, a in column] for _, b in column]
        count, labels = connected_components(np.array(related), directed=False)
        for rows in (np.flatnonzero(labels == label) for label in range(count)):
            A, B, C, D = exact_companion([column[row] for row in rows])
            parts.append((rows, [index], StateSpace(A, B, C, D)))
    return side_by_side(parts, (len(columns[0]), len(columns)))


def is_state_space(system: object) -> bool:
    return all(hasattr(system, letter) for letter in "ABCD")


def period_of(name: str, system: object) -> float | None:
    dt = getattr(system, "dt", None)
    if dt is None:
        # To SciPy None is continuous time, and to python-control it is either.
        return 0.0 if hasattr(system, "to_discrete") else None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0.0
    return as_number(f"{name}.dt", dt, zero_allowed=True)


def _matrices(name: str, system: Any) -> tuple[Enclosure, ...]:
    if hasattr(system, "_enclosed"):
        return tuple(system._enclosed(each).densified() for each in "ABCD")
    A, B, C, D = (dense(as_matrix(f"{name}.{each}", getattr(system, each))) for each in "ABCD")
    if not A.size:
        return tuple(map(Enclosure.exact, (np.zeros((0, 0)), D[:0], D[:, :0], D)))
    n, shape = len(A), (len(C), B.shape[1])
    D = np.zeros(shape) if is_zero(D) else D
    require_shape(f"{name}.A", A, (n, n), "square")
    require_shape(f"{name}.B", B, (n, shape[1]), "a row for each state")
    require_shape(f"{name}.C", C, (shape[0], n), "a column for each state")
    require_shape(f"{name}.D", D, shape, "the rows of C by the columns of B")
    matrices = tuple(map(Enclosure.exact, (A, B, C, D)))
    if (E := descriptor_of(system)) is None:
        return matrices
    return Descriptor(E, n, f"{name}.E").explicit(*matrices)


def _entries(name: str, system: Any) -> Entries:
    if all(hasattr(system, each) for each in ("zeros", "poles", "gain")):
        if not isinstance(system.gain, list):  # SciPy's has one entry.
            return [[roots_of(name, system.zeros, system.poles, system.gain)]]
        rows = zip(system.zeros, system.poles, system.gain, strict=True)
        return [[roots_of(name, *entry) for entry in zip(*row, strict=True)] for row in rows]
    if isinstance(system, tuple | list) and len(system) == 2:
        return [[_ratio(name, *system)]]
    if not (hasattr(system, "num") and hasattr(system, "den")):
        raise InputError(
            f"{name} is a {type(system).__name__}; expected a state-space system or a transfer "
            "function, from python-control or scipy.signal, or a pair (numerator, denominator)."
        )
    if hasattr(system, "ninputs"):
        tops, bottoms = system.num, system.den
    else:  # SciPy's has one input, and a numerator for each output.
        tops = [[row] for row in np.atleast_2d(system.num)]
        bottoms = [[system.den]] * len(tops)
    is_single = len(tops) == len(tops[0]) == 1
    return [
        [
            _ratio(name if is_single else f"{name}[{i}, {j}]", top, bottoms[i][j])
            for j, top in enumerate(row)
        ]
        for i, row in enumerate(tops)
    ]


def _ratio(name: str, numerator: object, denominator: object) -> Ratio:
    top = _coefficients(f"{name}'s numerator", numerator)
    bottom = _coefficients(f"{name}'s denominator", denominator)
    if not bottom.size:
        raise InputError(f"{name}'s denominator is zero; expected a nonzero polynomial.")
    if len(top) > len(bottom):
        raise InputError(
            f"{name} is improper: its numerator has degree {len(top) - 1} and its denominator "
            f"{len(bottom) - 1}; expected no more zeros than poles. Add a fast pole."
        )
    if not top.size:
        return _ZERO
    return top, bottom


def _coefficients(name: str, value: object) -> Array:
    row = dense(as_matrix(name, value, vector_is_row=True))
    if len(row) != 1 or not row.size:
        raise InputError(
            f"{name} is {row.shape[0]} by {row.shape[1]}; expected one list of coefficients, "
            "highest power first."
        )
    return np.trim_zeros(row[0], "f")
