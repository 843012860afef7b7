"""Poles, and the frequency response's largest singular value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from scipy import sparse
from scipy.sparse.linalg import splu

from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.response import (
    boundary_points,
    continuous_poles,
    gains,
    largest_singular_values,
    resonances,
)
from sparsyn.analysis.schur import stability_measure
from sparsyn.model.delays import approximated, lags_of, responses, unfolded
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, Matrix, dense, largest_entry
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope, vertices_of
from sparsyn.report.canvas import (
    BLUE,
    GREY,
    LIMIT,
    MOST_VECTOR_MARKS,
    ORANGE,
    Style,
    axes_for,
    legend_below,
)
from sparsyn.results.design import Design, as_design
from sparsyn.results.loops import as_static
from sparsyn.results.simulation import slowest_rate
from sparsyn.results.tables import ceiling

MOST_STATES_FOR_POLES = 1200
_MOST_VERTICES = 64
# Sweeps are thinned on large loops, to about this many multiplications.
_WORK = 2e10
_KRYLOV_STEPS = 16
# Approximants only place the frequencies of a sweep, and a higher order would add nothing to that.
_ORDER = 8


@dataclass(frozen=True, eq=False)
class _Late(Loop):
    """A loop of approximants, with the `true` one on the states of the unfolded `plant`."""

    plant: Plant
    true: Loop


def swept_loop(plant: Plant, K: Matrix) -> Loop:
    """A dense loop whose gains are drawn on the true dead time, if the unfolded plant has any."""
    loop = close_loop(plant, K).densified()
    if not len(lags_of(plant)):
        return loop
    return _Late(*close_loop(approximated(plant, lambda _: _ORDER), K).matrices, False, plant, loop)


def _gains(loop: Loop, frequencies: Array) -> Array:
    if not isinstance(loop, _Late):
        return gains(loop, frequencies)
    A, B, C, D = loop.true.matrices
    return largest_singular_values(C @ responses(loop.plant, A, B, 1j * frequencies) + D)


def plot_poles(design: Design, ax: Axes | None = None) -> Axes:
    """The open and the closed loop's poles, with the boundary that they must stay within.

    A polytope shows up to 64 vertices. An unsolved design shows the open loop and any fixed mode.
    Of several operating points the first is shown, and dead time by its approximants.
    """
    return draw_poles(as_design(design), ax)


def draw_poles(design: Design, ax: Axes | None, unsampled: bool = False) -> Axes:
    """`unsampled` draws ``log(z) / dt``, which parts the poles that crowd around z = 1."""
    problem, plants = design._problem, some_vertices(design.plant)
    if (n := problem.first.n_states) > MOST_STATES_FOR_POLES:
        raise TooLargeError(
            f"The plant has {n:,} states, and poles are computed up to {MOST_STATES_FOR_POLES:,}."
        )
    ax = axes_for(ax)
    layers = [("open loop", [plant.A for plant in plants], "o", GREY)]
    if design.solved:
        layers.append(("closed loop", [loop.A for loop in closed_loops(design)], "x", BLUE))
    many = n * len(plants) > MOST_VECTOR_MARKS / 4

    def placed(poles: Array) -> Array:
        return np.log(poles[np.abs(poles) > 1e-6] + 0j) / problem.first.dt if unsampled else poles

    drawn, discrete = [], problem.first.discrete and not unsampled
    for label, matrices, marker, colour in layers:
        poles = placed(np.concatenate([np.linalg.eigvals(dense(A)) for A in matrices]))
        drawn.append(poles)
        style: Style = {"color": colour, "mfc": "none", "ms": 3 if many else 6, "rasterized": many}
        ax.plot(poles.real, poles.imag, marker, label=label, **style)
    if (mode := design.mode) is not None:
        point = placed(np.array([mode]))
        ax.plot(point.real, point.imag, "*", color=ORANGE, ms=12, label="fixed mode")
    draw_boundary(ax, problem.stability_limit if discrete else -problem.decay, discrete, "limit")
    return finish_poles(ax, np.concatenate(drawn), discrete)


def draw_boundary(ax: Axes, limit: float, discrete: bool, label: str) -> None:
    """A circle of this radius, or in continuous time a line at this real part."""
    if discrete:
        circle = limit * np.exp(1j * np.linspace(0, 2 * math.pi, 200))
        ax.plot(circle.real, circle.imag, label=label, **LIMIT)
    else:
        ax.axvline(limit, label=label, **LIMIT)


def finish_poles(ax: Axes, poles: Array, discrete: bool) -> Axes:
    if discrete:
        ax.set_aspect("equal", adjustable="datalim")
    else:
        _spread_decades(ax, "x", poles.real)
        _spread_decades(ax, "y", poles.imag)
    ax.set(xlabel="real part", ylabel="imaginary part")
    legend_below(ax)
    return ax


def _spread_decades(ax: Axes, axis: str, parts: Array) -> None:
    """On a linear axis, the fast poles would press all the slow ones into a blob."""
    sizes = np.abs(parts)
    if not (sizes := sizes[sizes > 1e-9 * sizes.max(initial=0)]).size:
        return
    fastest, slow = sizes.max(), np.quantile(sizes, 0.1, method="lower")
    if fastest > 30 * slow:
        low, high = round(math.log10(slow)), math.ceil(math.log10(fastest))
        ticks = 10.0 ** np.arange(low, high, math.ceil((high - low) / 4))
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=ticks[0], linscale=(high - low) / 5)
        getattr(ax, f"{axis}axis").set_major_locator(FixedLocator([*-ticks, 0, *ticks]))
        ax.autoscale_view()


def plot_singular_values(design: Design, ax: Axes | None = None) -> Axes:
    """The largest singular value from w to z, against an H-infinity design's certified bound.

    The open loop is drawn beside it, even if it is unstable. A polytope shows the highest of up to
    64 vertices. A large sparse loop's is an estimate. Dead time is the true one, and of several
    operating points the first is shown.
    """
    problem, controller = as_design(design)._problem, design.realization
    ax, dt, plants = axes_for(ax), problem.first.dt, some_vertices(design.plant)
    if problem.large:
        loops = closed_loops(design)
        opened = [Loop(p.A, p.Bw, p.Cz, p.Dzw, p.discrete) for p in plants]
        frequencies, note, state = _sparse_grid(loops[0]), " (estimate)", ""
    else:
        loops = [swept_loop(*as_static(design._specification, controller, p, True)) for p in plants]
        opened = [swept_loop(unfolded(p), np.zeros(design.structure.shape)) for p in plants]
        frequencies, note = _grid(loops, opened), ", highest vertex" * problem.uncertain
        state = ", not stable" * bool(max(map(stability_measure, opened)) >= bool(dt))
    closed, unaided = (_highest(each, frequencies, problem.large) for each in (loops, opened))
    ax.semilogx(in_radians(frequencies, dt), closed, BLUE, label=f"closed loop{note}", zorder=3)
    # The bound of an objective that is given as goals is on other signals.
    from_w_to_z = design._specification.objective_name == "hinf"
    if from_w_to_z and (certificate := design.certificate) and certificate.bound:
        bound = f"certified bound {ceiling(certificate.bound)}"
        ax.axhline(certificate.bound, label=bound, **LIMIT)
    ax.plot(in_radians(frequencies, dt), unaided, color=GREY, label=f"open loop{state}{note}")
    if (top := closed.max()) > 0 and (unaided > 5 * top).any():
        ax.set_yscale("log")
        ax.set_ylim(top / 100, 2 * min(np.nanmax(unaided), 1e4 * top))
    return finish_gains(ax, dt)


def _highest(loops: list[Loop], frequencies: Array, large: bool) -> Array:
    """Nothing is drawn for an open loop that has a pole exactly at one of the frequencies."""
    try:
        with np.errstate(all="ignore"):
            if large:
                return np.max([[_sparse_gain(each, w) for w in frequencies] for each in loops], 0)
            return np.max([_gains(loop, frequencies) for loop in loops], axis=0)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(len(frequencies), np.nan)


def draw_gains(ax: Axes, loops: list[Loop], dt: float, colour: str, label: str) -> None:
    """The highest of the loops, which are stable."""
    frequencies = _grid(loops)
    values = np.max([_gains(loop, frequencies) for loop in loops], axis=0)
    ax.semilogx(in_radians(frequencies, dt), values, colour, label=label)


def finish_gains(ax: Axes, dt: float) -> Axes:
    ax.minorticks_off()
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.set_xlabel(f"frequency (rad/{'sample' if dt is True else 's'})")
    ax.set_ylabel("largest singular value")
    legend_below(ax)
    return ax


def in_radians(frequencies: Array, dt: float) -> Array:
    return 2 * np.arctan(frequencies) / dt if dt else frequencies


def some_vertices(plant: Plant | Polytope) -> list[Plant]:
    vertices = vertices_of(plant)
    spread = np.linspace(0, len(vertices) - 1, min(len(vertices), _MOST_VERTICES))
    return [vertices[round(index)] for index in spread]


def closed_loops(design: Design, point: int = 0) -> list[Loop]:
    specification, controller = design._specification, design.realization
    plants = some_vertices(specification.plants[point])
    return [close_loop(*as_static(specification, controller, plant)) for plant in plants]


def _grid(loops: list[Loop], opened: Sequence[Loop] = ()) -> Array:
    """Past both ends of the poles, and through the sharpest resonances, of `opened` too."""
    size = len(loops[0].A) + max(loops[0].D.shape)
    count = int(np.clip(_WORK / ((len(loops) + len(opened)) * size**3), 40, 400))
    poles = _poles(loops)
    low, high = np.abs(poles).min() / 30, np.abs(poles).max() * 30
    peaks = resonances(poles, count // 4)
    if isinstance(loops[0], _Late):  # A dozen points follow each turn of the longest delay.
        turn = math.tau / lags_of(loops[0].plant).max()
        peaks, high = np.append(peaks, turn / 12 * np.arange(count)), min(high, turn * count / 12)
    if opened:
        # An undamped pole has no finite response, so it is passed just to one side.
        peaks = np.append(peaks, resonances(_poles(opened), count // 4) * (1 + 1e-6))
    return np.union1d(np.geomspace(low, high, count), peaks[(low < peaks) & (peaks < high)])


def _poles(loops: Sequence[Loop]) -> Array:
    eigenvalues = np.concatenate([np.linalg.eigvals(loop.A) for loop in loops])
    with np.errstate(all="ignore"):
        return continuous_poles(eigenvalues, loops[0].discrete)


def _sparse_grid(loop: Loop) -> Array:
    slowest = slowest_rate(loop)
    fastest = max(largest_entry(loop.A), 1.0 * loop.discrete)
    return np.geomspace((slowest or 1e-6 * fastest) / 30, 30 * fastest, 40)


def _sparse_gain(loop: Loop, frequency: float) -> float:
    """The response's largest singular value on a Krylov subspace, which is a little low."""
    point = boundary_points(np.array(frequency), loop.discrete)
    factors = splu((point * sparse.eye_array(loop.A.shape[0]) - loop.A).tocsc())
    w = np.random.default_rng(0).standard_normal(loop.B.shape[1]).astype(complex)
    basis, images = np.zeros((0, w.size), dtype=complex), []
    for _ in range(min(_KRYLOV_STEPS, w.size)):
        length = np.linalg.norm(w)
        for _ in range(2):
            w = w - (basis.conj() @ w) @ basis
        if np.linalg.norm(w) <= 1e-10 * length:
            break
        basis = np.vstack([basis, w := w / np.linalg.norm(w)])
        images.append(z := loop.C @ factors.solve(loop.B @ w) + loop.D @ w)
        w = loop.B.T @ factors.solve(loop.C.T @ z, trans="H") + loop.D.T @ z
    return float(np.linalg.norm(images, 2))
