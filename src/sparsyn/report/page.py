"""One self-contained HTML page on a design."""

import html
from collections.abc import Iterator
from functools import partial
from importlib.resources import files

import numpy as np
from matplotlib import style

from sparsyn import __version__
from sparsyn.io.atomic import PathLike, require_writable, write_atomically
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import dense
from sparsyn.model.plant import Plant
from sparsyn.report import tables, wording
from sparsyn.report.canvas import Plot, printable
from sparsyn.report.goals import plot_controller_poles, plot_goal
from sparsyn.report.graphs import plot_graph
from sparsyn.report.margins import Loops, margins
from sparsyn.report.modes import modes
from sparsyn.report.patterns import plot_gain, plot_lyapunov
from sparsyn.report.recipe import numpy_recipe
from sparsyn.report.responses import disturbed, set_point_steps, set_points
from sparsyn.report.signals import signals
from sparsyn.report.spectra import (
    MOST_STATES_FOR_POLES,
    draw_poles,
    plot_poles,
    plot_singular_values,
)
from sparsyn.report.survival import survival
from sparsyn.report.tables import escaped, figures, paragraph
from sparsyn.results.design import Design, as_design

_LONGEST_UNIT = 20
_MOST_GOALS_DRAWN = 24
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}: {status}</title>
<style>{style}</style>
</head>
<body>
{body}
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
    """Write the verdict, the controller, its margins, goals, responses, modes and certificate.

    title: what the design is of, such as the plant's name or its file.
    command: the command or call that made the design.
    time_unit: the name of the plant's unit of time. It labels the figures, and converts nothing.

    The page needs no other file, no script and no network. An unsolved design gets one too.
    """
    as_design(design)
    if require_writable(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path is {str(path)!r}; expected a name ending in .html.")
    for name, text in (("title", title), ("command", command)):
        if not (text is None or isinstance(text, str)):
            raise InputError(f"{name} is a {type(text).__name__}; expected a string, or None.")
    if not (isinstance(time_unit, str) and 0 < len(time_unit.strip()) <= _LONGEST_UNIT):
        raise InputError(f"time_unit is {time_unit!r:.40}; expected a short name, such as 'min'.")
    unit = "sample" if design._problem.first.dt is True else printable(time_unit.strip())
    # The user's own style might be dark, or need LaTeX.
    with style.context("default"):
        body = [_summary(design, title, command, unit), *_sections(design, unit)]
    page = _PAGE.format(
        title=escaped(title or "sparsyn design"),
        status=design.status,
        style=files("sparsyn.report").joinpath("page.css").read_text(encoding="utf-8"),
        body="\n".join(body),
    )
    write_atomically(path, page.encode())


def _sections(design: Design, unit: str) -> Iterator[str]:
    """In the order in which a reviewer asks for them."""
    loops, tuned = Loops(design), design.solved and design._has_parameters
    stepped = set_points(design) if design.solved else []
    if design.solved:
        yield from tables.terms(design, unit) if tuned else tables.laws(design, unit)
        yield from margins(loops, unit)
    if stepped:
        yield from figures(_loop_plots(loops), unit)
        yield from set_point_steps(design, stepped, unit)
    if _has_goal_table(design):
        yield from tables.goals(design, unit)
        yield from figures(_goal_plots(design, unit), unit)
    yield from survival(design)
    yield from modes(design, unit)
    if price := wording.price(design):
        yield from ("<h2>How much better a controller could be</h2>", paragraph(price))
    yield from signals(design, unit)
    yield "<h2>Plots</h2>"
    yield from figures(_wanted_plots(design, bool(stepped)), unit)
    if tuned:
        yield from tables.laws(design, unit)
    if design.solved:
        yield from _checking(design)
    yield "<h2>The entries in use</h2>"
    yield from figures(_patterns(design), unit)


def _has_goal_table(design: Design) -> bool:
    """The verdict tells of one norm of the plant itself, unless a nearest miss is shown."""
    specification = design._specification
    more = specification.requirements or specification.variations
    missed = specification.form._has_states and not design.solved
    return bool(more or missed) or specification.objective_name is None


def _summary(design: Design, title: str | None, command: str | None, unit: str) -> str:
    facts = wording.figures(design, unit).items()
    listed = "".join(
        f"<div><dt>{name}</dt><dd>{escaped(value)}</dd></div>" for name, value in facts
    )
    origin = f"Written by sparsyn {__version__}"
    origin += f", for <code>{escaped(command)}</code>" if command else "."
    words = wording.verdict(design, unit), wording.reason(design, unit)
    return (
        f'<p class="subject">{escaped(title or "A controller design")}</p>'
        f'<p class="origin">{origin}</p>\n'
        f'<header class="{design.status}"><h1>{escaped(wording.headline(design))}</h1>'
        f"{''.join(map(paragraph, words))}</header>\n<dl>{listed}</dl>"
    )


def _loop_plots(loops: Loops) -> Iterator[Plot]:
    design = loops.design
    where = ", with the others closed" * (len(loops.names) > 1)
    where += ", for the first plant" * (
        design._problem.uncertain or len(design._specification.plants) > 1
    )
    yield "Bode plot", f"The gain of the loop at each input{where}.", loops.plot_bode
    caption = "The same loops, as negative feedback, near the critical point."
    yield "Nyquist plot", caption, loops.plot_nyquist


def _goal_plots(design: Design, unit: str) -> Iterator[Plot]:
    for index, row in enumerate(design.results[:_MOST_GOALS_DRAWN] if design._case_results else ()):
        caption = wording.goal_caption(design, row, unit)
        yield f"Goal {index + 1}", caption, partial(plot_goal, design, index)


def _wanted_plots(design: Design, stepped: bool = False) -> Iterator[Plot]:
    """A loop whose set-points were `stepped` is not disturbed too."""
    problem, specification = design._problem, design._specification
    linked, graph = problem.network.links.nnz > problem.network.size, partial(plot_graph, design)
    if linked and design.structure.nodes is not None:
        yield "The graph", "Cliques are shaded. A hollow node has no input.", graph
    elif linked and problem.first.state_feedback:
        yield "The mask's graph", "States that the same inputs read form a node.", graph
    first = " This is operating point 0." * (len(specification.plants) > 1)
    side = "inside" if problem.first.discrete else "left of"
    caption = f"Closed-loop poles must lie {side} the dashes.{first}"
    caption += " They are those of the dead time's approximants." * bool(
        specification.lags and design.solved
    )
    yield "Poles", caption, partial(plot_poles, design)
    if problem.first.discrete and not problem.large and _finely_sampled(problem.first):
        caption = "The same as s = log(z) / dt, which parts those near z = 1, and omits z = 0."
        yield "Poles, unsampled", caption, partial(draw_poles, design, unsampled=True)
    if not design.solved:
        return
    if design.realization.n_states:
        caption = "They are those of the controller alone, with the loop open."
        yield "The controller's poles", caption, partial(plot_controller_poles, design)
    # A design for damping alone was not asked about w and z.
    of_norms = {goal.measure for goal in specification.goals} != {"damping"}
    if of_norms:
        caption = "The most by which a disturbance of each frequency is amplified, from w to z."
        yield "Frequency response", caption + first, partial(plot_singular_values, design)
    if not stepped:
        yield from disturbed(design, of_norms)


def _patterns(design: Design) -> Iterator[Plot]:
    caption = "White entries are forbidden, and grey ones are allowed but not in use."
    dynamic = design.solved and design.realization.n_states > 0
    title = "The controller" if dynamic else "The gain K" if design.solved else "The structure"
    if not design.solved:
        caption = "Grey entries are allowed, and white ones are forbidden."
    yield title, caption, partial(plot_gain, design)
    if (certificate := design.certificate) is not None and certificate.poles is None:
        other = "It reaches beyond the graph's links." if design._problem.large else "It is dense."
        caption = "It has the graph's sparsity." if certificate.sparse else other
        if len(design._case_results) > 1:
            caption += " It is that of one case, and each of the others has its own."
        yield "The Lyapunov matrix P", caption, partial(plot_lyapunov, design)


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
