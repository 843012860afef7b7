"""The report's responses in time: steps of the set-points, and how a disturbance spreads."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csgraph

from sparsyn.model.errors import SparsynError
from sparsyn.model.goals.loop import Complementary, Sensitivity
from sparsyn.model.matrices import Array, dense
from sparsyn.report.canvas import BLUE, GREY, Plot, legend_below, shortened
from sparsyn.report.curves import plot_response
from sparsyn.report.tables import figures, paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import labels
from sparsyn.results.simulation import Response, simulate, tracked
from sparsyn.results.steps import Step, Steps

_MOST_STEPPED = 6
# With more states or disturbances than this, moving them all at once shows nothing.
_FEW = 10
_MOST_HOPS_DRAWN = 6


def set_points(design: Design) -> list[int]:
    """Those that a goal names; or that each have an integrator; or whose sensitivity is shaped."""
    if chosen := tracked(design):
        return chosen
    plant, controller = design._problem.first, design.realization
    integrating = ~(controller.A - plant.discrete * np.eye(controller.n_states)).any(axis=0)
    integrated = np.flatnonzero(controller.B[integrating].any(axis=0)).tolist()
    if 0 < len(integrated) <= integrating.sum():
        return integrated
    goals = design._specification.goals
    shaped = any(isinstance(goal, Sensitivity | Complementary) for goal in goals)
    return list(range(plant.n_measurements)) * (shaped and plant.n_measurements <= plant.n_inputs)


def set_point_steps(design: Design, outputs: list[int], time_unit: str) -> Iterator[str]:
    names, steps, plots = labels(design._problem.first, "measurements"), list[Step](), list[Plot]()
    yield "<h2>Set-points</h2>"
    for k in outputs[:_MOST_STEPPED]:
        run = cache(partial(_step, design, np.eye(1, len(names), k)))
        with suppress(SparsynError):  # Its plots will say why.
            steps += run()[1]
        for signal, words in (("y", "The measurements."), ("u", "The inputs.")):
            title = f"A step in {shortened(names[k])}: {signal}"
            plots.append((title, words, partial(_plot_step, run, signal)))
    yield paragraph(
        f"Each set-point in turn steps to 1, under u = K (y - r){_where(design)}. The figures are "
        "measured on the linear model, with no limits on u, and are not certified. The rise is "
        "from 10% to 90% of the final value, and settling is to within 2% of it."
        + f" These are the first {_MOST_STEPPED} of {len(outputs):,}."
        * (len(outputs) > _MOST_STEPPED)
    )
    timed = f"Rise time ({time_unit})", "Overshoot", f"Settling time ({time_unit})"
    rows = ([row[0], *row[2:]] for row in Steps(steps)._rows()[1:])
    yield from table(["Output", *timed, "Steady error"], rows)
    yield from figures(plots, time_unit, paired=True)


def _step(design: Design, r: Array) -> tuple[Response, Steps]:
    """A run to draw, and the figures. The slowest mode can last far longer than anything shows."""
    whole = simulate(design, r=r)
    gaps = abs(np.hstack([whole.y - whole.y[-1], whole.u - whole.u[-1]]))
    sizes = np.repeat([abs(whole.y).max(), abs(whole.u).max()], [r.size, whole.u.shape[1]])
    last = np.flatnonzero((gaps > 0.01 * sizes).any(axis=1)).max(initial=0)
    if (end := 2 * whole.t[last + 1]) > whole.t[-1] / 5 or len(whole.t) < 50:
        return _until(whole, end), whole.steps
    short = simulate(design, max(end, 10 * design._problem.first.dt), r=r)
    pairs = zip(whole.steps, short.steps, strict=True)
    # The short run has the finer grid, and the long one knows how it ends.
    return short, Steps(
        replace(near, steady_error=far.steady_error) if near.settling_time is not None else far
        for far, near in pairs
    )


def _plot_step(run: Callable[[], tuple[Response, Steps]], signal: str, ax: Axes) -> None:
    plot_response(run()[0], ax, signal=signal)
    if signal == "y":
        ax.axhline(1, color=GREY, linestyle="--", linewidth=1, zorder=0)


def _until(response: Response, end: float) -> Response:
    kept = slice(max(int(response.t.searchsorted(end)), 11))
    return replace(response, t=response.t[kept], y=response.y[kept], u=response.u[kept])


def _where(design: Design) -> str:
    specification = design._specification
    return (
        ", at the polytope's centre" * design._problem.uncertain
        + ", at operating point 0" * (len(specification.plants) > 1)
        + ", on the true dead time" * bool(specification.lags)
    )


def disturbed(design: Design, with_step: bool) -> Iterator[Plot]:
    """A small plant starts with every state at 1. A larger one is disturbed in one place."""
    plant, where = design._problem.first, _where(design)
    x0, w = np.ones(plant.n_states), np.ones((1, plant.Bw.shape[1]))
    start, step = "a start at 1", "every disturbance"
    if plant.n_states > _FEW and (reaching := np.flatnonzero(abs(plant.Bw).sum(axis=0))).size:
        channel = int(reaching[len(reaching) // 2])
        step = shortened(labels(plant, "disturbances")[channel])
        x0, w = dense(plant.Bw[:, [channel]]).ravel(), np.eye(1, w.size, channel)
        start = f"a kick to the states that {step} drives"
    released = cache(partial(_released, design, x0))

    def plot_step(ax: Axes) -> None:
        duration = released().t[-1] if design._problem.large else None
        plot_response(simulate(design, duration, w=w), ax, signal="z")

    node, hops = _hops(design, x0)
    if hops.max() > 0:
        text = f"After {start}, at node {shortened(node)}{where}: the largest state of the nodes"
        yield "Spread", f"{text} so many links away.", partial(_plot_spread, released, hops)
        yield (
            "Reach",
            "The peaks of those, at every distance.",
            partial(_plot_reach, released, hops),
        )
    else:
        whose = "plant's " * bool(design.realization.n_states)
        yield "Recovery", f"The {whose}states, after {start}{where}.", partial(_plot, released, "x")
    yield "Effort", "The inputs during that recovery.", partial(_plot, released, "u")
    if with_step:
        yield "Step response", f"The outputs, after {step} steps to 1{where}.", plot_step


def _plot(run: Callable[[], Response], signal: str, ax: Axes) -> None:
    plot_response(run(), ax, signal=signal)


def _released(design: Design, x0: Array) -> Response:
    """Until it has died down. A slow mode that it hardly stirs would squeeze it to the edge."""
    whole = simulate(design, x0=x0)
    sizes = np.maximum(
        *(abs(each).max(axis=1) / (abs(each).max() or 1) for each in (whole.x, whole.u))
    )
    last = np.flatnonzero(sizes > 0.02).max(initial=0)
    if whole.discrete or last > len(whole.t) / 5:
        return whole
    return simulate(design, 2 * whole.t[last + 1], x0=x0)


def _hops(design: Design, x0: Array) -> tuple[object, Array]:
    """The node that is disturbed most, and each state's distance from it; -1 with no path.

    All are 0 unless the graph is large, and x0 disturbs a part of it.
    """
    network, nodes = design._problem.network, design.structure.nodes or ()
    if len(nodes) <= _FEW or x0.all():
        return None, np.zeros(len(x0), int)
    source = int(network.state_nodes[abs(x0).argmax()])
    hops = csgraph.shortest_path(network.links, unweighted=True, indices=source)
    reached = np.where(np.isfinite(hops), hops, -1).astype(int)[network.state_nodes]
    return nodes[source], reached


def _plot_spread(run: Callable[[], Response], hops: Array, ax: Axes) -> None:
    response = run()
    shown = np.unique(hops[hops >= 0])[:_MOST_HOPS_DRAWN]
    for hop, colour in zip(
        shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True
    ):
        largest = abs(response.x[:, hops == hop]).max(axis=1)
        ax.semilogy(response.t, np.maximum(largest, 1e-300), color=colour, label=f"{hop} away")
    peak = abs(response.x).max()
    ax.set(xlabel="time", ylabel="largest state", ylim=(1e-5 * peak, 2 * peak))
    legend_below(ax)


def _plot_reach(run: Callable[[], Response], hops: Array, ax: Axes) -> None:
    peaks, reached = np.zeros(hops.max() + 1), hops >= 0
    np.maximum.at(peaks, hops[reached], abs(run().x).max(axis=0)[reached])
    # Below this the figures are the integration's own error.
    felt = np.flatnonzero(peaks > 1e-7 * peaks.max())
    ax.semilogy(felt, peaks[felt], "o-", color=BLUE, ms=3)
    ax.set(xlabel="links from the disturbed node", ylabel="peak of the largest state")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
