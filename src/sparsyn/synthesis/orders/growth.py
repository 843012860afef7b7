"""Add a pole or a resonant pair to each agent, where it helps most.

New states with ``B = 0`` and ``C = 0`` are a saddle. But a small term ``c b' / (s - p)``, with its
conjugate, changes the closed loop by ``L c b' R / (s - p)``, where L is the loop from u to z and R
that from w to y. So the logarithm of the norm changes by ``Re(c' G(p) b)``, and G is known for
every p at once. A pole is rated by that change over the size of the change in the loop.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.response import boundary_points, continuous_poles, resonances
from sparsyn.analysis.schur import Schur
from sparsyn.model.forms.template import Template
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.synthesis.orders.parts import Controller

_PER_DECADE, _MOST_DECADES, _MOST_RESONANCES = 8, 14, 30
_DAMPING_RATIOS = (0.04, 0.2, 0.7)
# A new term changes the loop by this share of its norm, and the loop's gain by at most this much.
_CHANGE, _LOOP_GAIN = 0.05, 0.3
# Poles whose frequencies differ by less than this factor lead to the same minimum.
_APART = 4.0
# Singular values above this share of the norm may hold it up.
_ACTIVE = 0.8


class Growth:
    """`plant` is enlarged by the controller's states, and the loop is stable.

    `limit` bounds the new poles as it does the loop's.
    """

    def __init__(
        self, plant: Plant, measure: str, controller: Controller, template: Template, limit: float
    ) -> None:
        if measure not in ("h2", "hinf"):
            plant, measure = Plant(plant.A, plant.B, Cy=plant.Cy, dt=plant.dt), "h2"
        self._controller, self._limit, self._smooth = controller, limit, measure == "h2"
        loop, self._free = close_loop(plant, controller.gain), template.free.mask
        nz, nw = self._shape = loop.D.shape
        direct = np.block([[loop.D, plant.Dzu], [plant.Dyw, np.zeros(self._free.shape).T]])
        inputs, outputs = np.hstack([loop.B, plant.B]), np.vstack([loop.C, plant.Cy])
        whole = self._whole = balanced(Loop(loop.A, inputs, outputs, direct, loop.discrete))
        self._schur = Schur(whole.A, whole.discrete)
        self._grid, self._frequencies = _frequencies(self._schur)
        self._points = boundary_points(self._frequencies, whole.discrete)
        eye = np.eye(len(whole.A))
        response = np.array(
            [whole.C @ np.linalg.solve(s * eye - whole.A, whole.B) + direct for s in self._points]
        )
        self._T, self._L = response[:, :nz, :nw], response[:, :nz, nw:]
        self._R, self._G = response[:, nz:, :nw], response[:, nz:, nw:]
        widths = np.gradient(self._frequencies)
        self._widths = widths * (2 / (1 + self._frequencies**2) if whole.discrete else 1)
        self._norm = float(
            self._size(np.linalg.norm(self._T, "fro" if self._smooth else 2, (1, 2)))
        )

    def grown(self, orders: Array, reads: list[tuple[Array, Array]]) -> Iterator[Controller]:
        """The most promising first. `orders` exceeds the controller's by at most two.

        `reads` holds each agent's inputs and measurements.
        """
        added, K = orders - self._controller.orders, self._controller
        share = 1 / math.sqrt(np.count_nonzero(added))
        poles = {count: self._poles(count) for count in set(added.tolist()) - {0}}
        slopes = {count: self._slopes(each[0]) for count, each in poles.items()}
        terms = {
            agent: self._terms(*poles[count], slopes[count], *reads[agent], share)
            for agent, count in enumerate(added.tolist())
            if count
        }
        for turn in range(max(map(len, terms.values()))):
            parts = K.parts
            for agent, options in terms.items():
                old, new = parts[agent], options[turn % len(options)]
                A, B = linalg.block_diag(old.A, new.A), np.vstack([old.B, new.B])
                parts[agent] = replace(old, A=A, B=B, C=np.hstack([old.C, new.C]))
            yield Controller.joined(K.loop.D, parts)

    def _poles(self, count: int) -> tuple[Array, Array]:
        """Real ones, or one of each pair; and their frequencies."""
        speeds = self._grid[::2]
        s = -speeds
        if count == 2:
            ratios = np.array(_DAMPING_RATIOS)
            s = np.outer(speeds, 1j * np.sqrt(1 - ratios**2) - ratios).ravel()
        poles = self._limit * (1 + s) / (1 - s) if self._whole.discrete else s + self._limit
        return poles, np.abs(s)

    def _size(self, gains: Array) -> Array:
        """The norm of responses that have these gains, along the last axis."""
        return np.sqrt(gains**2 @ self._widths / math.pi) if self._smooth else gains.max(axis=-1)

    def _slopes(self, poles: Array) -> Array:
        """G at each pole."""
        slopes = self._h2_slopes(poles) if self._smooth else self._hinf_slopes(poles)
        return np.nan_to_num(slopes if np.iscomplexobj(poles) else slopes.real, posinf=0, neginf=0)

    def _h2_slopes(self, poles: Array) -> Array:
        """The gradient in c, from the covariance of the loop's state with the new one."""
        (nz, nw), whole, eye = self._shape, self._whole, np.eye(len(self._whole.A))
        A, Bw, B, Cz, Cy = whole.A, whole.B[:, :nw], whole.B[:, nw:], whole.C[:nz], whole.C[nz:]
        P, X = self._schur.observability(Cz.T @ Cz), self._schur.controllability(Bw @ Bw.T)
        step = A if whole.discrete else eye
        cost = B.T @ P @ step + whole.D[:nz, nw:].T @ Cz
        noise = step @ X @ Cy.T + Bw @ whole.D[nz:, :nw].T
        resolvents = (eye - pole * A if whole.discrete else -A - pole * eye for pole in poles)
        return np.array([cost @ np.linalg.solve(each, noise) for each in resolvents])

    def _hinf_slopes(self, poles: Array) -> Array:
        """The peaks are weighted so that no change of the present gain lowers them all."""
        U, values, V = np.linalg.svd(self._T, full_matrices=False)
        active = values >= _ACTIVE * values.max()
        left = (U.conj().swapaxes(1, 2) @ self._L)[active]
        right = (V.conj() @ self._R.swapaxes(1, 2))[active]
        rows, columns = np.nonzero(self._free)
        gradients = left[:, rows] * right[:, columns]
        gradients = gradients.real / (np.abs(gradients).max(axis=0) + 1e-300)
        gaps, count = 1 - values[active] / values.max(), len(left)
        system = np.vstack([gradients.T, 3 * gaps, 0.02 * np.eye(count), np.full(count, 10.0)])
        weights = nnls(system, 10 * np.eye(len(system))[-1], maxiter=30 * count)[0]
        used = weights > 0
        products = weights[used, None, None] * left[used, :, None] * right[used, None, :]
        points = self._points[np.nonzero(active)[0][used]]
        above, below = (1 / (each - poles[:, None]) for each in (points, points.conj()))
        return np.tensordot(above, products, 1) + np.tensordot(below, products.conj(), 1)

    def _terms(
        self, poles: Array, speeds: Array, slopes: Array, rows: Array, columns: Array, share: float
    ) -> list[Loop]:
        """One agent's new terms, the best first, at frequencies that lie apart."""
        L, R = self._L[:, :, rows], self._R[:, columns]
        lags = 1 / np.abs(self._points - poles[:, None])
        # In units in which each input, and each measurement, has the same effect near the pole.
        near = lags**2 * self._widths
        on_u = 1 / (np.sqrt(near @ np.square(np.abs(L)).sum(axis=1)) + 1e-150)
        on_y = 1 / (np.sqrt(near @ np.square(np.abs(R)).sum(axis=2)) + 1e-150)
        on_u, on_y = (_capped(each) for each in (on_u, on_y))
        U, values, V = np.linalg.svd(
            on_u[:, :, None] * slopes[:, rows][:, :, columns] * on_y[:, None]
        )
        c, b = -on_u * U[:, :, 0].conj(), on_y * V[:, 0].conj()
        reach = np.linalg.norm(L @ c.T, axis=1) * np.linalg.norm(b @ R, axis=2)
        sizes = self._size(lags * reach.T) + 1e-300
        feedback = np.einsum("ky,fyk->kf", b, self._G[:, columns][:, :, rows] @ c.T)
        steps = share * np.minimum(
            _CHANGE * self._norm / sizes,
            _LOOP_GAIN / ((lags * np.abs(feedback)).max(axis=1) + 1e-300),
        )
        chosen: list[int] = []
        for k in np.argsort(-values[:, 0] / sizes, kind="stable"):
            if all(abs(math.log(speeds[k] / speeds[j])) > math.log(_APART) for j in chosen):
                chosen.append(k)
        m, p = self._controller.loop.D.shape
        return [
            _term(
                poles[k],
                np.eye(m)[:, rows] @ c[k],
                np.eye(p)[:, columns] @ b[k],
                steps[k],
                self._whole,
            )
            for k in chosen
        ]


