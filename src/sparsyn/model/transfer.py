"""Read a linear system, in whichever form it comes, as four matrices."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sparsyn.model.descriptor import descriptor_of, explicit
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, as_number, dense, is_zero, require_shape
from sparsyn.model.minimal import minimal_realization
from sparsyn.model.ratios import Ratio, exact_companion

_ZERO: Ratio = np.zeros(1), np.ones(1)


class StateSpace(NamedTuple):
    """Dense matrices, and `dt`: 0, a period, True, or None if unspecified."""

    A: Enclosure
    B: Enclosure
    C: Enclosure
    D: Enclosure
    dt: float | None
    caveats: tuple[str, ...] = ()


def state_space_of(
    name: str,
    system: Any,
    owners: Array | None = None,
    *,
    discrete: bool = False,
    exactly: bool = False,
) -> StateSpace:
    """A system from python-control or scipy.signal, or a pair ``(numerator, denominator)``.

    Coefficients have the highest power first. A state-space system keeps its states, and a transfer
    function is realized minimally. There may be no states. Errors call the system `name`.
    With `owners`, one for each output, a transfer function's owners share no state.

    A system that does not say is taken to be in z if `discrete`. With `exactly`, only what cancels
    exactly is removed, and the variable does not matter.
    """
    dt = period_of(name, system)
    discrete = discrete if dt is None else bool(dt)
    if is_state_space(system):
        A, B, C, D = map(Enclosure.exact, _matrices(name, system))
        return StateSpace(A, B, C, D, dt)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            ratios = _entries(name, system)
            if exactly:
                return StateSpace(*_entry_by_entry(ratios), dt)
            ratios = [[(top / low[0], low / low[0]) for top, low in row] for row in ratios]
            if owners is None or len(owners) != len(ratios):
                matrices = minimal_realization(name, ratios, discrete)
            else:
                matrices = _realized_apart(name, ratios, owners, discrete)
            A, B, C, D = map(Enclosure.exact, matrices)
            return StateSpace(A, B, C, D, dt)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(
            f"{name}'s polynomials leave the range of floating point; expected a unit of time "
            "that brings its poles nearer to 1, or a state-space system."
        ) from None


def _entry_by_entry(ratios: list[list[Ratio]]) -> tuple[Enclosure, Enclosure, Enclosure, Enclosure]:
    p, m = len(ratios), len(ratios[0])
    parts = [exact_companion(ratio) for row in ratios for ratio in row]
    A, B, C, D = (
        Enclosure(
            *(linalg.block_diag(*(getattr(M, of) for M in each)) for of in ("value", "error"))
        )
        for each in zip(*parts, strict=True)
    )
    spread = Enclosure.exact(np.tile(np.eye(m), (p, 1)))
    gather = Enclosure.exact(np.repeat(np.eye(p), m, axis=1))
    return A, B.times(spread), gather.times(C), gather.times(D).times(spread)


def _realized_apart(
    name: str, ratios: list[list[Ratio]], owners: Array, discrete: bool
) -> tuple[Array, Array, Array, Array]:
    parts = []
    for owner in np.unique(owners):
        own = [
            row if each == owner else [_ZERO] * len(row)
            for each, row in zip(owners, ratios, strict=True)
        ]
        A, B, C, D = minimal_realization(name, own, discrete)
        # Who reads whom is checked exactly, so rounding may not fill a zero entry.
        read = np.array([[top.any() for top, _ in row] for row in own]).any(axis=0)
        parts.append((A, B * read, C * (owners == owner)[:, None], D))
    As, Bs, Cs, Ds = zip(*parts, strict=True)
    return linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), np.sum(Ds, axis=0)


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


def _matrices(name: str, system: Any) -> tuple[Array, Array, Array, Array]:
    A, B, C, D = (dense(as_matrix(f"{name}.{each}", getattr(system, each))) for each in "ABCD")
    if not A.size:
        return np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((D.shape[0], 0)), D
    n, shape = len(A), (len(C), B.shape[1])
    D = np.zeros(shape) if is_zero(D) else D
    require_shape(f"{name}.A", A, (n, n), "square")
    require_shape(f"{name}.B", B, (n, shape[1]), "a row for each state")
    require_shape(f"{name}.C", C, (shape[0], n), "a column for each state")
    require_shape(f"{name}.D", D, shape, "the rows of C by the columns of B")
    A, B = explicit(descriptor_of(system), A, B, name=f"{name}.E")
    return A, B, C, D


def _entries(name: str, system: Any) -> list[list[Ratio]]:
    if hasattr(system, "to_tf") and hasattr(system, "gain"):  # SciPy's zeros, poles and gain.
        zeros, poles = np.poly(system.zeros), np.poly(system.poles)
        return [[_ratio(name, system.gain * zeros, poles)]]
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
