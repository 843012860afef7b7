"""The report's tables: the goals, a PID's terms, and the agents' laws."""

import html
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from sparsyn.model.matrices import Array
from sparsyn.model.measures import MEASURES
from sparsyn.report import wording
from sparsyn.report.canvas import printable
from sparsyn.results.design import Design
from sparsyn.results.dynamic_laws import DynamicLaw
from sparsyn.results.goal_results import bound_text
from sparsyn.results.laws import Law

# A browser lays out a table of this many rows in about a second.
_MOST_BLOCKS = 10_000
_SCROLLED = '<div class="scroll" tabindex="0"><table{}>'


def escaped(value: object) -> str:
    return html.escape(printable(value))


def paragraph(text: str) -> str:
    return f"<p>{escaped(text)}</p>"


def _head(*titles: str) -> str:
    return f"<thead><tr>{''.join(f'<th>{title}</th>' for title in titles)}</tr></thead>"


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Of plain text."""
    yield _SCROLLED.format(' class="text"') + _head(*map(escaped, titles))
    for row in rows:
        yield f"<tbody><tr>{''.join(f'<td>{escaped(cell)}</td>' for cell in row)}</tr></tbody>"
    yield "</table></div>"


def _entries(matrix: Array) -> str:
    return "\n".join(" ".join(f"{entry:z12.6g}" for entry in row) for row in matrix)


def goals(design: Design) -> Iterator[str]:
    specification, rows = design._specification, design.results
    if not rows:
        return
    tried = bool(design._case_results)
    yield f"<h2>{'The goals' if design.solved or not tried else wording.miss_title(design)}</h2>"
    yield paragraph(wording.goals_note(design))
    titles = ["Goal", "Role", "Limit", *("Achieved", "Proved", "Met") * tried]
    yield _SCROLLED.format(' class="goals"')
    yield _head(
        *titles, *["Worst loss"] * (losing := tried and specification.argument("link_failures") > 0)
    )
    for index, row in enumerate(rows):
        role = "objective" if index < len(specification.objectives) else "required"
        side = MEASURES[row.goal.measure].side
        limit = specification.limit_of(index)
        cells = [
            f"{index + 1}. {row.goal!r}",
            role,
            "none" if limit is None else f"{side} {limit:g}",
        ]
        if tried:
            cells.append("unknown" if row.achieved is None else f"{row.achieved:.6g}")
            cells.append("nothing" if row.bound is None else f"{side} {bound_text(row)}")
            cells.append("yes" if row.met else "no")
        if losing:
            cells.append(wording.worst_loss(design, row))
        missed = ' class="missed"' * (tried and not row.met)
        yield f"<tbody{missed}><tr>{''.join(f'<td>{escaped(c)}</td>' for c in cells)}</tr></tbody>"
    yield "</table></div>"


def terms(design: Design) -> Iterator[str]:
    if not design._has_parameters:
        return
    parameters = design.parameters
    matrices = {name: value for name, value in parameters.items() if np.ndim(value)}
    numbers = (
        f"{name} = {value:.6g}" for name, value in parameters.items() if name not in matrices
    )
    formula = design._specification.form._formula(design._problem.first.dt)
    yield "<h2>The terms</h2>"
    yield paragraph(", with ".join(filter(None, [formula, ", ".join(numbers)])) + ".")
    if any(value.size > _MOST_BLOCKS for value in matrices.values()):
        yield paragraph("They are too large to show here; design.terms has them.")
        return
    yield _SCROLLED.format("")
    for name, value in matrices.items():
        yield f"<tbody><tr><th>{escaped(name)}</th><td>{_entries(value)}</td></tr></tbody>"
    yield "</table></div>"


def laws(design: Design) -> Iterator[str]:
    yield "<h2>The agents' laws</h2>"
    yield paragraph(wording.laws_note(design))
    yield _SCROLLED.format("")
    dynamic = design.realization.n_states > 0
    yield _head("Agent", *(("matrix", "entries") if dynamic else ("reads", "with the gain")))
    found, shown, blocks = design.laws(), 0, 0
    for law in found.values():
        if blocks >= _MOST_BLOCKS:
            break
        shown, blocks = shown + 1, blocks + len(law.gains)
        yield _law(law, dynamic)
    yield "</table></div>"
    if shown < len(found):
        yield paragraph(
            f"These are the first {shown:,} of {len(found):,}; design.laws() has them all."
        )


def _law(law: Law, dynamic: bool) -> str:
    def source(node: Hashable) -> str:
        if not law._of_node:
            return law._read(node)
        return f"{node}: {law._read(node)}" if law._names.measurements else str(node)

    blocks = [(source(node), gain) for node, gain in law.gains.items()]
    title = law._title + f": {law._written}" * bool(law._of_node and law._names.inputs)
    if dynamic and isinstance(law, DynamicLaw):
        blocks = [(f"D, on {node}", gain) for node, gain in blocks]
        if law.states:
            driven = [(f"B, on {source(node)}", gain) for node, gain in law.B.items()]
            blocks = [("A", law.A), *driven, ("C", law.C), *blocks]
    cells = [f"<td>{escaped(name)}</td><td>{_entries(block)}</td>" for name, block in blocks]
    cells = cells or ["<td>nothing</td><td>0</td>"]
    agent = f'<th scope="rowgroup" rowspan="{len(cells)}">{escaped(title)}</th>'
    return f"<tbody><tr>{agent}{'</tr><tr>'.join(cells)}</tr></tbody>"
