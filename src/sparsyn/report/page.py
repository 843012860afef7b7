"""One self-contained HTML page on a design."""

import html
from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.resources import files
from typing import TypeAlias

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes

from sparsyn import __version__
from sparsyn.io.atomic import PathLike, require_writable, write_atomically
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.model.matrices import dense
from sparsyn.model.plant import Plant
from sparsyn.report import tables, wording
from sparsyn.report.canvas import blank_axes
from sparsyn.report.curves import plot_response
from sparsyn.report.goals import plot_controller_poles, plot_goal
from sparsyn.report.graphs import plot_graph
from sparsyn.report.images import image_of
from sparsyn.report.margins import margins
from sparsyn.report.modes import modes
from sparsyn.report.patterns import plot_gain, plot_lyapunov
from sparsyn.report.recipe import numpy_recipe
from sparsyn.report.signals import signals
from sparsyn.report.spectra import (
    MOST_STATES_FOR_POLES,
    draw_poles,
    plot_poles,
    plot_singular_values,
)
from sparsyn.report.tables import escaped, paragraph
from sparsyn.results.design import Design, Status, as_design
from sparsyn.results.simulation import simulate

Plot: TypeAlias = tuple[str, str, Callable[[Axes], object]]
"""Its title, its caption, and what draws it."""

