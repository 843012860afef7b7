"""The modes with the loop open and closed, at each operating point: a table, and plots."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import linalg

from sparsyn.analysis.dead_time import pade
from sparsyn.analysis.response import damping_ratios
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.report.canvas import BLUE, GREY, LIMIT, Plot, Style, legend_below
from sparsyn.report.spectra import MOST_STATES_FOR_POLES, closed_loops, some_vertices
from sparsyn.report.tables import figures, paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.goal_results import bound_text
from sparsyn.results.labels import labels, numbered

_MOST_MODES, _MOST_MODES_AT_EACH_POINT, _MOST_STATES_NAMED = 5, 3, 3
# A mode with more damping than this does not ring.
_RINGING = 0.7
_APPROXIMATION = 0.01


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
    return sorted(found, key=lambda mode: mode[:2])


def _largest(shares: Array) -> tuple[int, ...]:
    order = np.argsort(-shares, kind="stable")[:_MOST_STATES_NAMED]
    return tuple(order[shares[order] > 0.3 * shares.max()].tolist())


def modes(design: Design, time_unit: str = "s") -> Iterator[str]:
    points = design._specification.plants
    if max(some_vertices(plant)[0].n_states for plant in points) > MOST_STATES_FOR_POLES:
        return
    several, rows, plots = len(points) > 1, [], list[Plot]()
    damped = any(goal.measure == "damping" for goal in design._specification.goals)
    for point in range(len(points)):
        layers, names = _layers(design, point)
        for loop, found in layers.items():
            least = min(filter(None, found), key=lambda own: own[0][:2], default=[])
            for mode in least[: _MOST_MODES_AT_EACH_POINT if several else _MOST_MODES]:
                where = ", ".join(names[state] for state in mode.states)
                rows.append([*[str(point)] * several, loop, *_cells(mode), where])
        every = {loop: [mode for own in found for mode in own] for loop, found in layers.items()}
        paired = any(mode.pole.imag for own in every.values() for mode in own)
        if (damped and paired) or any(map(_rings, every["open"])):
            title = f"Modes at operating point {point}" if several else "Modes"
            caption = (
                "Each pair of poles, by its frequency and its damping. Real ones are left out."
            )
            plots.append((title, caption, partial(_plot_modes, design, every, time_unit)))
    yield "<h2>The least damped modes</h2>"
    yield paragraph(_note(design))
    yield from figures(plots, time_unit)
    titles = "Loop", "Pole", "Damping ratio", f"rad/{time_unit}", _cycles(time_unit), "Mostly in"
    yield from table([*["Point"] * several, *titles], rows)


def _layers(design: Design, point: int) -> tuple[dict[str, list[list[Mode]]], tuple[str, ...]]:
    """The modes of each vertex, open and closed; and the names of the closed loop's states."""
    vertices = some_vertices(design._specification.plants[point])
    layers, names = {"open": [vertex.A for vertex in vertices]}, labels(vertices[0], "states")
    if design.solved:
        layers["closed"] = [loop.A for loop in closed_loops(design, point)]
        own = design.realization.n_states
        late = numbered("delay ", layers["closed"][0].shape[0] - len(names) - own)
        names += late + numbered("controller ", own)
    dt = vertices[0].dt
    found = {loop: [least_damped(A, dt) for A in own] for loop, own in layers.items()}
    if design.solved and design._specification.lags:
        found["closed"] = [[x for x in own if _is_true(design, x.pole)] for own in found["closed"]]
    return found, names


@np.errstate(all="ignore")
def _is_true(design: Design, pole: complex) -> bool:
    """Whether every approximant is near its dead time there. Its other poles are its own."""
    lags, order_of = design._specification.lags, design._specification.order_of
    shares = (pade(np.array(pole * lag), order_of(lag)) * np.exp(pole * lag) for lag in lags)
    return all(abs(share - 1) < _APPROXIMATION for share in shares)


def _cells(mode: Mode) -> list[str]:
    pole = f"{mode.pole.real:z.5g}" + f" \u00b1 {mode.pole.imag:.5g}j" * bool(mode.pole.imag)
    frequencies = f"{mode.frequency:.4g}", f"{mode.frequency / math.tau:.4g}"
    return [pole, f"{mode.damping:z.3g}", *frequencies]


def _cycles(time_unit: str) -> str:
    return "Hz" if time_unit == "s" else f"cycles/{time_unit}"


def _rings(mode: Mode) -> bool:
    return bool(mode.pole.imag) and mode.damping < _RINGING


def _note(design: Design) -> str:
    specification, discrete = design._specification, design._problem.first.discrete
    text = "These are computed, not certified. A negative damping ratio is an unstable mode. The "
    text += "frequency is the natural one, |s|" + ", where s is log(z) / dt" * discrete + "."
    text += " Only one pole at s = 0 is listed."
    if design._problem.uncertain:
        count = len(some_vertices(design.plant))
        text += f" In the table, each loop is that of the least damped of {count} vertices."
    if specification.lags and design.solved:
        text += (
            " With dead time the closed loop has endlessly many modes, ever faster and ever less "
            "damped. Only the slow ones are shown, at which its approximants are right to 1%."
        )
    if specification.argument("link_failures") or specification.argument("agent_failures"):
        text += " Nothing is lost here."
    return text


def _plot_modes(design: Design, layers: dict[str, list[Mode]], time_unit: str, ax: Axes) -> None:
    heights = [0.0]
    for (loop, found), marker, colour in zip(layers.items(), "ox", (GREY, BLUE), strict=False):
        pairs = [(mode.frequency / math.tau, mode.damping) for mode in found if mode.pole.imag]
        style: Style = {"color": colour, "mfc": "none", "ms": 4 if len(pairs) > 60 else 6}
        ax.semilogx(*np.reshape(pairs, (-1, 2)).T, marker, label=f"{loop} loop", **style)
        heights += [damping for _, damping in pairs]
    lines = []
    for index, row in enumerate(design.results):
        limit = design._specification.limit_of(index)
        if row.goal.measure == "damping" and row.goal.plant is None:
            if limit is not None:
                lines.append((limit, f"limit {limit:g}", row.goal))
            elif design.solved and row.bound is not None:
                lines.append((row.bound, f"certified {bound_text(row)}", row.goal))
    span = ax.get_xlim()
    for level, label, goal in lines:
        ends = np.clip(np.divide(getattr(goal, "band", None) or (0, np.inf), math.tau), *span)
        ax.plot(ends, [level] * 2, label=label, **LIMIT)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if span[1] < 5 * span[0] else "")
    ax.set(xlabel=f"frequency ({_cycles(time_unit)})", ylabel="damping ratio", xlim=span)
    ax.set_ylim(min(heights) - 0.03, 1.03)
    legend_below(ax)
