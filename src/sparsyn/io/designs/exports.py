"""Hand a design to other tools."""

import io
from collections.abc import Iterator
from typing import Any

from scipy import sparse
from scipy.io import mmwrite

from sparsyn.io.atomic import PathLike, as_path, write_atomically, write_together
from sparsyn.io.designs.c_code import c_files, header_path
from sparsyn.io.designs.saved import CONTAINERS, save
from sparsyn.io.formats.limits import MOST_CELLS
from sparsyn.io.formats.spreadsheets import csv_bytes
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import dense
from sparsyn.results.design import Design, as_design
from sparsyn.results.dynamic_laws import DynamicLaw
from sparsyn.results.labels import given_names, labels

_NAME_TITLES = ("input", "measurement")


def export(
    design: Design,
    path: PathLike,
    *,
    laws: bool = False,
    limits: Any = None,
    precision: str = "double",
) -> None:
    """Write the design in the format of the path's extension, with every digit.

    .csv, .mtx: the gain K of ``u = K y`` alone, as a table of numbers or in Matrix Market's form.
        A controller with states is refused.
    .mat, .npz, .json: all of it, as `sparsyn.save` does; K and P are variables of their own.
    .c: C99 that steps the controller, and its header beside it. A controller with states must be
        in discrete time.

    laws: write a CSV file with a row for each free entry of K, under the agents' names. For a
        controller with states, it has those of A, B, C and D.
    limits: ``(low, high)`` for u, each None, a number or one for each input. The C gains a step
        that takes set-points, clips u and does not wind up; a reset; and a bumpless start.
    precision: "double" or "float", for the C. Rounded coefficients are checked again, and refused
        if they fail.
    """
    states = as_design(design).solved and design.realization.n_states > 0
    suffix = export_suffix(
        path, design.structure.shape, laws, states, design._problem.first.discrete
    )
    if not isinstance(precision, str) or precision not in ("double", "float"):
        raise InputError(f"precision is {precision!r:.40}; expected 'double' or 'float'.")
    if suffix != ".c" and (limits is not None or precision != "double"):
        raise InputError(
            f"{path} ends in {suffix!r}; expected .c, since limits and precision are for code."
        )
    if suffix in CONTAINERS:
        save(design, path)
    elif suffix == ".c":
        write_together(c_files(design, as_path(path), limits, precision))
    elif suffix == ".mtx":
        buffer = io.BytesIO()
        mmwrite(buffer, sparse.coo_array(design.K), precision=17, symmetry="general")
        write_atomically(path, buffer.getvalue())
    elif laws and (states or design._specification.form._has_states):
        write_atomically(path, csv_bytes(_dynamic_law_rows(design)))
    else:
        write_atomically(path, csv_bytes(_law_rows(design) if laws else _gain_rows(design)))


def files_of(path: str) -> list[str]:
    """The files that an export to `path` writes."""
    source = as_path(path)
    return [path, str(header_path(source))] if source.suffix.lower() == ".c" else [path]


def export_suffix(
    path: PathLike,
    shape: tuple[int, int],
    laws: bool = False,
    states: bool = False,
    discrete: bool = True,
) -> str:
    """The path's extension, if a controller of this shape, perhaps with states, can go there."""
    suffix = as_path(path).suffix.lower()
    if laws and suffix != ".csv":
        raise InputError(f"{path} ends in {suffix!r}; expected .csv for the agents' laws.")
    if suffix not in (*CONTAINERS, ".csv", ".mtx", ".c"):
        raise InputError(
            f"{path} ends in {suffix!r}; expected {', '.join(CONTAINERS)} for the whole design, "
            ".csv or .mtx for the gain alone, or .c for code."
        )
    if suffix == ".c" and states and not discrete:
        raise InputError(
            f"{path} would step a sampled copy of a controller with states in continuous time, "
            "which the certificate does not cover. Design on plant.sampled(dt) instead, or with "
            "--sample DT on the command line."
        )
    if states and not laws and suffix in (".csv", ".mtx"):
        raise InputError(
            f"{path} would hold a gain alone, and the controller has states. Write "
            f"{', '.join(CONTAINERS)}, or the agents' laws as CSV (--laws; laws=True in Python)."
        )
    if suffix == ".csv" and not laws and shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{path} would be a table of {shape[0]:,} by {shape[1]:,}, zeros included. Write .mtx "
            "or .mat, or the agents' laws as CSV (--laws; laws=True in Python)."
        )
    return suffix


def _gain_rows(design: Design) -> Iterator[list[float]]:
    K = design.K
    for row in range(K.shape[0]):
        yield [entry or 0 for entry in dense(K[[row]]).ravel().tolist()]


def _law_rows(design: Design) -> Iterator[tuple[object, ...]]:
    u, y = _name_cells(design)
    yield "agent", "reads", "row", "column", "gain", *_NAME_TITLES * bool(u)
    for agent, law in design.laws().items():
        for node, block in law.gains.items():
            for row, gains in zip(law.inputs, block.tolist(), strict=True):
                for column, gain in zip(law.measurements[node], gains, strict=True):
                    yield agent, node, row, column, gain, *((u[row], y[column]) if u else ())


def _dynamic_law_rows(design: Design) -> Iterator[tuple[object, ...]]:
    """Rows and columns are those of the whole realization. A and C read the agent's own states."""
    u, y = _name_cells(design)
    yield "agent", "matrix", "reads", "row", "column", "value", *_NAME_TITLES * bool(u)
    for agent, law in design.laws().items():
        assert isinstance(law, DynamicLaw)
        blocks = [
            ("A", agent, law.A, law.states, law.states),
            ("C", agent, law.C, law.inputs, law.states),
        ]
        for node, columns in law.measurements.items():
            blocks.append(("B", node, law.B[node], law.states, tuple(columns)))
            blocks.append(("D", node, law.gains[node], law.inputs, tuple(columns)))
        for name, source, block, rows, places in sorted(blocks, key=lambda each: each[0]):
            for row, values in zip(rows, block.tolist(), strict=True):
                for column, value in zip(places, values, strict=True):
                    input_name = u[row] if u and name in "CD" else ""
                    reading_name = y[column] if u and name in "BD" else ""
                    names = (input_name, reading_name) if u else ()
                    yield agent, name, source, row, column, value, *names


def _name_cells(design: Design) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of u and of y. Both are empty if the user has named neither."""
    names = given_names(plant := design._problem.first)
    if names.inputs is None and names.measurements is None:
        return (), ()
    return labels(plant, "inputs"), labels(plant, "measurements")
