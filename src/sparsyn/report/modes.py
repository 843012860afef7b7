"""The report's table of the least damped modes, with the loop open and closed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsyn.analysis.response import damping_ratios
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.report.spectra import MOST_STATES_FOR_POLES, closed_loops, some_vertices
from sparsyn.report.tables import paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import labels, numbered

_MOST_MODES, _MOST_STATES_NAMED = 5, 3


class Mode(NamedTuple):
    """Modes sort with the least damped first, and then the slowest."""

    damping: float
    frequency: float
    """The natural one, |s|, in radians."""
    pole: complex
    states: tuple[int, ...]
    """Those with the largest participation factors, which no units change."""


def least_damped(A: Matrix, dt: float) -> list[Mode]:
    """One of each conjugate pair. A sampled pole at 0 is gone after a step, and is no mode."""
    poles, left, right = linalg.eig(dense(A), left=True)
    # Rounding alone would decide whether an integrator reads as damped or as unstable.
    rest = float(bool(dt))
    poles[np.abs(poles - rest) <= 1e-13 * np.abs(poles).max()] = rest
    kept = np.flatnonzero((poles.imag >= 0) & ((poles != 0) | (not dt)))
    # A row of integrators would crowd out the modes that ring.
    kept = np.setdiff1d(kept, np.flatnonzero(poles == rest)[1:])
    poles, shares = poles[kept], np.abs(left * right).T[kept]
    speeds = np.abs(np.log(poles) / dt if dt else poles)
    rows = zip(damping_ratios(poles, bool(dt)), speeds, poles, shares, strict=True)
    found = (Mode(float(d), float(w), complex(p), _largest(share)) for d, w, p, share in rows)
    return sorted(found, key=lambda mode: mode[:2])[:_MOST_MODES]


def _largest(shares: Array) -> tuple[int, ...]:
    order = np.argsort(-shares, kind="stable")[:_MOST_STATES_NAMED]
    return tuple(order[shares[order] > 0.3 * shares.max()].tolist())


def modes(design: Design) -> Iterator[str]:
    plant = design._problem.first
    if plant.n_states > MOST_STATES_FOR_POLES:
        return
    layers = {"open": [vertex.A for vertex in some_vertices(design.plant)]}
    if design.solved:
        layers["closed"] = [loop.A for loop in closed_loops(design)]
    own = design.realization.n_states if design.solved else 0
    late = layers.get("closed", layers["open"])[0].shape[0] - plant.n_states - own
    names = labels(plant, "states") + numbered("late reading ", late) + numbered("controller ", own)
    rows = []
    for loop, matrices in layers.items():
        listed = filter(None, (least_damped(A, plant.dt) for A in matrices))
        for mode in min(listed, key=lambda found: found[0][:2], default=[]):
            pole = f"{mode.pole.real:z.5g}" + f" \u00b1 {mode.pole.imag:.5g}j" * bool(
                mode.pole.imag
            )
            frequencies = f"{mode.frequency:.4g}", f"{mode.frequency / math.tau:.4g}"
            where = ", ".join(names[state] for state in mode.states)
            rows.append((loop, pole, f"{mode.damping:z.3g}", *frequencies, where))
    yield "<h2>The least damped modes</h2>"
    text = "These are computed, not certified. A negative damping ratio is an unstable mode. The "
    text += "frequency is the natural one, |s|" + ", where s is log(z) / dt" * plant.discrete + "."
    text += " Only one pole at s = 0 is listed."
    if design._problem.uncertain:
        count = len(layers["open"])
        text += f" Each loop is that of the least damped of {count} vertices."
    yield paragraph(
        text + " No link is lost here." * bool(design._specification.argument("link_failures"))
    )
    units = ("rad/sample", "cycles/sample") if plant.dt is True else ("rad/s", "Hz")
    yield from table(("Loop", "Pole", "Damping ratio", *units, "Mostly in"), rows)
