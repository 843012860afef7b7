"""The report's tables and figures as HTML: the goals, the controller's terms, and the laws."""

import html
from base64 import b64encode
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from sparsyn.model.errors import SparsynError
from sparsyn.model.matrices import Array
from sparsyn.model.measures import MEASURES
from sparsyn.report import wording
from sparsyn.report.canvas import AS_TYPED, Plot, blank_axes, printable
from sparsyn.report.images import image_of
from sparsyn.results.design import Design
from sparsyn.results.dynamic_laws import DynamicLaw
from sparsyn.results.goal_results import bound_text
from sparsyn.results.laws import Law

# A browser lays out a table of this many rows in about a second.
_MOST_BLOCKS = 10_000
# A longer table is folded, under a line that says how many rows it has.
_MOST_UNFOLDED = 70
_TABLE = '<div class="wide"><table{}>'


def escaped(value: object) -> str:
    return html.escape(printable(value))


def paragraph(text: str) -> str:
    return f"<p>{escaped(text)}</p>"


def _head(*titles: str) -> str:
    return f"<thead><tr>{''.join(f'<th>{title}</th>' for title in titles)}</tr></thead>"


def _row(cells: Iterable[str], attributes: str = "") -> str:
    return f"<tbody{attributes}><tr>{''.join(f'<td>{escaped(c)}</td>' for c in cells)}</tr></tbody>"


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Of plain text."""
    lines = list(map(_row, rows))
    head = _TABLE.format(' class="text"') + _head(*map(escaped, titles))
    return _folded([head, *lines, "</table></div>"], len(lines), f"all {len(lines):,} rows")


def _folded(parts: Iterable[str], rows: int, what: str) -> Iterator[str]:
    if rows <= _MOST_UNFOLDED:
        return iter(parts)
    return chain([f"<details><summary>Show {what}</summary>"], parts, ["</details>"])


def figures(plots: Iterable[Plot], time_unit: str, paired: bool = False) -> Iterator[str]:
    """A plot that raises one of our errors gives way to its message."""
    yield f'<div class="plots{" paired" * paired}">'
    omissions = []
    for title, caption, plot in plots:
        axes = blank_axes()
        try:
            plot(axes)
        except SparsynError as error:
            omissions.append(paragraph(f"Left out: {title[0].lower()}{title[1:]}. {error}"))
            continue
        label = {"time": f"time ({time_unit})", "frequency (rad/s)": f"frequency (rad/{time_unit})"}
        axes.set_xlabel(label.get(axes.get_xlabel(), axes.get_xlabel()), **AS_TYPED)
        image = b64encode(image_of(axes, "svg")).decode()
        yield (
            f'<figure><img alt="{escaped(title)}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption><b>{escaped(title)}.</b> {escaped(caption)}</figcaption></figure>"
        )
    yield "</div>"
    yield from omissions


def _entries(matrix: Array) -> str:
    return "\n".join(" ".join(f"{entry:z12.6g}" for entry in row) for row in matrix)


def goals(design: Design, time_unit: str) -> Iterator[str]:
    specification, rows = design._specification, design.results
    if not rows:
        return
    tried = bool(design._case_results)
    late, varied = tried and bool(specification.lags), tried and specification.variant_count > 1
    yield f"<h2>{'The goals' if design.solved or not tried else wording.miss_title(design)}</h2>"
    yield paragraph(wording.goals_note(design))
    titles = ["Goal", "Role", "Limit", *("Achieved", "Proved", "Met") * tried]
    yield _TABLE.format(' class="goals"')
    yield _head(*titles, *["On the true delay"] * late, *["Worst case"] * varied)
    for index, row in enumerate(rows):
        role = "objective" if index < len(specification.objectives) else "required"
        side = MEASURES[row.goal.measure].side
        limit = specification.limit_of(index)
        cells = [
            f"{index + 1}. {wording.goal_words(row.goal, time_unit)}",
            role,
            "none" if limit is None else f"{side} {limit:g}",
        ]
        if tried:
            cells.append("unknown" if row.achieved is None else f"{row.achieved:.6g}")
            cells.append("nothing" if row.bound is None else f"{side} {bound_text(row)}")
            cells.append("yes" if row.met else "no")
        if late:
            true = MEASURES[row.goal.measure].worst([case.on_true_delay for case in row.cases])
            cells.append("unknown" if true is None else f"{true:.6g}")
        if varied:
            cells.append(wording.worst_variant(design, row) or "nothing lost")
        yield _row(cells, ' class="missed"' * (tried and not row.met))
    yield "</table></div>"


def terms(design: Design, time_unit: str) -> Iterator[str]:
    """The tuned parameters. A PI or PID has its integral and derivative times beside its gains."""
    parameters, form = design.parameters, design._specification.form
    titles, *rows = parameters._rows()
    formula = form._formula(design._problem)
    notes = []
    if hasattr(form, "_terms"):
        Kp, Ki, Kd = (gain[design.structure.entries] for gain in design.terms[:3])
        ratios = {"Ki": ("Ti", Kp, Ki), "Kd": ("Td", Kd, Kp)}
        for name, top, bottom in (ratios[gain] for gain in ratios if gain in parameters):
            titles.append(f"{name} ({time_unit})")
            for row, above, below in zip(rows, top, bottom, strict=True):
                row.append(f"{above / below:z.6g}" if below else "none")
            notes.append({"Ti": "Ti is Kp / Ki.", "Td": "Td is Kd / Kp."}[name])
        notes.append(
            "With set-points it acts on y - r. For one that acts on r - y, negate each gain."
        )
    if any(map(np.any, parameters.at_bounds.values())):
        notes.append(
            "A value marked low or high rests on that bound, and a wider one may do better."
        )
    yield "<h2>The controller</h2>"
    if formula:
        yield f'<pre class="formula">{escaped(formula)}</pre>'
    yield paragraph(
        " ".join([*notes, "Values are rounded here; deploy those of the saved design."])
    )
    if rows:
        yield from table(titles, rows[:_MOST_BLOCKS])
    if len(rows) > _MOST_BLOCKS:
        yield paragraph(f"These are the first {_MOST_BLOCKS:,} rows; design.parameters has all.")


def laws(design: Design, time_unit: str) -> Iterator[str]:
    yield "<h2>The agents' laws</h2>"
    yield paragraph(wording.laws_note(design, time_unit))
    dynamic, found, blocks, shown = design.realization.n_states > 0, design.laws(), 0, []
    for law in found.values():
        if blocks >= _MOST_BLOCKS:
            break
        blocks += len(law.gains) * (1 + dynamic) + 2 * dynamic
        shown.append(_law(law, dynamic))
    head = _head("Agent", *(("matrix", "entries") if dynamic else ("reads", "with the gain")))
    parts = [_TABLE.format(""), head, *shown, "</table></div>"]
    yield from _folded(parts, blocks, f"{len(shown):,} law{'s' * (len(shown) > 1)}")
    if len(shown) < len(found):
        yield paragraph(
            f"These are the first {len(shown):,} of {len(found):,}; design.laws() has them all."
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
