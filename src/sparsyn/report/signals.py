"""What the plant is, and what its signals stand for, as far as its matrices show."""

from collections.abc import Iterator

import numpy as np

from sparsyn.model.matrices import Array, Matrix, as_pattern, identity, is_zero
from sparsyn.model.plant import Plant
from sparsyn.report.tables import paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import LETTERS, given_names, outputs_are_states_and_inputs
from sparsyn.results.laws import matrix_text

_MOST_NAMES = 60


def signals(design: Design, time_unit: str = "s") -> Iterator[str]:
    plant, vertices = design._problem.first, design._problem.vertices
    change = "next x" if plant.discrete else "dx/dt"
    fed = " + Dyu u" * any(vertex._feeds_through for vertex in vertices)
    yield "<h2>The plant</h2>"
    if (count := len(design._specification.plants)) > 1:
        yield paragraph(f"This is operating point 0, the first of {count}.")
    if plant._inside is not None:
        yield "<pre>y = G (u + d) + n\nz = [G (u + d); u]\nw = [d; n]</pre>"
        yield paragraph(f"G holds dead time{_within(plant, time_unit)}.")
    else:
        equations = f"{change} = A x + Bw w + B u\nz = Cz x + Dzw w + Dzu u\ny = Cy x + Dyw w{fed}"
        yield f"<pre>{equations}</pre>"
    ends = {"u enters these equations": plant.input_delay, "y is read": plant.output_delay}
    for what, delays in ends.items():
        if delays.any():
            listed = _listed(tuple(f"{lag:g}" for lag in delays))
            unit = "samples" if plant.discrete else time_unit
            yield paragraph(f"Dead time passes before {what}, in {unit}: {listed}.")
    meanings = {
        "states": lambda _: "What the plant remembers.",
        "inputs": lambda _: "What the controller sets.",
        "measurements": _measurements,
        "disturbances": _disturbances,
        "outputs": _outputs,
    }
    names, sizes, rows = vars(given_names(plant)), plant._sizes(), []
    for signal, meaning in meanings.items():
        first, *others = set(map(meaning, vertices))
        text = "Their role differs between the vertices." if others else first
        row = [f"{signal.capitalize()} {LETTERS[signal]}", f"{sizes[signal]:,}", text]
        rows.append(row + [_listed(names[signal] or ())] * any(names.values()))
    yield from table(("Signal", "Size", "Meaning", "Names")[: len(rows[0])], rows)
    if any(goal._is_whole for goal in design._specification.goals):
        yield paragraph("A norm depends on the units and weights that w and z were given.")


def _within(plant: Plant, time_unit: str) -> str:
    """The delay of each entry of G, which has a tap for each unless delays at its ports will do."""
    assert plant._inside is not None
    before, after = plant._inside.before, plant._inside.after
    (p, m) = plant.n_measurements, plant.n_inputs
    if p * m > _MOST_NAMES or len(before) != m or len(after) not in (p, p * m):
        return ""
    delays = after.reshape(-1, p).T + before
    return f", entry by entry, of {matrix_text(delays)} {time_unit}"


def _listed(names: tuple[str, ...]) -> str:
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f", and {rest:,} more" * (rest > 0)


def _used(matrix: Matrix, axis: int) -> Array:
    return np.asarray(as_pattern(matrix).sum(axis=axis) > 0)


def _same(left: Matrix, right: Matrix) -> bool:
    return left.shape == right.shape and is_zero(left - right)


def _counted(kinds: dict[str, Array]) -> str:
    return "; ".join(f"{kind}: {which.sum():,}" for kind, which in kinds.items() if which.any())


def _measurements(plant: Plant) -> str:
    if plant.state_feedback:
        return "What the controller may read: y = x, with no noise."
    single = as_pattern(plant.Cy).sum(axis=1) == 1
    kinds = {"of one state": single, "of a mix of states": ~single & _used(plant.Cy, 1)}
    kinds |= {"with noise from w": _used(plant.Dyw, 1), "with a share of u": _used(plant.Dyu, 1)}
    text = _counted(kinds).capitalize()
    return f"What the controller may read. {text or 'They are zero'}."


def _disturbances(plant: Plant) -> str:
    if is_zero(plant.Dyw) and is_zero(plant.Dzw):
        if _same(plant.Bw, plant.B):
            return "One is added to each input: Bw = B."
        if _same(plant.Bw, identity(plant.n_states, plant.sparse)):
            return "One drives each state: Bw = I."
    kinds = {
        "driving the states": _used(plant.Bw, 0),
        "added to measurements": _used(plant.Dyw, 0),
        "passed straight to z": _used(plant.Dzw, 0),
    }
    return (
        f"What the controller must reject. {_counted(kinds).capitalize() or 'They reach nothing'}."
    )


def _outputs(plant: Plant) -> str:
    if outputs_are_states_and_inputs(plant):
        return "What is to be kept small: z = [x; u], with no weights."
    x, u = _used(plant.Cz, 1), _used(plant.Dzu, 1)
    kinds = {"weighing states": x & ~u, "weighing inputs": u & ~x, "weighing both": x & u}
    text = _counted(kinds | {"with a share of w": _used(plant.Dzw, 1)}).capitalize()
    return f"What is to be kept small. {text or 'They are zero'}."
