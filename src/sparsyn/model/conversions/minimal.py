"""A minimal realization of a transfer matrix.

Realizing each entry apart repeats every pole that entries share, and no controller can stabilize
the copies of an unstable one. So the poles are grouped where rounding cannot tell them apart, and
each group's partial fractions are cut to the rank of their Hankel matrix. A group is judged on
its own scale, so that a fast pole hides no slow one. Other poles stay in companion form.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from sparsyn.model.conversions.ratios import (
    Dynamics,
    Ratio,
    companion,
    feedthrough,
    principal_part,
    remainder,
    vanishes_between,
)
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

# A state is dropped if it adds less than this share to the response around its own pole.
NEGLIGIBLE = 1e-9
# The share by which the whole frequency response may then differ from the given one.
_FAITHFUL = 1e-6
# No larger share is put down to rounding, however crowded the poles.
_MOST_NOISE = 1e-2


@dataclass(frozen=True, eq=False)
class _Entry:
    row: int
    column: int
    ratio: Ratio
    poles: Array

    def at(self, points: Array) -> Array:
        return np.polyval(self.ratio[0], points) / np.prod(points[:, None] - self.poles, axis=1)

    def rounding(self, points: Array) -> Array:
        """The share of the response there that the denominator's last digits leave open."""
        bottom = np.abs(np.prod(points[:, None] - self.poles, axis=1))
        return np.finfo(float).eps * np.polyval(np.abs(self.ratio[1]), np.abs(points)) / bottom

    def placed(self, dynamics: Dynamics, shape: tuple[int, int]) -> Dynamics:
        A, B, C = dynamics
        return A, B * np.eye(1, shape[1], self.column), C * np.eye(shape[0], 1, -self.row)


@dataclass(frozen=True, eq=False)
class _Group:
    """Poles that coincide, their conjugates, and fewer states that do the work of them all."""

    poles: Array
    dynamics: Dynamics
    stable: bool


def minimal_realization(
    name: str, ratios: list[list[Ratio]], discrete: bool
) -> tuple[tuple[Array, ...], list[complex]]:
    """A, B, C and D; and the unstable poles that lost a state.

    Copies of stable poles are left where the response would suffer from their removal.
    """
    D = np.array([[feedthrough(ratio) for ratio in row] for row in ratios])
    entries = []
    for row, column in np.ndindex(D.shape):
        if len((ratio := ratios[row][column])[1]) > 1:
            entries.append(_Entry(row, column, ratio, np.roots(ratio[1]).astype(complex)))
    reduced = (
        _reduced(poles, entries, D.shape, discrete) for poles in _coinciding(entries, discrete)
    )
    groups = [group for group in reduced if group is not None]
    for chosen in (groups, [group for group in groups if not group.stable]):
        dynamics = _assembled(entries, chosen, D.shape)
        if not chosen or _is_faithful(dynamics, D, entries, discrete):
            return (*dynamics, D), [group.poles[0] for group in chosen if not group.stable]
    raise InputError(
        f"{name} repeats or cancels an unstable pole, and its coefficients are too ill-conditioned "
        "to tell how many states that pole has; expected a state-space system instead."
    )


def _coinciding(entries: list[_Entry], discrete: bool) -> list[Array]:
    if not entries:
        return []
    poles = np.unique(np.concatenate([entry.poles for entry in entries]))
    linked = np.abs(poles[:, None] - poles) <= NEGLIGIBLE * np.abs(poles)
    stable = _margin(poles, discrete) > 0
    linked &= stable[:, None] == stable
    for entry in {entry.ratio[1].tobytes(): entry for entry in entries}.values():
        near = vanishes_between(entry.ratio[1], entry.poles[:, None], poles)
        linked[np.searchsorted(poles, entry.poles)] |= near
    count, labels = connected_components(linked, directed=False)
    groups = (poles[labels == label] for label in range(count))
    return [group for group in groups if group.imag.max() >= 0]


def _margin(poles: Array, discrete: bool) -> Array:
    """The distance to the stability boundary, positive for a stable pole."""
    return 1 - np.abs(poles) if discrete else -poles.real


def _reduced(
    poles: Array, entries: list[_Entry], shape: tuple[int, int], discrete: bool
) -> _Group | None:
    """None if the group has no state to spare."""
    is_real = poles.imag.min() <= 0
    members = [(entry, held) for entry in entries if (held := np.isin(entry.poles, poles)).any()]
    mean = np.concatenate([entry.poles[held] for entry, held in members]).mean()
    centre = mean.real if is_real else mean
    spread = np.abs(poles - centre).max()
    margin = float(_margin(np.array(centre), discrete))
    foot = (centre / abs(centre) if centre else 1.0) if discrete else centre - centre.real
    marginal = any(vanishes_between(entry.ratio[1], centre, foot) for entry, _ in members)
    on_boundary = marginal or abs(margin) <= 2 * spread + NEGLIGIBLE * abs(centre)
    radius = max(_radius(centre, members, np.inf if on_boundary else abs(margin)), 1.5 * spread)

    circle = centre + radius * np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)
    sizes, parts = np.zeros(shape), []
    for entry, held in members:
        sizes[entry.row, entry.column] = radius * np.abs(entry.at(circle)).max()
        part = principal_part(entry.ratio[0], entry.poles[held], entry.poles[~held], radius)
        parts.append(entry.placed(part, shape))
    A, B, C = _side_by_side(parts, shape)
    rows, columns = _units(sizes)
    local = ((A - centre * np.eye(len(A))) / radius, B / columns, C / rows)
    # Among crowded poles, as fast sampling gives, rounding alone makes a residue's rank look full.
    noise = 10 * max(entry.rounding(circle).max() for entry, _ in members)
    order = max(len(part[0]) for part in parts)
    F, G, H = _truncated(local, order, is_real, min(noise, _MOST_NOISE))
    if len(F) == len(A):
        return None
    F, G, H = _with_exact_zeros((F, G, H))
    A, B, C = centre * np.eye(len(F)) + radius * F, G * columns, H * rows
    if C.any():
        level = np.sqrt(np.abs(C).max() / np.abs(B).max())
        B, C = B * level, C / level
    if not is_real:  # With the conjugate group, the output is twice the real part.
        A = np.block([[A.real, -A.imag], [A.imag, A.real]])
        B, C = np.sqrt(2) * np.vstack([B.real, B.imag]), np.sqrt(2) * np.hstack([C.real, -C.imag])
    stable = not marginal and _margin(poles, discrete).min() > NEGLIGIBLE * abs(centre)
    return _Group(np.r_[poles, poles.conj()], (A, B, C), stable)


