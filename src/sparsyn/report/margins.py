"""The report's table of margins, and its plots of each loop's gain."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from sparsyn.analysis.margins import BrokenLoop, Margins, worst_margins
from sparsyn.model.errors import SparsynError, TooLargeError
from sparsyn.model.matrices import Array
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.report.canvas import GREY, LIMIT, legend_below, shortened
from sparsyn.report.spectra import in_radians, some_vertices
from sparsyn.report.tables import paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import labels
from sparsyn.results.loops import as_static

# The most loops that are broken: in one plant, and over all vertices and operating points.
_MOST_LOOPS, _MOST_IN_ALL = 120, 1200
_MOST_DRAWN = 6


class Loops:
    """A solved design's loops, broken at the inputs, at each operating point and vertex."""

    def __init__(self, design: Design) -> None:
        self.design, self.names = design, labels(design._problem.first, "inputs")

    @cached_property
    def broken(self) -> list[BrokenLoop]:
        specification, controller = self.design._specification, self.design.realization
        plants = [vertex for plant in specification.plants for vertex in some_vertices(plant)]
        if max(plant.n_states for plant in plants) > MOST_DENSE_STATES:
            raise TooLargeError(f"They are computed up to {MOST_DENSE_STATES} states.")
        count = min(len(self.names), _MOST_LOOPS, max(1, _MOST_IN_ALL // len(plants)))
        try:
            with np.errstate(all="ignore"):
                closed = (as_static(specification, controller, p, delayed=True) for p in plants)
                return [BrokenLoop(plant, K, count) for plant, K in closed]
        except (np.linalg.LinAlgError, ValueError) as error:  # An overflow raises ValueError.
            if isinstance(error, SparsynError):
                raise
            raise SparsynError("The loop is too ill-conditioned for them in doubles.") from None

    def _gains(self) -> Iterator[tuple[str, Array, Array]]:
        """Each loop's name, frequencies and gain ``-T / (1 + T)``, for negative feedback."""
        first = self.broken[0]
        for k, name in enumerate(self.names[: min(first.count, _MOST_DRAWN)]):
            T = first.values[1:, k, k]
            with np.errstate(all="ignore"):
                yield shortened(name), in_radians(first.grid[1:], first.dt), -T / (1 + T)

    def plot_bode(self, ax: Axes) -> None:
        crossings = []
        for name, frequencies, L in self._gains():
            ax.loglog(frequencies, np.where(L == 0, np.nan, abs(L)), label=name)
            moving = abs(np.diff(np.log(np.clip(abs(L), 0.03, 30))) / np.diff(np.log(frequencies)))
            crossings += frequencies[1:][moving > 0.1].tolist()
        if crossings:
            highest = min(3 * max(crossings), 1e4 * min(crossings), frequencies[-1])
            ax.set_xlim(min(crossings) / 3, highest)
        ax.axhline(1, label="crossover", **LIMIT)
        ax.set(xlabel="frequency (rad/s)", ylabel="loop gain", ylim=(0.01, 100))
        ax.minorticks_off()
        legend_below(ax)

    def plot_nyquist(self, ax: Axes) -> None:
        circle = np.exp(1j * np.linspace(0, math.tau, 100))
        ax.plot(circle.real, circle.imag, ":", color=GREY, linewidth=1)
        for name, _, L in self._gains():
            near = np.where(abs(L) < 30, L, np.nan)
            ax.plot(near.real, near.imag, label=name, linewidth=1.2)
        ax.plot(-1, 0, "+", color="black", ms=10, label="-1")
        ax.set(xlim=(-2.2, 1.4), ylim=(-1.8, 1.2), xlabel="real part", ylabel="imaginary part")
        ax.set_aspect("equal")
        legend_below(ax)


def margins(loops: Loops, time_unit: str = "s") -> Iterator[str]:
    yield "<h2>Margins</h2>"
    try:
        broken = loops.broken
    except SparsynError as error:
        yield paragraph(f"Left out. {error}")
        return
    total, count = len(loops.names), min(each.count for each in broken)
    with np.errstate(all="ignore"):
        found = zip(*(each.each() for each in broken), strict=False)
        rows = [
            (name, *_cells(worst_margins(list(own))))
            for name, own in zip(loops.names, found, strict=False)
        ]
        if together := 1 < count == total:
            rows.insert(0, ("All at once", *_cells(worst_margins([b.together() for b in broken]))))
    yield paragraph(_note(loops.design, len(broken), together))
    titles = "Gain may fall by", "or rise by", "Phase", f"Delay ({time_unit})", "Disk"
    yield from table(("Input", *titles, "Disk's gain and phase"), rows)
    if count < total:
        yield paragraph(
            f"These are the first {count:,} of {total:,} inputs, which are too many for a margin "
            "of all at once. Changes in several loops together can take less."
        )


def _note(design: Design, plants: int, together: bool) -> str:
    problem, specification = design._problem, design._specification
    text = (
        "These are computed, not certified. A margin is the least change of one kind that makes "
        "the loop unstable. The disk covers gain and phase changing together: any factor "
        "(2 + d) / (2 - d), for a complex d smaller than that size."
    )
    if together:
        text += (
            " In the first row every input changes alike, and within the disk each may change in "
            "its own way. In the others one loop is broken at its input, with the rest closed."
        )
    if problem.first.discrete:
        text += " Every delay of whole samples that is shorter than the margin is withstood."
    if specification.lags:
        text += " They are for the true dead time, and the delay margin comes on top of it."
    elif np.any(specification.argument("link_delay")):
        text += " It comes on top of the links' own delay."
    if specification.argument("link_failures") or specification.argument("agent_failures"):
        text += " Nothing is lost here."
    if plants > 1:
        kind = "vertices" if problem.uncertain else "operating points"
        text += f" Each is the worst of {plants} {kind}; a plant between them may have less."
    return text


def _cells(found: Margins) -> list[str]:
    least, disk = found.least_gain, found.disk
    reach = (2 + disk) / (2 - disk) if disk < 2 - 1e-9 else math.inf
    gain = "any gain" if math.isinf(reach) else f"\u00b1{_decibels(reach)}"
    return [
        _decibels(1 / least if least else math.inf),
        _decibels(found.most_gain),
        _amount(found.phase, "\u00b0"),
        _amount(found.delay),
        f"{disk:.3g}",
        f"{gain}, \u00b1{math.degrees(2 * math.atan(disk / 2)):.3g}\u00b0",
    ]


def _decibels(factor: float) -> str:
    return _amount(20 * math.log10(factor), " dB")


def _amount(value: float, unit: str = "") -> str:
    if math.isnan(value):
        return "not computed"
    return "any" if math.isinf(value) else f"{value:.3g}{unit}"
