"""One closed loop's frequency response G: its leading singular values, and their derivatives.

They come from ``G* G``, which is accurate for the large ones. A G with more columns than rows is
transposed first, so that this is the smaller of the two products.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sparsyn.analysis.loop import Loop, Ports
from sparsyn.analysis.modal import Modal, gramian_kernel, real_times
from sparsyn.analysis.response import boundary_points, continuous_poles, probes_above
from sparsyn.descent.settings import SETTINGS
from sparsyn.model.matrices import Array


class Directions(NamedTuple):
    """Inputs of unit length, one to a row, each at a frequency of its own."""

    frequencies: Array
    vectors: Array


class ModalResponse:
    """In modal coordinates, unless the eigenvectors are nearly dependent."""

    def __init__(self, ports: Ports, loop: Loop, modal: Modal) -> None:
        A, B, C, D = loop.matrices
        V, W, condition = modal.vectors
        self._modal, self._diagonal = modal, condition < SETTINGS.worst_condition
        Bu, Dzu, Cy, Dyw = ports
        if self._diagonal:
            inputs = real_times(np.concatenate([B.T, Bu.T]), W.T).T
            outputs, (nz, nw) = real_times(np.concatenate([C, Cy]), V), D.shape
            B, C, Bu, Cy = inputs[:, :nw], outputs[:nz], inputs[:, nw:], outputs[nz:]
        self._transposed = len(D) < D.shape[1]
        if self._transposed:
            A, B, C, D, Bu, Cy, Dzu, Dyw = A.T, C.T, B.T, D.T, Cy.T, Bu.T, Dyw.T, Dzu.T
        self._A, self._B, self._C, self._D = A, B, C, D
        self._Bu, self._Cy, self._Dzu, self._Dyw = Bu, Cy, Dzu, Dyw
        self.loop, self.width, self.wide = loop, D.shape[1], D.shape[1] >= SETTINGS.wide_response
        self.poles = continuous_poles(modal.poles, loop.discrete)
        self._reduced: dict[float, _Tridiagonal] = {}

    def gains(self, frequencies: Array, floor: float = 0.0) -> Array:
        """The largest singular values. Where one is below `floor`, that may stand for it."""
        if not self.wide:
            gains = np.sqrt(np.abs(_largest_eigenvalues(self._grams(frequencies))))
            if not math.isfinite(gains.sum()):
                raise np.linalg.LinAlgError("The response overflows.")
            return gains
        gains, gain = np.empty(len(frequencies)), np.inf
        level = floor**2 * np.eye(self.width, order="F")
        for k, gram in enumerate(self._lower_triangles(frequencies)):
            # Cholesky's factorisation costs a seventh of the eigenvalues.
            falling = gain < 1.5 * floor
            if falling and not lapack.zpotrf(level - gram, lower=1, clean=0, overwrite_a=1)[1]:
                gains[k] = gain = floor
            else:
                self._reduced[frequencies[k]] = reduced = _Tridiagonal(gram)
                gains[k] = gain = abs(reduced.values[-1]) ** 0.5
        return gains

    def leading(self, frequencies: Array, least: float) -> Directions:
        """The right singular vectors of the values above `least`, at frequencies tried before."""
        most = SETTINGS.most_singular_values
        if self.wide:
            found = [self._reduced[each].vectors(least**2, most) for each in frequencies]
            return Directions(np.repeat(frequencies, [len(V) for V in found]), np.vstack(found))
        if self.width == 1:
            return Directions(frequencies, np.ones((len(frequencies), 1)))
        squares, vectors = np.linalg.eigh(self._grams(frequencies))
        sample, rank = np.nonzero(squares[:, -most:] >= min(least**2, squares.max()))
        return Directions(frequencies[sample], vectors[:, :, -most:][sample, :, rank])

    def lengths(self, directions: Directions) -> Array:
        """Those of the responses to these inputs. None is above the norm."""
        frequencies, V = directions
        states = self._resolved(self._points(frequencies), self._A, V @ self._B.T)
        return _lengths(states @ self._C.T + V @ self._D.T)

    def derivatives(self, directions: Directions) -> tuple[Array, Array, Array]:
        """Singular values, with rows l and r for which the logarithms move by ``Re(l dK r')``."""
        points, V = self._points(directions.frequencies), directions.vectors
        states = self._resolved(points, self._A, V @ self._B.T)
        outputs = states @ self._C.T + V @ self._D.T
        values = _lengths(outputs)
        U = outputs.conj() / np.square(values)[:, None]
        left = self._resolved(points, self._A.T, U @ self._C) @ self._Bu + U @ self._Dzu
        right = states @ self._Cy.T + V @ self._Dyw.T
        return (values, right, left) if self._transposed else (values, left, right)

    def missed_frequency(self, level: float) -> float | None:
        """A frequency at which the gain exceeds `level`, if there is one."""
        probes = probes_above(self.loop, level)
        if not probes.size:
            return None
        gains = self.gains(probes)
        return float(probes[gains.argmax()]) if gains.max() > level else None

    def _points(self, frequencies: Array) -> Array:
        return boundary_points(frequencies, self._modal.discrete)[:, None]

    def _resolved(self, points: Array, A: Array, rows: Array) -> Array:
        """``(sI - A)^-1`` times each row, at that row's point."""
        if self._diagonal:
            return rows / (points - self._modal.poles)
        return np.linalg.solve(points[:, None] * np.eye(len(A)) - A, rows[:, :, None])[:, :, 0]

    def _grams(self, frequencies: Array) -> Array:
        B, C, points = self._B, self._C, self._points(frequencies)
        if not self._diagonal:
            G = C @ np.linalg.solve(points[:, None] * np.eye(len(B)) - self._A, B[None])
        elif B.size * len(C) <= SETTINGS.most_residues:
            G = (1 / (points - self._modal.poles)) @ self._residues
        else:
            G = C @ (B * (1 / (points - self._modal.poles))[:, :, None])
        G = G.reshape(-1, *self._D.shape) + self._D
        return G.conj().mT @ G

    @cached_property
    def _residues(self) -> Array:
        return (self._C.T[:, :, None] * self._B[:, None]).reshape(len(self._B), -1)

    def _lower_triangles(self, frequencies: Array) -> Iterator[Array]:
        """Those of `_grams`, one at a time, so that each stays in the cache."""
        if self._partial_fractions is None:
            yield from (self._grams(each)[0] for each in frequencies[:, None])
            return
        N, adjoint, M = self._partial_fractions
        for resolvent in 1 / (self._points(frequencies) - self._modal.poles):
            yield blas.zher2k(1.0, N * resolvent, adjoint, 1.0, M, lower=1)

    @cached_property
    def _partial_fractions(self) -> tuple[Array, Array, Array] | None:
        """N, B* and M with ``G* G = He(N (sI - A)^-1 B) + M``, unless its terms cancel too far.

        A sample then takes one thin product, and not two with every output in them.
        """
        if not self._diagonal:
            return None
        B, C, D, modal = self._B, self._C, self._D, self._modal
        poles, adjoint = modal.poles, B.conj().T
        BP = adjoint @ (gramian_kernel(poles, modal.discrete) * (C.conj().T @ C))
        N, M = (BP * poles, D.T @ D + BP @ B) if modal.discrete else (BP, D.T @ D + 0j)
        N = N + D.T @ C
        margins = 1 - np.abs(poles) if modal.discrete else -poles.real
        terms = (_lengths(C.T) * _lengths(B) / margins).sum() ** 2
        # No diagonal entry, here at frequency zero, is above the norm's square.
        at_rest = (2 * np.vecdot(adjoint, N / (modal.discrete - poles)) + M.diagonal()).real.max()
        if not terms < SETTINGS.most_cancellation * at_rest:
            return None
        return np.asfortranarray(N), np.asfortranarray(adjoint), np.asfortranarray(M)


class _Tridiagonal:
    """A Hermitian matrix, reduced once: its eigenvalues now, and a few vectors on request."""

    def __init__(self, matrix: Array) -> None:
        self._reflectors, self._diagonal, self._beside, self._scales, _ = lapack.zhetrd(
            matrix, lower=True, overwrite_a=True
        )
        self.values, failed = lapack.dsterf(self._diagonal, self._beside)
        if failed or not math.isfinite(self.values[0] + self.values[-1]):
            raise np.linalg.LinAlgError("The response overflows.")

    def vectors(self, least: float, most: int) -> Array:
        """As rows, for the largest value and others above `least`."""
        values, size = self.values[-most:], len(self.values)
        values = values[values >= min(least, values[-1])]
        one_block = np.ones(size, dtype=np.int32)
        real = lapack.dstein(self._diagonal, self._beside, values, one_block, size * one_block)[0]
        vectors = real.astype(complex)
        reflectors = self._reflectors[1:, :-1]
        vectors[1:] = lapack.zunmqr("L", "N", reflectors, self._scales, vectors[1:], most)[0]
        return vectors.T


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows).real)


def _largest_eigenvalues(grams: Array) -> Array:
    if grams.shape[1] > 2:
        return np.linalg.eigvalsh(grams)[:, -1]
    first, last = grams[:, 0, 0].real, grams[:, -1, -1].real
    if grams.shape[1] == 1:
        return first
    return (first + last) / 2 + np.hypot((first - last) / 2, np.abs(grams[:, 0, 1]))
