"""The report's table of each loop's margins."""

import math
from collections.abc import Iterator

import numpy as np

from sparsyn.analysis.margins import Margins, input_margins
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.report.spectra import some_vertices
from sparsyn.report.tables import paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import labels
from sparsyn.results.loops import as_static

# The most loops, over all vertices, times the square of the states plus what a small loop costs.
_WORK, _OVERHEAD = 1.2e7, 100**2


def margins(design: Design) -> Iterator[str]:
    yield "<h2>Margins</h2>"
    plant, specification = design._problem.first, design._specification
    if plant.n_states > MOST_DENSE_STATES:
        yield paragraph(f"Left out: they are computed up to {MOST_DENSE_STATES} states.")
        return
    loops = [as_static(specification, design.realization, p) for p in some_vertices(design.plant)]
    affordable = _WORK / (len(loops) * (loops[0][0].n_states ** 2 + _OVERHEAD))
    count = int(np.clip(affordable, 1, plant.n_inputs))
    try:
        with np.errstate(all="ignore"):
            found = [list(input_margins(*loop, count)) for loop in loops]
    except (np.linalg.LinAlgError, ValueError):  # The second is SciPy's word for an overflow.
        yield paragraph("Left out: this loop is too ill-conditioned to compute them in doubles.")
        return
    yield paragraph(_note(design, len(loops)))
    rows = zip(labels(plant, "inputs"), zip(*found, strict=True), strict=False)
    yield from table(
        (
            "Input",
            "Gain may fall by",
            "or rise by",
            "Phase",
            f"Delay ({'samples' if plant.dt is True else 's'})",
            "Disk",
            "Disk's gain and phase",
        ),
        ((name, *_cells(each)) for name, each in rows),
    )
    if count < plant.n_inputs:
        yield paragraph(f"These are the first {count:,} of {plant.n_inputs:,} inputs.")


def _note(design: Design, vertices: int) -> str:
    problem, specification = design._problem, design._specification
    text = (
        "These are computed, not certified. Each loop is broken at its input, with the others "
        "closed, and a margin is the least change of one kind that makes it unstable. Changes in "
        "several loops at once can take less. The disk covers gain and phase changing together: "
        "any factor (2 + d) / (2 - d), for a complex d smaller than that size."
    )
    if problem.first.discrete:
        text += " Every delay of whole samples that is shorter than the margin is withstood."
    if specification.argument("link_delay"):
        text += " It comes on top of the links' own delay."
    if specification.argument("link_failures"):
        text += " No link is lost here."
    if problem.uncertain:
        text += f" Each is the worst of {vertices} vertices; a plant between them may have less."
    return text


def _cells(vertices: tuple[Margins, ...]) -> list[str]:
    least = max(each.least_gain for each in vertices)
    most, phase, delay, disk = (
        min(getattr(each, name) for each in vertices)
        for name in ("most_gain", "phase", "delay", "disk")
    )
    reach = (2 + disk) / (2 - disk) if disk < 2 - 1e-9 else math.inf
    gain = "any gain" if math.isinf(reach) else f"\u00b1{_decibels(reach)}"
    return [
        _decibels(1 / least if least else math.inf),
        _decibels(most),
        _amount(phase, "\u00b0"),
        _amount(delay),
        f"{disk:.3g}",
        f"{gain}, \u00b1{math.degrees(2 * math.atan(disk / 2)):.3g}\u00b0",
    ]


def _decibels(factor: float) -> str:
    return _amount(20 * math.log10(factor), " dB")


def _amount(value: float, unit: str = "") -> str:
    return "any" if math.isinf(value) else f"{value:.3g}{unit}"
