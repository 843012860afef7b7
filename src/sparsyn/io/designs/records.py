"""A problem as named variables, and back. Every container of saved designs holds the same ones."""

import hashlib
import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import decoding, located
from sparsyn.io.formats.limits import require_shallow
from sparsyn.io.formats.values import Value, is_sparse_record, numbers_in, resolved, sparse_record
from sparsyn.io.plants.build import require_storable
from sparsyn.model.controllers import Realization
from sparsyn.model.conversions.dead_time import Delayed, as_delays
from sparsyn.model.converted import Converted
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, as_pattern, dense, frozen, require_shape
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure

_DELAYS = ("input_delay", "output_delay")
_SIZES = ("states", "inputs", "outputs")


class Fields:
    """The variables of a struct, each read as the type that it must have."""

    def __init__(self, value: Value) -> None:
        self.variables = resolved(value)
        if not isinstance(self.variables, dict):
            raise InputError("it has no named variables; expected a design saved by sparsyn.")

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def value(self, name: str) -> Value:
        if name not in self:
            raise InputError(f"{name} is missing; expected it in a saved design.")
        with located(name):
            return resolved(self.variables[name])

    def text(self, name: str) -> str:
        if not isinstance(value := self.value(name), str):
            raise InputError(f"{name} is not text; expected text.")
        return value

    def numbers(self, name: str) -> Matrix:
        value = self.value(name)
        with located(name):
            return numbers_in(value)

    def matrix(self, name: str) -> Matrix:
        return as_matrix(name, self.numbers(name))

    def vector(self, name: str) -> list[float]:
        if sparse.issparse(matrix := self.matrix(name)):
            raise InputError(f"{name} is a sparse matrix; expected plain numbers.")
        return matrix.ravel().tolist()

    def number(self, name: str) -> float:
        if len(values := self.vector(name)) != 1:
            raise InputError(f"{name} holds {len(values)} numbers; expected one.")
        return values[0]

    def optional(self, name: str) -> float | None:
        return self.number(name) if name in self else None

    def struct(self, name: str) -> "Fields":
        value = self.value(name)
        with located(name):
            return Fields(value)

    def structs(self, name: str) -> list["Fields"]:
        if not isinstance(items := self.value(name), list):
            raise InputError(f"{name} is no list; expected a list of structs.")
        with located(name):
            return list(map(Fields, items))


def problem_variables(problem: Problem, named: bool = True) -> dict[str, Value]:
    variables: dict[str, Value] = {"objective": problem.objective, "decay": problem.decay}
    if problem.gamma is not None:
        variables["gamma"] = problem.gamma
    if problem.gain_limits is not None and problem.gain_limits.size:
        variables["max_gain"] = float(problem.gain_limits[0])
    return (
        variables | plant_variables(problem.plant, named) | _structure_variables(problem.structure)
    )


def plant_variables(plant: Plant | Polytope, named: bool) -> dict[str, Value]:
    """As in MATLAB, -1 stands for a sampling period that is not specified."""
    if isinstance(plant, Polytope):
        return {"vertices": [plant_variables(vertex, named) for vertex in plant.vertices]}
    present = (name for name in MATRIX_NAMES if name != "Dyu" or plant._feeds_through)
    variables = matrix_variables(plant, present, named)
    variables["dt"] = -1.0 if plant.dt is True else plant.dt
    variables |= {name: getattr(plant, name) for name in _DELAYS if getattr(plant, name).any()}
    if (inside := plant._inside) is not None:
        parts = {
            name: each for name, each in vars(inside).items() if not isinstance(each, Enclosure)
        }
        core = Realization(inside.A, inside.B, inside.C, inside.D)
        variables["dead_time"] = parts | matrix_variables(core, "ABCD", named)
    if named and plant.names is not None:
        variables["signal_names"] = json.dumps(vars(plant.names))
    return variables


def matrix_variables(system: Converted, names: Iterable[str], whole: bool) -> dict[str, Value]:
    """If `whole`, with their errors and caveats, which a problem's fingerprint leaves out."""
    variables: dict[str, Value] = {name: getattr(system, name) for name in names}
    if whole:
        variables |= {f"{name}_error": error for name, error in system._errors.items()}
        variables |= {"caveats": json.dumps(system._caveats)} if system._caveats else {}
    return variables


def matrix_of(fields: Fields, name: str) -> Matrix | Enclosure:
    value = fields.matrix(name)
    if f"{name}_error" not in fields:
        return value
    error = fields.matrix(f"{name}_error")
    require_shape(f"{name}_error", error, value.shape, f"as {name}")
    return Enclosure(value, abs(error))


def caveats_of(fields: Fields) -> list[str]:
    with decoding("a JSON list of sentences"):
        return list(map(str, json.loads(fields.text("caveats")))) if "caveats" in fields else []


def plant_of(fields: Fields) -> Plant | Polytope:
    if "vertices" not in fields:
        return _vertex_of(fields)
    vertices = fields.structs("vertices")
    with located("vertices"):
        return Polytope(list(map(_vertex_of, vertices)))


