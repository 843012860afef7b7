"""What the rest of sparsyn asks of a controller's form. The defaults suit most forms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sparsyn.model.controllers import Realization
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

    def _formula(self, dt: float) -> str:
        """The law, in the names of its `_parameters`."""
        return ""

    def _parameters(self, controller: Realization, dt: float) -> Mapping[str, Any]:
        """The controller in the form's own terms: matrices or numbers, by name."""
        return {}


@dataclass(frozen=True)
class Static(Form):
    """A gain. It is also the form of any controller that `analyze` is given, and asks nothing."""

    _has_states = False
    _mixable = True

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        return Template(problem.structure.shape, problem.structure)

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        return None
