"""Stability under the true dead time, by small gain around the error of Pade's approximants.

With Q the monic denominator of order n, and j the spherical Bessel function of order n, at s = iw

    |exp(-s) - Q(-s) / Q(s)| = |w j(w / 2)| |s^n / Q(s)|.

So a delay is its approximant plus ``c s^n / Q(s)`` times a stable system of norm at most one, if c
bounds ``2 |x j(x)|``. The loop is stable if its H-infinity norm around those systems is below one.
Each is a scalar, so its two ends may be scaled against each other.
"""

import math
from dataclasses import replace

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.check.inequalities import Gain, flaw
from sparsyn.model.delays import lags_of, with_approximants
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.interconnection import assembled, sources
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.signals import Source, silence

# For each order, c rounded up. The first peak of |x j(x)| is its highest, by Sonin's theorem.
PEAKS = {1: 2.127, 2: 2.223, 3: 2.3, 4: 2.365, 5: 2.421, 6: 2.471, 8: 2.557, 10: 2.63}
PEAKS |= {12: 2.693, 16: 2.801, 20: 2.89, 24: 2.967, 32: 3.095, 40: 3.2, 48: 3.29}


def dead_time_flaw(problem: Problem, K: Gain, certificate: Certificate, exact: bool) -> str | None:
    """`pade` has a row of orders and a row of scales, with a column for each delayed signal."""
    pade, count = certificate.pade, len(lags_of(problem.first))
    if pade is None or pade.shape != (2, count) or not set(pade[0]) <= PEAKS.keys():
        return f"pade does not hold one of the known orders for each of the {count} delays"
    if not (np.frexp(pade[1])[0] == 0.5).all() or abs(np.log2(pade[1])).max() > 200:
        return "the scales in pade are not powers of two"
    if certificate.bound is None or not certificate.bound <= 1:
        return "the loop's gain around the approximants' error is not below one"
    return flaw(around_errors(problem, pade), K, replace(certificate, pade=None), exact)


def around_errors(problem: Problem, pade: Array) -> Problem:
    """The problem whose w leaves the approximants' errors, and whose z enters them."""
    orders, scales = pade[0].astype(int).tolist(), pade[1]

    def opened(plant: Plant) -> Plant:
        plant, w = _shifted(plant, problem.decay), Source("error", len(orders))
        quiet, added = silence(plant.Bw.shape[1]), w.through(np.diag(1 / scales))
        motions, _, y, weighted = with_approximants(plant, orders, quiet, added)
        z = weighted.through(np.diag(scales * [PEAKS[order] for order in orders]))
        return assembled(plant, motions, w=w, u=sources(plant)[2], z=z, y=y)

    return replace(problem.on_each_plant(opened), objective="hinf", gamma=1.0, decay=0.0)


def _shifted(plant: Plant, decay: float) -> Plant:
    """Every signal times ``exp(decay t)``, which moves each pole to the right by `decay`."""
    if not decay or plant._lags is None:
        return plant
    late = plant._lags > 0
    growth = np.array([math.exp(min(decay * lag, 700)) for lag in plant._lags])
    rounding = (4 + decay * plant._lags) * EPSILON * growth * late
    rows = Enclosure(np.diag(growth), np.diag(rounding))
    A = rows.times(plant._enclosed("A")).plus(Enclosure.exact(np.diag(decay * ~late)))
    return plant.replace(A=A, B=rows.times(plant._enclosed("B")))