def _capped(units: Array) -> Array:
    """A signal with no effect at all must not get all the weight."""
    return np.minimum(units / units.min(axis=1, keepdims=True), 1e6)


def _term(pole: complex, c: Array, b: Array, step: float, like: Loop) -> Loop:
    """The real part of ``step c b' / (s - pole)``."""
    A, B, C = np.array([[pole.real]]), b.real[None], c.real[:, None]
    if np.iscomplexobj(pole):
        A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
        B, C = np.array([b.real, b.imag]), np.array([c.real, -c.imag]).T
    root = math.sqrt(step if step < 1e100 else 1.0)
    return Loop(A, root * B, root * C, np.zeros((len(c), len(b))), like.discrete)


def _frequencies(schur: Schur) -> tuple[Array, Array]:
    """A grid past both ends of the poles; and the same with its tails and the sharp resonances."""
    poles = continuous_poles(schur.poles, schur.discrete)
    high = 4 * np.abs(poles).max()
    low = max(np.abs(poles).min() / 4, high / 10**_MOST_DECADES)
    grid = np.geomspace(low, high, int(_PER_DECADE * math.log10(high / low)))
    sharp = resonances(poles, _MOST_RESONANCES, (0, -1, 1), least_ratio=3)
    return grid, np.unique(np.concatenate([[low / 30, low / 5, 5 * high, 30 * high], grid, sharp]))
