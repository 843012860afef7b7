"""Poles, and the frequency response's largest singular value."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from scipy import sparse
from scipy.sparse.linalg import splu

from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.response import boundary_points, continuous_poles, gains
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, dense, largest_entry
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.report.canvas import BLUE, GREY, MOST_VECTOR_MARKS, ORANGE, Style, axes_for
from sparsyn.results.design import Design, as_design
from sparsyn.results.loops import as_static
from sparsyn.results.simulation import slowest_rate

_MOST_STATES_FOR_POLES = 1200
_MOST_VERTICES = 64
# Sweeps are thinned on large loops, to about this many multiplications.
_WORK = 2e10
_KRYLOV_STEPS = 16


def plot_poles(design: Design, ax: Axes | None = None) -> Axes:
    """The open and the closed loop's poles, with the boundary that they must stay within.

    A polytope shows up to 64 vertices. An unsolved design shows the open loop and any fixed mode.
    """
    problem, plants = as_design(design)._problem, some_vertices(design.plant)
    if (n := problem.first.n_states) > _MOST_STATES_FOR_POLES:
        raise TooLargeError(
            f"The plant has {n:,} states, and poles are computed up to {_MOST_STATES_FOR_POLES:,}."
        )
    ax = axes_for(ax)
    layers = [("open loop", [plant.A for plant in plants], "o", GREY)]
    if design.solved:
        layers.append(("closed loop", [loop.A for loop in _loops(design)], "x", BLUE))
    many = n * len(plants) > MOST_VECTOR_MARKS / 4
    for label, matrices, marker, colour in layers:
        poles = np.concatenate([np.linalg.eigvals(dense(A)) for A in matrices])
        style: Style = {"color": colour, "mfc": "none", "ms": 3 if many else 6, "rasterized": many}
        ax.plot(poles.real, poles.imag, marker, label=label, **style)
    if (mode := design.mode) is not None:
        ax.plot(mode.real, mode.imag, "*", color=ORANGE, ms=12, label="fixed mode")
    limit: Style = {"color": ORANGE, "linewidth": 1, "linestyle": "--", "label": "limit"}
    if problem.first.discrete:
        circle = problem.stability_limit * np.exp(1j * np.linspace(0, 2 * math.pi, 200))
        ax.plot(circle.real, circle.imag, **limit)
    else:
        ax.axvline(problem.stability_limit, **limit)
    return finish_poles(ax, poles, problem.first.discrete)


def finish_poles(ax: Axes, poles: Array, discrete: bool) -> Axes:
    if discrete:
        ax.set_aspect("equal", adjustable="datalim")
    else:
        _spread_decades(ax, poles)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.legend(fontsize="small")
    return ax


def _spread_decades(ax: Axes, poles: Array) -> None:
    """On a linear axis, one fast pole would press all the others against the boundary."""
    fastest = np.abs(poles.real).max()
    typical = max(np.quantile(np.abs(poles.real), 0.25), 1e-9 * fastest)
    if fastest > 100 * typical:
        low, high = math.floor(math.log10(typical)), math.ceil(math.log10(fastest))
        ticks = 10.0 ** np.arange(low, high, math.ceil((high - low) / 4))
        ax.set_xscale("symlog", linthresh=ticks[0], linscale=(high - low) / 5)
        ax.xaxis.set_major_locator(FixedLocator([*-ticks, 0, *ticks]))
        ax.autoscale_view()


def plot_singular_values(design: Design, ax: Axes | None = None) -> Axes:
    """The largest singular value from w to z, against an H-infinity design's certified bound.

    A polytope shows the highest of up to 64 vertices. A large sparse loop's is an estimate.
    """
    problem, loops = as_design(design)._problem, _loops(design)
    ax, dt = axes_for(ax), problem.first.dt
    if problem.large:
        frequencies = _sparse_grid(loops[0])
        values = np.max([[_sparse_gain(loop, w) for w in frequencies] for loop in loops], axis=0)
        ax.semilogx(_radians(frequencies, dt), values, BLUE, label="closed loop (estimate)")
    else:
        draw_gains(ax, loops, dt, BLUE, "highest vertex" if problem.uncertain else "closed loop")
    # The bound of an objective that is given as goals is on other signals.
    from_w_to_z = design.objective == "hinf" and design._specification.named_objective
    if from_w_to_z and (certificate := design.certificate) and certificate.bound:
        bound = f"certified bound {certificate.bound:.6g}"
        ax.axhline(certificate.bound, color=ORANGE, linestyle="--", linewidth=1, label=bound)
    return finish_gains(ax, dt)


def draw_gains(ax: Axes, loops: list[Loop], dt: float, colour: str, label: str) -> None:
    """The highest of the loops, which are stable."""
    loops = [loop.densified() for loop in loops]
    frequencies = _grid(loops)
    values = np.max([gains(loop, frequencies) for loop in loops], axis=0)
    ax.semilogx(_radians(frequencies, dt), values, colour, label=label)


def finish_gains(ax: Axes, dt: float) -> Axes:
    ax.minorticks_off()
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.set_xlabel(f"frequency (rad/{'sample' if dt is True else 's'})")
    ax.set_ylabel("largest singular value")
    ax.legend(fontsize="small")
    return ax


def _radians(frequencies: Array, dt: float) -> Array:
    return 2 * np.arctan(frequencies) / dt if dt else frequencies


def some_vertices(plant: Plant | Polytope) -> list[Plant]:
    vertices = plant.vertices if isinstance(plant, Polytope) else (plant,)
    spread = np.linspace(0, len(vertices) - 1, min(len(vertices), _MOST_VERTICES))
    return [vertices[round(index)] for index in spread]


def _loops(design: Design) -> list[Loop]:
    specification, controller = design._specification, design.realization
    plants = some_vertices(design.plant)
    return [close_loop(*as_static(specification, controller, plant)) for plant in plants]


def _grid(loops: list[Loop]) -> Array:
    """Past both ends of the poles, and through the sharpest resonances."""
    eigenvalues = np.concatenate([np.linalg.eigvals(loop.A) for loop in loops])
    poles = continuous_poles(eigenvalues, loops[0].discrete)
    size = len(loops[0].A) + max(loops[0].D.shape)
    count = int(np.clip(_WORK / (len(loops) * size**3), 40, 400))
    ringing = poles[poles.imag > -poles.real]
    sharpest = ringing[np.argsort(-ringing.real / ringing.imag)[: count // 4]]
    low, high = np.abs(poles).min() / 30, np.abs(poles).max() * 30
    return np.union1d(np.geomspace(low, high, count), sharpest.imag)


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
