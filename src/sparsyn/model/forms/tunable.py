"""Any architecture of the user's, as a function of bounded parameters."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparsyn.model.controllers import Realization, as_realization
from sparsyn.model.errors import InputError
from sparsyn.model.forms.chart import Chart, outside_bounds, require_bounds
from sparsyn.model.forms.form import Form, require_names
from sparsyn.model.forms.template import Template, charted, private_mask, state_owners
from sparsyn.model.matrices import Array, as_matrix, dense, require_shape
from sparsyn.model.problem import Problem

# Of a parameter's size. Central differences over it are right to about ten digits.
_STEP = 1e-5
_PROBES = 4


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tunable(Form, kind="tunable"):
    """The controller ``build(**parameters)``, with each parameter within its ``(low, high)``.

    `build` returns the whole controller, as a `Realization`, a matrix or a python-control system,
    always with the same number of states. Its entries should be smooth in the parameters. A saved
    design keeps the values and the realization, and never the function.
    """

    build: Callable[..., Any] | None
    bounds: Mapping[str, tuple[float, float]]
    _name = "tuned"

    def __init__(
        self, build: Callable[..., Any], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        if not callable(build):
            raise InputError(f"build is {build!r:.60}; expected a function of the parameters.")
        vars(self).update(build=build, bounds=_checked(bounds))

    def __repr__(self) -> str:
        return f"Tunable({', '.join(f'{name} in {pair}' for name, pair in self.bounds.items())})"

    @property
    def _ends(self) -> Array:
        return np.array(list(self.bounds.values())).T

    @property
    def _free(self) -> Array:
        return self._ends[0] < self._ends[1]

    def _all(self, values: Array) -> dict[str, float]:
        every = self._ends[0]
        every[self._free] = values
        return dict(zip(self.bounds, every.tolist(), strict=True))

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        family = _Family(self, problem)
        return charted(problem, family.mask, family.owners, family.chart)

    def _realized(self, problem: Problem, values: Array) -> Realization:
        return self._built(problem, values)[0]

    def _built(self, problem: Problem, values: Array) -> tuple[Realization, Any]:
        """With its order as `build` gave it. For a transfer function, those are its degrees."""
        if self.build is None:
            raise InputError(
                "a saved design keeps no function; expected Tunable(build, bounds) again."
            )
        given = self._all(values)
        call = f"build({', '.join(f'{name}={value:.6g}' for name, value in given.items())})"
        try:
            made = self.build(**given)
        except Exception as error:  # It is the user's code, and may raise anything.
            raise InputError(f"{call} raised {type(error).__name__}: {error}") from error
        try:
            controller = as_realization(made, problem.first, problem.structure.owners)
            shape = problem.structure.shape
            require_shape("it", controller.D, shape, "the plant's inputs by its measurements")
        except InputError as error:
            raise InputError(f"{call} gives no controller for this plant: {error}") from None
        is_ratio = hasattr(made, "den") or (hasattr(made, "to_tf") and not hasattr(made, "A"))
        return controller._valued(values), None if is_ratio else controller.n_states

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        return outside_bounds(controller._values, *self._ends[:, self._free])

    def _start(self, problem: Problem, given: Any) -> Realization:
        if not isinstance(given, Mapping):
            given = super()._start(problem, given)
            if fault := self._fault(problem, given, np.zeros(0)):
                raise InputError(f"start is of another form: {fault}; expected a mapping of them.")
            built = self._realized(problem, given._values)
            if not np.array_equal(built._gain, given._gain):
                raise InputError("start is of another form: build gives another controller for it.")
            return built
        require_names(given, list(self.bounds))
        values = np.concatenate([as_matrix(f"start[{n!r}]", given[n]).ravel() for n in self.bounds])
        if outside_bounds(values, *self._ends):
            raise InputError("start lies outside the bounds; expected one number within each pair.")
        return self._realized(problem, values[self._free])

    def _parameters(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        assert controller._values is not None
        return self._all(controller._values)

    def _on_bounds(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        values = self._parameters(problem, controller)
        return {
            name: (values[name] == high) - (values[name] == low)
            for name, (low, high) in self.bounds.items()
        }

    def _remedies(self, problem: Problem) -> dict[str, bool]:
        return {"wider bounds": True}

    def _identity(self, problem: Problem) -> Any:
        """A function has no record, so some of the controllers that it gives stand for it."""
        return [each._gain for each in _Family(self, problem).probes]

    @classmethod
    def _options(cls) -> list[str]:
        return ["bounds"]

    def _record(self) -> dict[str, Any]:
        return {"bounds": json.dumps([[name, *pair] for name, pair in self.bounds.items()])}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        try:
            bounds = {name: (low, high) for name, low, high in json.loads(record["bounds"])}
        except (KeyError, ValueError, RecursionError):
            raise InputError("bounds is damaged; expected names and bounds in JSON.") from None
        form = object.__new__(cls)
        vars(form).update(build=None, bounds=_checked(bounds))
        return form


def _checked(bounds: object) -> dict[str, tuple[float, float]]:
    if not (isinstance(bounds, Mapping) and bounds and all(isinstance(n, str) for n in bounds)):
        raise InputError(f"bounds is {bounds!r:.60}; expected a dict from names to (low, high).")
    checked = {}
    for name, pair in bounds.items():
        ends = dense(as_matrix(f"bounds[{name!r}]", pair)).ravel()
        if ends.size != 2:
            raise InputError(
                f"the bounds of {name} have {ends.size} entries; expected (low, high)."
            )
        require_bounds(name, ends[:1], ends[1:])
        checked[name] = float(ends[0]), float(ends[1])
    return checked


@dataclass(frozen=True, eq=False)
class _Family:
    """The controllers of one `build`, laid out alike for the search."""

    form: Tunable
    problem: Problem

    @property
    def chart(self) -> Chart:
        low, high = self.form._ends[:, self.form._free]
        return Chart(low, high, self.entries, self.slopes)

    @cached_property
    def _probed(self) -> list[tuple[Realization, Any]]:
        points = np.random.default_rng(0).uniform(-0.95, 0.95, (_PROBES, len(self.chart.low)))
        found = [self.form._built(self.problem, self.chart.values(x)) for x in points]
        if len(orders := {each.n_states for each, _ in found}) > 1:
            raise InputError(_changes_order(*sorted(orders)[:2]))
        return found

    @property
    def probes(self) -> list[Realization]:
        return [each for each, _ in self._probed]

    @cached_property
    def owners(self) -> Array:
        (m, p), k = self.problem.structure.shape, self.probes[0].n_states
        sizes = Realization._of_gain(sum(abs(each._gain) for each in self.probes), (m, p))
        found = state_owners(self.problem.structure, sizes) if k else np.zeros(0, int)
        fault = self.problem.structure.violation(self.probes[0].D)
        if fault or isinstance(found, str):
            raise InputError(f"build gives a controller outside the structure: {fault or found}.")
        return found

    @cached_property
    def mask(self) -> Array:
        """Every entry that an agent may use."""
        return private_mask(self.problem.structure, self.owners)

    def _gain(self, values: Array) -> Array:
        controller, order = self.form._built(self.problem, values)
        gain, k = controller._gain, len(self.owners)
        if (missing := k - controller.n_states) < 0 or order not in (None, k):
            raise InputError(_changes_order(k, controller.n_states))
        if missing:  # A zero cancels a pole just here, so the search is shown a neighbour.
            inward = self.chart.typical - values
            for share in (1e-6, 1e-4, 1e-2):
                near = self.form._realized(self.problem, values + share * inward)
                if near.n_states == k:
                    return near._gain
            raise InputError(_changes_order(k, controller.n_states))
        if gain[~self.mask].any():
            raise InputError("build gives a controller that leaves the structure for some values.")
        return gain

    def entries(self, values: Array) -> Array:
        return self._gain(values)[self.mask]

    def slopes(self, values: Array) -> Array:
        (low, high), here = self.form._ends[:, self.form._free], self._gain(values)
        steps = _STEP * np.maximum(abs(values), 1e-4 * (high - low) * (low * high <= 0))
        columns = []
        for k, step in enumerate(steps):
            ends = np.clip(values[k] + np.array([-step, step]), low[k], high[k])
            before, after = (
                self._gain(np.where(np.arange(len(values)) == k, end, values)) for end in ends
            )
            if self._probed[0][1] is None:
                before, after = (_aligned(each, here, len(self.owners)) for each in (before, after))
            columns.append((after - before)[self.mask] / (ends[1] - ends[0]))
        return np.reshape(columns, (len(values), self.mask.sum())).T


def _changes_order(first: int, second: int) -> str:
    return f"build changes its order: it gives {first} states and {second}; expected one number."


def _aligned(gain: Array, model: Array, k: int) -> Array:
    """The same controller, in the states that bring it nearest to the `model`.

    The states in which a transfer function is realized may jump with its coefficients.
    """
    if not k:
        return gain
    (A, B, C), (A0, B0, C0) = ((M[-k:, -k:], M[-k:, :-k], M[:-k, -k:]) for M in (gain, model))
    eye = np.eye(k)
    # The rows of T, end to end, in T A = A0 T, T B = B0 and C = C0 T.
    equations = np.vstack(
        [np.kron(eye, A.T) - np.kron(A0, eye), np.kron(eye, B.T), np.kron(C0, eye)]
    )
    targets = np.concatenate([np.zeros(k * k), B0.ravel(), C.ravel()])
    sizes = np.maximum(abs(equations).max(axis=1), 1e-6 * abs(equations).max())
    T = np.linalg.lstsq(equations / sizes[:, None], targets / sizes)[0].reshape(k, k)
    inverse = np.linalg.inv(T)
    return np.block([[gain[:-k, :-k], C @ inverse], [T @ B, T @ A @ inverse]])