_MOST_GOALS_DRAWN = 24
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>sparsyn design: {status}</title>
<style>{style}</style>
</head>
<body>
{body}
<footer>Written by sparsyn {version}.</footer>
</body>
</html>
"""


def write_report(
    design: Design,
    path: PathLike,
    *,
    title: str | None = None,
    command: str | None = None,
    time_unit: str = "s",
) -> None:
    """Write the verdict, the plant, plots, modes, margins, the agents' laws, and how to check it.

    The page needs no other file, no script and no network. An unsolved design gets one too.
    """
    as_design(design)
    if require_writable(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path is {str(path)!r}; expected a name ending in .html.")
    sections = [*map(paragraph, filter(None, (title, command))), _summary(design)]
    # The user's own style might be dark, or need LaTeX.
    with style.context("default"):
        if _has_goal_table(design):
            sections += [*tables.goals(design), *_figures(_goal_plots(design))]
        if design.status is not Status.IMPOSSIBLE:
            sections += ["<h2>The price of the structure</h2>", paragraph(wording.price(design))]
        sections += [*signals(design), "<h2>Plots</h2>", *_figures(_wanted_plots(design))]
    sections += modes(design)
    if design.solved:
        sections += [
            *margins(design),
            *tables.terms(design),
            *tables.laws(design),
            *_checking(design),
        ]
    page = _PAGE.format(
        status=design.status,
        style=files("sparsyn.report").joinpath("page.css").read_text(encoding="utf-8"),
        body="\n".join(sections),
        version=__version__,
    )
    write_atomically(path, page.encode())


def _has_goal_table(design: Design) -> bool:
    """The verdict tells of one norm of the plant itself, unless a nearest miss is shown."""
    specification = design._specification
    more = specification.requirements or specification.variations
    missed = specification.form._has_states and not design.solved
    return bool(more or missed) or specification.objective_name is None


def _summary(design: Design) -> str:
    facts = wording.figures(design).items()
    listed = "".join(
        f"<div><dt>{name}</dt><dd>{escaped(value)}</dd></div>" for name, value in facts
    )
    return (
        f'<header class="{design.status}"><h1>{escaped(wording.headline(design))}</h1>'
        f"{paragraph(wording.verdict(design))}{paragraph(design.reason)}</header>\n<dl>{listed}</dl>"
    )


def _figures(plots: Iterator[Plot]) -> Iterator[str]:
    yield '<div class="plots">'
    omissions = []
    for title, caption, plot in plots:
        axes = blank_axes()
        try:
            plot(axes)
        except SparsynError as error:
            omissions.append(paragraph(f"Left out: {title.lower()}. {error}"))
            continue
        image = b64encode(image_of(axes, "svg")).decode()
        yield (
            f'<figure><img alt="{escaped(title)}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption><b>{title}.</b> {escaped(caption)}</figcaption></figure>"
        )
    yield "</div>"
    yield from omissions


def _goal_plots(design: Design) -> Iterator[Plot]:
    for index, row in enumerate(design.results[:_MOST_GOALS_DRAWN] if design._case_results else ()):
        caption = wording.goal_caption(design, row)
        yield f"Goal {index + 1}", caption, partial(plot_goal, design, index)


def _wanted_plots(design: Design) -> Iterator[Plot]:
    problem, graph = design._problem, partial(plot_graph, design)
    linked = problem.network.links.nnz > problem.network.size
    if linked and design.structure.nodes is not None:
        yield "The graph", "Cliques are shaded. A hollow node has no input.", graph
    elif linked:
        yield "The mask's graph", "States that the same inputs read form a node.", graph
    caption = "White entries are forbidden, and grey ones are allowed but not in use."
    dynamic = design.solved and design.realization.n_states > 0
    title = "The controller" if dynamic else "The gain K" if design.solved else "The structure"
    yield title, caption, partial(plot_gain, design)
    if (certificate := design.certificate) is not None:
        other = "It reaches beyond the graph's links." if problem.large else "It is dense."
        caption = "It has the graph's sparsity." if certificate.sparse else other
        if len(design._case_results) > 1:
            caption += " It is that of one case, and each of the others has its own."
        yield "The Lyapunov matrix P", caption, partial(plot_lyapunov, design)
    side = "inside" if problem.first.discrete else "left of"
    yield "Poles", f"Closed-loop poles must lie {side} the dashes.", partial(plot_poles, design)
    if problem.first.discrete and not problem.large and _finely_sampled(problem.first):
        caption = "The same as s = log(z) / dt, which parts those near z = 1, and omits z = 0."
        yield "Poles, unsampled", caption, partial(draw_poles, design, unsampled=True)
    if not design.solved:
        return
    if dynamic:
        caption = "They are those of the controller alone, with the loop open."
        yield "The controller's poles", caption, partial(plot_controller_poles, design)
    caption = "The most by which a disturbance of each frequency is amplified, from w to z."
    yield "Frequency response", caption, partial(plot_singular_values, design)
    where = ", at the polytope's centre" * problem.uncertain
    whose = "plant's " * dynamic
    released = cache(lambda: simulate(design, x0=1))
    yield (
        "Recovery",
        f"The {whose}states, from a start at 1{where}.",
        lambda axes: plot_response(released(), axes),
    )
    yield (
        "Effort",
        "The inputs during that recovery.",
        lambda axes: plot_response(released(), axes, signal="u"),
    )
    yield (
        "Step response",
        f"The outputs, after every disturbance steps to 1{where}.",
        lambda axes: plot_response(simulate(design, w=1), axes, signal="z"),
    )


def _finely_sampled(plant: Plant) -> bool:
    if plant.n_states > MOST_STATES_FOR_POLES:
        return False
    return bool(np.median(np.abs(np.linalg.eigvals(dense(plant.A)) - 1)) < 0.3)


def _checking(design: Design) -> Iterator[str]:
    yield "<h2>How to check it</h2>"
    yield paragraph(wording.certificate_note(design))
    yield (
        "<p>Save the design, with <code>--out design.json</code> or "
        '<code>sparsyn.save(design, "design.json")</code>. Then this tests it again from its '
        "matrices alone, with rounding errors accounted for:</p>"
        "<pre>sparsyn check design.json</pre>"
    )
    if (recipe := numpy_recipe(design)) is not None:
        yield paragraph(
            "Or test the inequalities yourself. These lines raise an error if one fails:"
        )
        yield f'<pre id="recipe">{html.escape(recipe)}</pre>'
