"""Each goal against its limit, and the controller's own poles."""

import math

import numpy as np
from matplotlib.axes import Axes

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.check.controller import gain_of
from sparsyn.check.verdict import Rejected
from sparsyn.model.errors import SparsynError
from sparsyn.model.matrices import Array
from sparsyn.report.canvas import BLUE, GREY, LIMIT
from sparsyn.report.spectra import (
    draw_boundary,
    draw_gains,
    finish_gains,
    finish_poles,
    some_vertices,
    swept_loop,
)
from sparsyn.results.design import Design
from sparsyn.results.goal_results import bound_text, worst_case


def plot_goal(design: Design, index: int, ax: Axes) -> Axes:
    """In the nominal case, and in the worst one if that is another."""
    row, layers = design.results[index], _layers(design, index)
    discrete = design._problem.first.discrete
    if row.goal.measure == "damping":
        found = []
        for (label, loops), marker, colour in zip(layers, "xo", (BLUE, GREY), strict=False):
            found.append(poles := np.concatenate([np.linalg.eigvals(loop.A) for loop in loops]))
            ax.plot(poles.real, poles.imag, marker, color=colour, mfc="none", label=label)
        ratio = row.goal.limit or row.bound or 0.0
        edge = _damping_edge(ratio, np.concatenate(found), discrete)
        ax.plot(edge.real, edge.imag, label=f"damping ratio {ratio:g}", **LIMIT)
        return finish_poles(ax, np.concatenate(found), discrete)
    drawn = 0
    for (label, loops), colour in zip(layers, (BLUE, GREY), strict=False):
        if max(map(stability_measure, loops)) < discrete:
            draw_gains(ax, loops, design._problem.first.dt, colour, label)
            drawn += 1
    if not drawn:
        raise SparsynError("The loop is not stable, so it has no frequency response.")
    if row.goal.measure == "hinf":
        if (limit := design._specification.limit_of(index)) is not None:
            ax.axhline(limit, label=f"limit {limit:.6g}", **LIMIT)
        elif row.bound is not None:
            ax.axhline(row.bound, label=f"certified bound {bound_text(row)}", **LIMIT)
    return finish_gains(ax, design._problem.first.dt)


def _layers(design: Design, index: int) -> list[tuple[str, list[Loop]]]:
    specification = design._specification
    controller = design._controller
    row = design.results[index]
    assert controller is not None
    found = gain_of(specification, controller)
    assert not isinstance(found, Rejected)
    # Poles are those of the design's approximants, and gains those of the true dead time.
    K, is_norm = found[0].value, row.goal.measure != "damping"
    cases = [case for case in specification.cases(found[1], is_norm) if case.goal == index]
    chosen = {"the nominal case" if len(cases) > 1 else "closed loop": cases[0]}
    if worst := row.cases.index(worst_case(row)):
        chosen["the worst case"] = cases[worst]
    layers = []
    for label, case in chosen.items():
        try:
            with np.errstate(all="ignore"):
                loops = [swept_loop(p, K) for p in some_vertices(case.problem.densified().plant)]
        except np.linalg.LinAlgError:
            raise SparsynError("The algebraic loop through Dyu has no solution.") from None
        if not all(np.isfinite(loop.A).all() for loop in loops):
            raise SparsynError("The closed loop overflows.")
        layers.append((label, loops))
    return layers


def _damping_edge(ratio: float, poles: Array, discrete: bool) -> Array:
    """The poles of exactly this damping ratio: two rays, or sampled, two spirals."""
    direction = complex(-ratio, math.sqrt(1 - ratio**2))
    if discrete:
        upper = np.exp(direction * np.linspace(0, math.pi / direction.imag, 150))
    else:
        reach = 1.1 * (np.abs(poles.imag).max() / direction.imag or np.abs(poles).max() / 2)
        upper = direction * np.append(0, np.geomspace(1e-4, 1, 150)) * reach
    return np.concatenate([upper[::-1], upper.conj()])


def plot_controller_poles(design: Design, ax: Axes) -> Axes:
    assert design._controller is not None
    poles, discrete = np.linalg.eigvals(design._controller.A), design._problem.first.discrete
    ax.plot(poles.real, poles.imag, "x", color=BLUE, label="controller")
    draw_boundary(ax, 1 if discrete else 0, discrete, "stability boundary")
    # Poles at zero are left out when the axes' scales are chosen.
    return finish_poles(ax, poles[poles != 0] if poles.any() else poles, discrete)