def _vertex_of(fields: Fields) -> Plant:
    present = [name for name in MATRIX_NAMES if name != "Dyu" or name in fields]
    matrices, dt = {name: matrix_of(fields, name) for name in present}, fields.number("dt")
    require_storable(fields.matrix("A"), matrices.values())
    matrices |= {name: fields.matrix(name) for name in _DELAYS if name in fields}
    names = None
    if "signal_names" in fields:
        with decoding("a JSON object of the signals' names"):
            names = Names(**json.loads(fields.text("signal_names")))
    plant = Plant(**matrices, dt=True if dt == -1 else dt, names=names)
    plant._note(*caveats_of(fields))
    if "dead_time" not in fields:
        return plant
    with located("dead_time"):
        return plant._with(_inside=_inside_of(fields.struct("dead_time"), plant))


def _inside_of(fields: Fields, plant: Plant) -> Delayed:
    core = Realization(*(matrix_of(fields, name) for name in "ABCD"))
    (taps, fed), (nz, nw) = core.D.shape, plant.Dzw.shape
    inputs, outputs = nw + plant.n_inputs, nz + plant.n_measurements
    lags = (
        as_delays(name, fields.matrix(name), (size,), False, "one for each")
        for name, size in (("before", fed), ("after", taps))
    )
    wiring = {name: dense(fields.matrix(name)) for name in ("spread", "gather", "direct")}
    for (name, matrix), shape in zip(
        wiring.items(), [(fed, inputs), (outputs, taps), (outputs, inputs)], strict=True
    ):
        require_shape(name, matrix, shape, "to join the plant")
    arguments: list[Any] = [*map(core._enclosed, "ABCD"), *lags, *wiring.values()]
    inside = Delayed(*arguments)
    shown = inside.undelayed().unfolded(False)[0].value
    if plant.discrete or not np.array_equal(shown, plant._outside()._as_delayed().core.value):
        raise InputError("it is not the plant that the matrices beside it describe.")
    return inside


def _structure_variables(structure: Structure) -> dict[str, Value]:
    if (agents := structure.agents) is None:
        tied = {} if structure.basis is None else {"basis": structure.basis}
        return {"mask": structure.pattern.astype(float)} | tied
    return {
        "graph": agents.reads.T.astype(float),
        "nodes": json.dumps(list(map(_plain_name, agents.names))),
    } | {name: np.array(getattr(agents, name)) for name in _SIZES}


def structure_of(fields: Fields) -> Structure:
    if "graph" in fields:
        states, inputs, outputs = (list(map(_whole, fields.vector(name))) for name in _SIZES)
        graph = fields.matrix("graph")
        require_shape("graph", graph, (len(states),) * 2, "a row and a column for each node")
        numbered = Structure.from_graph(graph, states=states, inputs=inputs, outputs=outputs)
        with decoding("a JSON list of node names"):
            names = tuple(map(_hashable_name, json.loads(fields.text("nodes"))))
            if len(set(names)) != len(names) or len(names) != len(states):
                raise InputError(f"nodes holds no {len(states)} distinct names; expected as many.")
        assert numbered.agents is not None
        return replace(numbered, agents=replace(numbered.agents, names=names))
    pattern = frozen(as_pattern(fields.matrix("mask")))
    if "basis" not in fields:
        return Structure(pattern)
    basis = fields.matrix("basis")
    require_shape("basis", basis, (pattern.nnz, basis.shape[1]), "a row for each entry of mask")
    if sparse.issparse(basis) or not (basis.size and basis.any(0).all() and basis.any(1).all()):
        raise InputError("basis is sparse, or has a row or column of zeros; expected neither.")
    return Structure(pattern, basis=basis)


def _whole(size: float) -> int:
    if not size.is_integer():
        raise InputError(f"a node has the size {size}; expected a whole number.")
    return int(size)


def _plain_name(name: Hashable) -> Any:
    """Text, numbers and tuples of them survive. Any other name is kept as its text."""
    if isinstance(name, tuple):
        return list(map(_plain_name, name))
    if isinstance(name, Integral):
        return name if isinstance(name, bool) else int(name)
    return float(name) if isinstance(name, Real) else str(name)


def _hashable_name(name: Any) -> Hashable:
    return tuple(map(_hashable_name, name)) if isinstance(name, list) else name


def checksum(variables: Mapping[str, Value]) -> str:
    """SHA-256 of the names, texts and numbers. It is the same in every container."""
    digest = hashlib.sha256()
    for piece in _pieces(variables, 0):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: Value, depth: int) -> Iterator[bytes]:
    require_shallow(depth)
    value = resolved(value)
    if sparse.issparse(value) or is_sparse_record(value):
        value = sparse_record(as_matrix("a sparse matrix", numbers_in(value)))
    if isinstance(value, list):
        value = {str(index): item for index, item in enumerate(value)}
    if isinstance(value, Mapping):
        for name in sorted(value):
            yield name.encode(errors="replace")
            yield from _pieces(value[name], depth + 1)
    elif isinstance(value, str):
        yield value.encode(errors="replace")
    else:
        # A MAT file gives every number two dimensions, and MATLAB may store -0.0 as 0.
        array = numbers_in(np.asarray(value) if isinstance(value, Real) else value)
        yield repr([side for side in array.shape if side != 1]).encode()
        yield (array.real + 0.0).astype("<f8").tobytes()
