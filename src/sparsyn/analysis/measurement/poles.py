"""A closed loop's outermost pole, with a measure of how far rounding may have moved it."""

import math
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.precision.algebra import MOST_STATES, magnitude
from sparsyn.analysis.precision.doubling import squares
from sparsyn.analysis.schur import outermost
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# A pole of multiplicity k needs some fifty times k bits.
_PRECISIONS = (128, 256, 512, 1024, 2048)
# The powers of A are followed until they have grown or shrunk by this many bits.
_GROWTH, _MOST_SQUARINGS = 2**28, 130


class Outermost(NamedTuple):
    """The spectral abscissa, or in discrete time the radius, lies between `low` and `high`."""

    value: float = math.nan
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, parts: list["Outermost"]) -> "Outermost":
        return cls(*map(float, np.max(parts, axis=0)))


def in_doubles(plant: Plant, K: Array) -> Outermost:
    poles, errors = poles_and_errors(plant, K)
    reach = np.abs(poles) if plant.discrete else poles.real
    return Outermost(*(float(each.max()) for each in (reach, reach - errors, reach + errors)))


def poles_and_errors(plant: Plant, K: Array) -> tuple[Array, Array]:
    """Each pole's error is its residual, and the rounding of A + B K Cy, times its condition."""
    A, sizes = close_loop(plant, K).A, close_loop(plant, K, abs).A
    found = []
    for block in _blocks(sizes):
        units = balancing_units(A[block])
        M, terms = (each[block] * (units / units[:, None]) for each in (A, sizes))
        poles, left, right = linalg.eig(M, left=True)
        residual = np.abs(M @ right - right * poles) + EPSILON * terms @ np.abs(right)
        overlap = np.abs((left.conj() * right).sum(axis=0))
        # To first order, a cluster of k poles shows only a kth of its error.
        errors = 4 * len(M) * (np.abs(left) * residual).sum(axis=0) / overlap
        found.append((poles, np.nan_to_num(errors, nan=np.inf)))
    return np.concatenate([each[0] for each in found]), np.concatenate([each[1] for each in found])


def in_more_digits(plant: Plant, K: Array) -> Outermost | None:
    """By the growth of A's powers, which repeated poles do not disturb. None if too costly."""
    A = close_loop(plant, K, Dyadic.exact).A
    blocks = _blocks(A.integers != 0)
    if max(len(rows) for rows, _ in blocks) > MOST_STATES:
        return None
    with suppress(np.linalg.LinAlgError):
        return Outermost.of([_by_powers(A[block], plant.discrete) for block in blocks])
    return None


def _blocks(pattern: Array) -> list[tuple[Array, ...]]:
    """The diagonal blocks of a block-triangular form, which share the poles among them."""
    count, labels = connected_components(pattern != 0, connection="strong")
    return [np.ix_(labels == k, labels == k) for k in range(count)]


def _by_powers(A: Dyadic, discrete: bool) -> Outermost:
    if len(A) == 1:
        pole = outermost(A.rounded(), discrete)
        return Outermost(pole, pole, pole)
    units = balancing_units(A.rounded())
    A, step = A * (units / units[:, None]), 1.0
    if not discrete:  # Over so short a step, five terms give the exponential to 25 digits.
        step, eye = 2.0 ** (-20 - magnitude(A)), np.eye(len(A))
        series = Dyadic.exact(eye)
        for order in (4, 3, 2, 1):
            series = (step / order) * (A @ series) + eye
        A = series
    before = math.nan
    for bits in _PRECISIONS:
        rate, doubt = (each / step for each in _growth_rate(A, bits))
        if rate == before or abs(rate - before) <= 2 * doubt:
            ends = rate, rate - 3 * doubt, rate + 3 * doubt
            return Outermost(*(map(float, np.exp(ends)) if discrete else ends))
        before = rate
    return Outermost()


def _growth_rate(A: Dyadic, bits: int) -> tuple[float, float]:
    """The logarithm of the spectral radius, and the error that transients may leave in it."""
    before = growth = 0.0
    for count, power in enumerate(islice(squares(A, bits), _MOST_SQUARINGS)):
        before, growth, horizon = magnitude(power), magnitude(power) - before, 2.0 ** (count - 1)
        if abs(growth) > _GROWTH:
            break
    return math.log(2) * growth / horizon, 64 / horizon
