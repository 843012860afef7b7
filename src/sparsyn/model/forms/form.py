"""What the rest of sparsyn asks of a controller's form. The defaults suit most forms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sparsyn.model.controllers import Realization, as_realization
from sparsyn.model.errors import InputError
from sparsyn.model.forms.template import Template, agent_count
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.recorded import Recorded


class Necessary(NamedTuple):
    """No controller of a form exists if `problem` has a fixed mode, and `reason` then says why."""

    problem: Problem
    reason: str


class Form(Recorded):
    """A subclass is a frozen dataclass of its options. It needs no more than `_template`.

    Each method is given the user's `problem`, for its plant, structure and max_gain.
    """

    _kinds: ClassVar[dict[str, Any]] = {}
    _name: ClassVar[str] = ""
    """What goes before the word "controller"."""
    _has_states: ClassVar[bool] = True
    _mixable: ClassVar[bool] = False
    """Whether it keeps its form when each agent's measurements are mixed."""

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        """The gains ``[D C; B A]`` that are searched. `orders` is within `_most_states`."""
        raise NotImplementedError

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        """How a controller in the structure falls short of the form. The check relies on it."""
        return self._template(problem).fault(controller, problem.max_gain)

    def _most_states(self, problem: Problem) -> Array:
        """For each agent, the most states whose number the search may choose."""
        return np.zeros(agent_count(problem.structure), int)

    def _own_loop(self, shape: tuple[int, int], states: int, dt: float) -> Plant | None:
        """A plant that ``[D C; B A]`` must stabilize too, if the form confines its own poles."""
        return None

    def _necessary(self, problem: Problem) -> Necessary | None:
        return None

    def _remedies(self, problem: Problem) -> dict[str, bool]:
        """Changes of the form that might let a failed search succeed, and whether each applies."""
        return {}

    def _realized(self, problem: Problem, values: Array) -> Realization:
        """The controller for these values of the parameters, if its template has a chart."""
        raise NotImplementedError

    def _start(self, problem: Problem, given: Any) -> Realization:
        """A user's `start` as a controller. `_fault` then judges whether it has the form."""
        if isinstance(given, Mapping):
            require_names(given, list("ABCD") if self._has_states else ["K"])
            given = Realization(*map(given.get, "ABCD")) if self._has_states else given["K"]
        return as_realization(given, problem.first, problem.structure.owners)

    def _in_template(self, problem: Problem, controller: Realization) -> Array:
        """``[D C; B A]`` of a controller that has the form, with the template's states."""
        return controller._gain

    def _formula(self, problem: Problem) -> str:
        """The law, in the names of its `_parameters`."""
        return ""

    def _parameters(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        """The controller in the form's own terms: matrices or numbers, by name."""
        return {}

    def _on_bounds(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        """For parameters that have bounds: -1 where one rests on its lower, and 1 on its upper."""
        return {}

    def _identity(self, problem: Problem) -> Any:
        """Arrays that tell it from another form with the same record, if there can be one."""
        return None


def require_names(given: Mapping[str, Any], names: list[str], optional: str = "") -> None:
    if not set(names) - {optional} <= set(given) <= set(names):
        raise InputError(
            f"start is of another form: it has {', '.join(map(str, given)) or 'nothing'}; "
            f"expected {', '.join(names)}."
        )


@dataclass(frozen=True)
class Static(Form):
    """A gain. It is also the form of any controller that `analyze` is given, and asks nothing."""

    _has_states = False
    _mixable = True

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        return Template(problem.structure.shape, problem.structure)

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        return None

    def _start(self, problem: Problem, given: Any) -> Realization:
        if (controller := super()._start(problem, given)).n_states:
            raise InputError(
                "start is of another form: it has states, and a static gain was asked for; "
                "expected a gain, or its form as controller."
            )
        return controller
