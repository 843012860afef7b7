"""Discs that hold a matrix's poles, by Gershgorin's theorem in a basis that nearly diagonalises it.

Every pole lies in a disc, and a group of discs that touches no other holds at least one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.enclosure import SUMS, Enclosure
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.problem import Problem

# Far more than the rounding of a modulus, a logarithm or an angle, relative to their size.
_SLIP = 1e-13


class Discs(NamedTuple):
    centres: Array
    radii: Array


def discs_of(A: Enclosure, basis: Array, centres: Array) -> Discs | None:
    """For a complex `basis` T. None unless that is proved invertible.

    With Y near its inverse and the `centres` in D, ``T^-1 A T - D = (Y T)^-1 Y (A T - T D)``.
    """
    n = len(basis)
    try:
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        return None
    T, D = _Complex.exact(basis), _Complex.exact(sparse.diags_array(centres, format="csr"))
    Y, moved = _Complex.exact(inverse), _Complex(A @ T.real, A @ T.imaginary)
    missed = (Y @ T - _Complex.exact(np.eye(n))).row_sums()
    radii = (Y @ (moved - T @ D)).row_sums()
    if not (missed.max() < 0.5 and np.isfinite(radii).all()):
        return None
    return Discs(centres, SUMS * (radii + 2 * missed * radii.max()))


class _Complex(NamedTuple):
    real: Enclosure
    imaginary: Enclosure

    @classmethod
    def exact(cls, matrix: Matrix) -> "_Complex":
        return cls(Enclosure.exact(matrix.real.copy()), Enclosure.exact(matrix.imag.copy()))

    def __matmul__(self, other: "_Complex") -> "_Complex":
        (a, b), (c, d) = self, other
        return _Complex(a @ c - b @ d, a @ d + b @ c)

    def __sub__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real - other.real, self.imaginary - other.imaginary)

    def row_sums(self) -> Array:
        return SUMS * np.hypot(*(abs(part.value) + part.error for part in self)).sum(axis=1)


class Room(NamedTuple):
    """How far within a set of the s-plane each disc lies. It is negative where the disc may not."""

    stable: Array
    damped: Array
    outside_band: Array
    unstable: Array
    ringing: Array
    within_band: Array


def room_of(discs: Discs, problem: Problem, ratio: float) -> Room:
    """Sampled, a disc's logarithm lies in another disc, or far to the left if it nears zero."""
    (s, radii), dt = discs, float(problem.first.dt)
    (low, high), cosine = problem.band or (0.0, math.inf), math.sqrt((1 - ratio) * (1 + ratio))
    with np.errstate(all="ignore"):
        if dt:
            share, left = radii / abs(s), -np.log(SUMS * (abs(s) + radii) + 1e-300)
            s, radii = (
                np.log(s + 0j),
                np.where(share < 0.9, -np.log1p(-share), math.inf) + _SLIP / 10,
            )
            low, high = low * dt, high * dt
        radii = SUMS * radii + _SLIP * abs(s)
        inward = -s.real * cosine - abs(s.imag) * ratio
        outside = np.maximum(low * (1 - _SLIP) - abs(s), abs(s) - high * (1 + _SLIP))
        within = np.minimum(abs(s) - low * (1 + _SLIP), high * (1 - _SLIP) - abs(s))
        depths = -s.real, inward, outside, s.real, -inward, within
        room = Room(*(np.nan_to_num(each - radii, nan=-math.inf) for each in depths))
        if not dt:
            return room
        far = left, left * cosine - SUMS * math.pi * ratio, left - SUMS * high
        return Room._make([*map(np.maximum, room[:3], far), *room[3:]])


def are_damped(room: Room) -> bool:
    return bool(((room.damped > 0) | ((room.stable > 0) & (room.outside_band > 0))).all())


def isolated(discs: Discs, chosen: Array) -> Array:
    """Those of the `chosen` discs whose whole group is chosen. Each such group holds a pole."""
    gaps = abs(discs.centres[:, None] - discs.centres)
    touching = gaps <= SUMS * (discs.radii[:, None] + discs.radii)
    groups = connected_components(touching, directed=False)[1]
    return ~np.isin(groups, groups[~chosen])
