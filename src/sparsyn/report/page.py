"""One self-contained HTML page on a design."""

import html
from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.resources import files

from matplotlib import style
from matplotlib.axes import Axes

from sparsyn import __version__
from sparsyn.io.atomic import PathLike, require_writable, write_atomically
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.report import wording
from sparsyn.report.canvas import blank_axes, printable
from sparsyn.report.curves import plot_response
from sparsyn.report.graphs import plot_graph
from sparsyn.report.images import image_of
from sparsyn.report.patterns import plot_gain, plot_lyapunov
from sparsyn.report.recipe import numpy_recipe
from sparsyn.report.spectra import plot_poles, plot_singular_values
from sparsyn.results.design import Design, as_design
from sparsyn.results.laws import Law
from sparsyn.results.simulation import simulate

# A browser lays out a table of this many rows in about a second.
_MOST_BLOCKS = 10_000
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


def write_report(design: Design, path: PathLike) -> None:
    """Write the verdict, the price of the structure, plots, the agents' laws, and how to check it.

    The page needs no other file, no script and no network. An unsolved design gets one too.
    """
    as_design(design)
    if require_writable(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path is {str(path)!r}; expected a name ending in .html.")
    sections = [_summary(design), "<h2>The price of the structure</h2>", _p(wording.price(design))]
    # The user's own style might be dark, or need LaTeX.
    with style.context("default"):
        sections += _plots(design)
    if design.solved:
        sections += [*_laws(design), *_checking(design)]
    page = _PAGE.format(
        status=design.status,
        style=files("sparsyn.report").joinpath("page.css").read_text(encoding="utf-8"),
        body="\n".join(sections),
        version=__version__,
    )
    write_atomically(path, page.encode())


def _text(value: object) -> str:
    return html.escape(printable(value))


def _p(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _summary(design: Design) -> str:
    facts = wording.figures(design).items()
    listed = "".join(f"<div><dt>{name}</dt><dd>{_text(value)}</dd></div>" for name, value in facts)
    return (
        f'<header class="{design.status}"><h1>{_text(wording.HEADLINES[design.status])}</h1>'
        f"{_p(wording.verdict(design))}{_p(design.reason)}</header>\n<dl>{listed}</dl>"
    )


def _plots(design: Design) -> Iterator[str]:
    yield '<h2>Plots</h2>\n<div class="plots">'
    omissions = []
    for title, caption, plot in _wanted_plots(design):
        axes = blank_axes()
        try:
            plot(axes)
        except SparsynError as error:
            omissions.append(_p(f"Left out: {title.lower()}. {error}"))
            continue
        image = b64encode(image_of(axes, "svg")).decode()
        yield (
            f'<figure><img alt="{title}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption><b>{title}.</b> {caption}</figcaption></figure>"
        )
    yield "</div>"
    yield from omissions


def _wanted_plots(design: Design) -> Iterator[tuple[str, str, Callable[[Axes], object]]]:
    problem, graph = design._problem, partial(plot_graph, design)
    if design.structure.nodes is not None:
        yield "The graph", "Cliques are shaded. A hollow node has no input.", graph
    elif problem.network.size > 1:
        yield "The mask's graph", "States that the same inputs read form a node.", graph
    caption = "White entries are forbidden, and grey ones are allowed but not in use."
    yield "The gain K" if design.solved else "The structure", caption, partial(plot_gain, design)
    if (certificate := design.certificate) is not None:
        caption = "It has the graph's sparsity." if certificate.sparse else "It is dense."
        yield "The Lyapunov matrix P", caption, partial(plot_lyapunov, design)
    side = "inside" if problem.first.discrete else "left of"
    yield "Poles", f"Closed-loop poles must lie {side} the dashes.", partial(plot_poles, design)
    if not design.solved:
        return
    caption = "The most by which a disturbance of each frequency is amplified."
    yield "Frequency response", caption, partial(plot_singular_values, design)
    where = ", at the polytope's centre" * problem.uncertain
    released = cache(lambda: simulate(design, x0=1))
    yield (
        "Recovery",
        f"The states, from a start at 1{where}.",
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


def _laws(design: Design) -> Iterator[str]:
    yield "<h2>The agents' laws</h2>"
    yield _p(
        "An agent's input is the sum, over what it reads, of the gain times those measurements. "
        "No minus sign is to be added. Gains are rounded here; deploy those of the saved design."
    )
    yield '<div class="scroll" tabindex="0"><table>'
    yield "<thead><tr><th>Agent</th><th>reads</th><th>with the gain</th></tr></thead>"
    laws, shown, blocks = design.laws(), 0, 0
    for law in laws.values():
        if blocks >= _MOST_BLOCKS:
            break
        shown, blocks = shown + 1, blocks + len(law.gains)
        yield _law(law)
    yield "</table></div>"
    if shown < len(laws):
        yield _p(f"These are the first {shown:,} of {len(laws):,}; design.laws() has them all.")


def _law(law: Law) -> str:
    cells = [
        f"<td>{_text(node)}</td><td>"
        + "\n".join(" ".join(f"{entry:12.6g}" for entry in row) for row in gain)
        + "</td>"
        for node, gain in law.gains.items()
    ] or ["<td>nothing</td><td>0</td>"]
    agent = f'<th scope="rowgroup" rowspan="{len(cells)}">{_text(law.agent)}</th>'
    return f"<tbody><tr>{agent}{'</tr><tr>'.join(cells)}</tr></tbody>"


def _checking(design: Design) -> Iterator[str]:
    yield "<h2>How to check it</h2>"
    yield _p(
        "The certificate is a positive definite matrix P for which x'Px falls along every "
        "undisturbed motion. Checking it takes the plant, K and P, and no solver."
    )
    yield (
        "<p>Save the design, with <code>--out design.json</code> or "
        '<code>sparsyn.save(design, "design.json")</code>. Then this tests it again from its '
        "matrices alone, with rounding errors accounted for:</p>"
        "<pre>sparsyn check design.json</pre>"
    )
    if (recipe := numpy_recipe(design)) is not None:
        yield _p("Or test the inequalities yourself. These lines raise an error if one fails:")
        yield f'<pre id="recipe">{html.escape(recipe)}</pre>'
