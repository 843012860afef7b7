"""A chain of blocks as a controller: each free entry of K gets a copy, with its own parameters."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparsyn.model.controllers import Realization
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.forms.chart import Chart, outside_bounds
from sparsyn.model.forms.form import Form, require_names
from sparsyn.model.forms.template import Template, charted
from sparsyn.model.matrices import Array, as_matrix, dense
from sparsyn.model.problem import Problem

# A derivative is the imaginary part after so small an imaginary step, which nothing cancels.
_STEP = 1e-30


class Argument(NamedTuple):
    """`name` is its name among the parameters, and `title` in an error."""

    name: str
    title: str
    low: Array
    high: Array
    tuned: bool


class Copied(Form):
    """What a chain must answer is in the first three methods."""

    _name = "block"

    def _arguments(self) -> Iterator[Argument]:
        raise NotImplementedError

    def _stack(self, values: Iterator[Array], one: Array, dt: Any) -> Any:
        """A, B, C and D of every copy, for an array of each argument, in the numbers of `one`."""
        raise NotImplementedError

    def _written(self, names: Iterator[str]) -> str:
        raise NotImplementedError

    @cached_property
    def _named(self) -> list[Argument]:
        """Tuned arguments of one name are numbered from 1."""
        given, seen = list(self._arguments()), Counter[str]()
        counts = Counter(each.name for each in given if each.tuned)
        for index, each in enumerate(given):
            if each.tuned and counts[each.name] > 1:
                seen[each.name] += 1
                given[index] = each._replace(name=f"{each.name}{seen[each.name]}")
        return given

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        copies = Copies(self, problem)
        chart = Chart(
            copies.low, copies.high, copies.entries, copies.slopes, copies.free.nonzero()[0]
        )
        return charted(problem, copies.mask, copies.owners, chart)

    def _realized(self, problem: Problem, values: Array) -> Realization:
        return Copies(self, problem).realization(values)

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        copies = Copies(self, problem)
        if fault := outside_bounds(controller._values, copies.low, copies.high):
            return fault
        assert controller._values is not None
        given = controller._enclosed_gain
        made = copies.realization(controller._values)._enclosed_gain
        same = np.array_equal(given.value, made.value) and (given.error >= made.error).all()
        return None if same else "it is not the controller that its parameters give"

    def _start(self, problem: Problem, given: Any) -> Realization:
        names = [each.name for each in self._named if each.tuned]
        if not isinstance(given, Mapping):
            if (controller := super()._start(problem, given))._values is None:
                raise InputError(
                    "start is of another form: it holds no parameters; expected a design with "
                    f"these blocks, or a mapping with the keys {', '.join(names)}."
                )
            return controller
        copies = Copies(self, problem)
        require_names(given, names)
        table = copies.bounds[0].copy()
        for row, each in enumerate(self._named):
            if each.tuned:
                title = f"start[{each.name!r}]"
                table[row] = copies.per_copy(title, dense(as_matrix(title, given[each.name])))
                if not ((copies.bounds[0] <= table) & (table <= copies.bounds[1]))[row].all():
                    raise InputError(
                        f"{title} lies outside its bounds; expected values within them."
                    )
        return copies.realization(table[copies.free])

    def _parameters(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        assert controller._values is not None
        copies = Copies(self, problem)
        return copies.by_name(copies.table(controller._values))

    def _on_bounds(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        assert controller._values is not None
        copies = Copies(self, problem)
        table, (low, high) = copies.table(controller._values), copies.bounds
        return copies.by_name(copies.free * (1 * (table == high) - (table == low)))

    def _remedies(self, problem: Problem) -> dict[str, bool]:
        return {"wider bounds": any(each.tuned for each in self._named)}

    def _formula(self, problem: Problem) -> str:
        def text(each: Argument) -> str:
            if each.tuned:
                return each.name
            return f"(its fixed {each.name})" if each.low.size > 1 else repr(each.low.item())

        subject = "each entry of K is"
        if problem.structure.basis is not None:
            subject = "K is the sum of the basis's matrices, each times"
        sampled = ", with s = (2 / dt) (z - 1) / (z + 1)" * problem.first.discrete
        return f"{subject} {self._written(map(text, self._named))}{sampled}"


@dataclass(frozen=True, eq=False)
class Copies:
    """Under a basis, a matrix's copy runs at each input that the matrix drives, on a blend of y.

    A table has a row for each argument and a column for each copy. Its `free` entries are tuned.
    """

    chain: Copied
    problem: Problem

    def __post_init__(self) -> None:
        if self.problem.first.dt is True:
            raise InputError(
                "blocks are sampled by the plant's dt, which is True; expected a period."
            )

    @cached_property
    def _sites(self) -> tuple[Array, Array, Array]:
        """For each place where a copy runs: the copy's number, its input, and its weights on y."""
        structure = self.problem.structure
        (rows, columns), eye = structure.entries, np.eye(structure.shape[1])
        if structure.basis is None:
            return np.arange(len(rows)), rows, eye[columns]
        matrices = np.array([structure.gain(column) for column in structure.basis.T])
        copy, row = np.nonzero(matrices.any(axis=2))
        return copy, row, matrices[copy, row]

    @cached_property
    def _count(self) -> int:
        return int(self._sites[0].max(initial=-1)) + 1

    def per_copy(self, title: str, given: Array) -> Array:
        shape, (copy, row, weights) = self.problem.structure.shape, self._sites
        if given.size == 1 or (self._overlap and given.size == self._count and 1 in given.shape):
            return np.broadcast_to(given.ravel(), self._count)
        if given.shape != shape and not (1 in shape and given.shape == shape[::-1]):
            hint = " Bounds are a tuple: (low, high)." * (given.size == 2)
            raise InputError(
                f"{title} is {given.shape[0]} by {given.shape[1]}; expected one number, or "
                f"{shape[0]} by {shape[1]} (K's shape).{hint}"
            )
        site, column = np.nonzero(weights)
        values, own = np.zeros(self._count), given.reshape(shape)[row[site], column]
        values[copy[site]] = own
        if (values[copy[site]] != own).any():
            raise InputError(
                f"{title} differs between entries that the basis ties; expected one value."
            )
        return values

    @cached_property
    def _overlap(self) -> bool:
        basis = self.problem.structure.basis
        return basis is not None and bool(((basis != 0).sum(axis=1) > 1).any())

    def by_name(self, table: Array) -> dict[str, Array]:
        """The rows of the tuned arguments."""
        rows = zip(self.chain._named, table, strict=True)
        return {each.name: self.shaped(row) for each, row in rows if each.tuned}

    def shaped(self, values: Array) -> Array:
        """In K's shape, unless matrices of the basis share an entry: then one for each matrix."""
        if self._overlap:
            return values
        copy, row, weights = self._sites
        result = np.zeros(self.problem.structure.shape, values.dtype)
        site, column = np.nonzero(weights)
        result[row[site], column] = values[copy[site]]
        return result

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Two tables, which agree where an argument is fixed."""
        ends = [[self.per_copy(x.title, end) for end in (x.low, x.high)] for x in self.chain._named]
        both: Array = np.reshape(ends, (len(ends), 2, self._count))
        return both[:, 0], both[:, 1]

    free = cached_property(lambda self: self.bounds[0] < self.bounds[1])
    low = cached_property(lambda self: self.bounds[0][self.free])
    high = cached_property(lambda self: self.bounds[1][self.free])

    def table(self, values: Array) -> Array:
        table = self.bounds[0].copy()
        table[self.free] = values
        return table

    def _pieces(self, table: Array, number: Any = float) -> Array:
        """The entries at `_places`, which are to be added where those repeat."""
        copy, _, weights = self._sites
        if number is Fraction:
            table, weights = (np.vectorize(Fraction, otypes=[object])(M) for M in (table, weights))
        one, dt = np.full(self._count, number(1), table.dtype), number(self.problem.first.dt)
        A, B, C, D = (each[copy] for each in self.chain._stack(iter(table), one, dt))
        site, column = np.nonzero(self._sites[2])
        entering = np.concatenate([D, B], axis=1)[site, :, 0] * weights[site, column][:, None]
        return np.concatenate([entering.ravel(), np.concatenate([C, A], axis=1).ravel()])

    @cached_property
    def _order(self) -> int:
        one = np.ones(self._count)
        return int(self.chain._stack(iter(self.bounds[1]), one, 0).A.shape[1])

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """The row and column of each piece in ``[D C; B A]``, and its copy."""
        (copy, row, weights), (m, p), k = self._sites, self.problem.structure.shape, self._order
        states = np.arange(len(row) * k).reshape(len(row), k)
        rows, (site, column) = np.column_stack([row, m + states]), np.nonzero(weights)
        entering = np.broadcast_arrays(rows[site], column[:, None], copy[site, None])
        own = np.broadcast_arrays(rows[:, :, None], p + states[:, None], copy[:, None, None])
        rows, columns, copies = (np.append(a, b) for a, b in zip(entering, own, strict=True))
        return rows, columns, copies

    @property
    def owners(self) -> Array:
        return np.repeat(self.problem.structure.owners[self._sites[1]], self._order)

    @cached_property
    def mask(self) -> Array:
        mask = np.zeros(np.add(self.problem.structure.shape, len(self.owners)), bool)
        mask[self._places[:2]] = True
        return mask

    @cached_property
    def _entry_of_piece(self) -> Array:
        return (np.cumsum(self.mask) - 1).reshape(self.mask.shape)[self._places[:2]]

    def entries(self, values: Array) -> Array:
        return np.bincount(self._entry_of_piece, self._pieces(self.table(values)))

    def slopes(self, values: Array) -> Array:
        table, slopes = self.table(values), np.zeros((self.mask.sum(), *self.free.shape))
        for row in np.flatnonzero(self.free.any(axis=1)):
            moved = self._pieces(
                table + 1j * _STEP * (np.arange(len(table)) == row)[:, None], complex
            )
            np.add.at(slopes, (self._entry_of_piece, row, self._places[2]), moved.imag / _STEP)
        return slopes[:, self.free]

    def realization(self, values: Array) -> Realization:
        """Each entry is the double nearest to its exact value, and its error is known."""
        entries = np.zeros(self.mask.sum(), object)
        np.add.at(entries, self._entry_of_piece, self._pieces(self.table(values), Fraction))

        def placed(numbers: Array) -> Array:
            gain = np.zeros(self.mask.shape)
            gain[self.mask] = numbers
            return gain

        try:
            gain = Enclosure.of_fractions(entries).rearranged(placed)
        except OverflowError:
            raise InputError(
                "the blocks leave the range of floating point; expected other units."
            ) from None
        return Realization._of_gain(gain, self.problem.structure.shape)._valued(values)