def _radius(centre: complex, members: list[tuple[_Entry, Array]], margin: float) -> float:
    """Of a circle that keeps clear of other poles, and of the frequency axis or else of zeros."""
    others = [entry.poles[~held] for entry, held in members]
    if np.isinf(margin):
        for entry, _ in members:
            zeros = np.roots(entry.ratio[0])
            others.append(zeros[~vanishes_between(entry.ratio[0], zeros, centre)])
    nearest = np.abs(np.concatenate(others) - centre).min(initial=margin)
    order = max(held.sum() for _, held in members)  # The response falls as this power of it.
    return nearest / 2 ** (1 / order) if np.isfinite(nearest) else abs(centre) or 1.0


def _units(sizes: Array) -> tuple[Array, Array]:
    """A unit for each output and each input, in which its largest entry is one."""
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1.0
    columns = (sizes / rows).max(axis=0)
    return rows, np.where(columns > 0, columns, 1.0)


def _truncated(dynamics: Dynamics, order: int, is_real: bool, noise: float) -> Dynamics:
    """Ho and Kalman's realization, from the Hankel matrix of ``C A^k B``.

    States beyond `order`, the most that one entry has, must also stand out from the `noise`.
    """
    A, B, C = dynamics
    depth = min(len(A), 2 * order + 2)
    moments = []
    for _ in range(2 * depth):
        moments.append((C @ B).real if is_real else C @ B)
        B = A @ B
    hankel, shifted = (np.block([moments[k + i :][:depth] for i in range(depth)]) for k in (0, 1))
    U, values, Vh = np.linalg.svd(hankel, full_matrices=False)
    counts = (values > NEGLIGIBLE) & ((np.arange(len(values)) < order) | (values > noise))
    roots = np.sqrt(values[counts][: len(A)])
    U, Vh = U[:, : len(roots)], Vh[: len(roots)]
    F = U.conj().T @ shifted @ Vh.conj().T / np.outer(roots, roots)
    return F, roots[:, None] * Vh[:, : B.shape[1]], U[: len(C)] * roots


def _with_exact_zeros(dynamics: Dynamics) -> Dynamics:
    """Rotate A's zero eigenvalues onto its diagonal, or rounding would split a multiple pole."""
    A, B, C = dynamics
    for k in range(len(A)):
        _, values, Vh = np.linalg.svd(A[k:, k:])
        if values[-1] > 100 * np.finfo(float).eps:
            break
        turn = linalg.block_diag(np.eye(k), Vh[::-1])
        A, B, C = turn @ A @ turn.conj().T, turn @ B, C @ turn.conj().T
        A[k:, k] = 0
    return A, B, C


def _assembled(entries: list[_Entry], groups: list[_Group], shape: tuple[int, int]) -> Dynamics:
    parts = [group.dynamics for group in groups]
    grouped = np.concatenate([np.zeros(0), *(group.poles for group in groups)])
    for entry in entries:
        ratio, gone = entry.ratio, np.isin(entry.poles, grouped)
        if gone.any():
            ratio = remainder(ratio[0], entry.poles[gone], entry.poles[~gone])
        parts.append(entry.placed(companion(ratio), shape))
    return _side_by_side(parts, shape)


def _side_by_side(parts: list[Dynamics], shape: tuple[int, int]) -> Dynamics:
    empty = (np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0)))
    As, Bs, Cs = zip(empty, *parts, strict=True)
    return linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)


def _is_faithful(dynamics: Dynamics, D: Array, entries: list[_Entry], discrete: bool) -> bool:
    """Compare the responses at each pole's natural frequency and at its resonance."""
    A, B, C = dynamics
    poles = np.concatenate([entry.poles for entry in entries])
    rates = np.log(poles[poles != 0]) if discrete else poles
    frequencies = np.r_[1.07 * np.abs(rates), np.abs(rates.imag) + np.abs(rates.real)]
    frequencies = np.unique(frequencies[frequencies > 0].astype(np.float32)).astype(float)
    points = np.exp(1j * np.r_[frequencies, 0.1, 1.0, 3.0]) if discrete else 1j * frequencies
    # Right beside a pole on the boundary, the response is all rounding.
    points = points[np.abs(points[:, None] - poles).min(axis=1) > _FAITHFUL * np.abs(points)]
    given = np.tile(D.astype(complex), (len(points), 1, 1))
    noise = np.zeros(given.shape)
    for entry in entries:
        response = given[:, entry.row, entry.column] = entry.at(points)
        noise[:, entry.row, entry.column] = 100 * entry.rounding(points) * abs(response)
    floor = NEGLIGIBLE * np.multiply(*_units(np.abs(given).max(axis=0, initial=0.0)))
    for point, response, unknown in zip(points, given, noise, strict=True):
        error = np.abs(C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D - response)
        if not (error <= _FAITHFUL * np.abs(response) + unknown + floor).all():
            return False
    return True
