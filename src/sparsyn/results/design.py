"""The result of `synthesize` and `analyze`."""

import math
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.lower_bound.best import best_lower_bound
from sparsyn.analysis.precision.algebra import extended_precision_until
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import Passed
from sparsyn.model.controllers import Realization
from sparsyn.model.errors import InputError, NotSolvedError, SparsynError
from sparsyn.model.forms.pid import Terms
from sparsyn.model.matrices import Matrix, frozen, largest_entry, stored_as
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification
from sparsyn.model.structure import Structure
from sparsyn.results.dynamic_laws import dynamic_laws_of
from sparsyn.results.goal_results import CaseResult, Results, results_of
from sparsyn.results.labels import given_names, labels
from sparsyn.results.laws import Law, laws_of
from sparsyn.results.loops import as_static, owners_of
from sparsyn.results.nominal import plant_to_close
from sparsyn.results.parameters import Parameters
from sparsyn.results.statespace import closed_loop_system, controller_system
from sparsyn.results.tables import proved_text


class Status(StrEnum):
    """What is known about a design. It compares equal to its string."""

    SOLVED = "solved"
    """K is exactly in the structure and passed the check."""
    INFEASIBLE = "infeasible"
    """This method's LMI has no solution. Another method may succeed."""
    NOT_FOUND = "not_found"
    """Out of time or steps, or the gain failed the check."""
    IMPOSSIBLE = "impossible"
    """No structured gain exists, and `Design.mode` proves it."""


@dataclass(frozen=True)
class Unsolved:
    status: Status
    mode: complex | None = None

    def __post_init__(self) -> None:
        if self.status is Status.SOLVED:
            raise ValueError("Only the check can mark a design solved.")


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A gain for ``u = K y`` with its evidence, or the reason why there is none.

    Designs come from `synthesize` and `analyze`; the constructor is not public.
    """

    _specification: Specification
    _verdict: Passed | Unsolved
    method: str
    reason: str
    seconds: float = 0.0
    achieved: float | None = None
    """The closed loop's true norm; for "stabilize", its spectral abscissa or radius.

    For a polytope, that of the worst vertex. It is right to 1e-4, or None and `reason` says why.
    """
    _controller: Realization | None = None
    """The one that passed, or else the nearest miss, if the search found any."""
    _case_results: tuple[CaseResult, ...] = ()
    _qualifications: tuple[str, ...] = ()
    """Sentences without which the claim would not be true of what the user gave."""
    _time_limit: float = math.inf

    @property
    def _problem(self) -> Problem:
        return self._specification.problem

    @property
    def status(self) -> Status:
        return Status.SOLVED if isinstance(self._verdict, Passed) else self._verdict.status

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED

    @cached_property
    def K(self) -> Matrix:
        """The gain: the sign of ``hinfsyn``, the opposite of ``lqr``. Sparse if the plant is."""
        if (controller := self.realization).n_states:
            raise SparsynError(
                "The controller has states, so it is no gain K. Read design.realization, whose "
                "A, B, C and D give u = (C (sI - A)^-1 B + D) y."
            )
        return frozen(stored_as(controller.D, self._problem.first.sparse))

    @property
    def realization(self) -> Realization:
        """The controller ``u = (C (sI - A)^-1 B + D) y``. A static gain's has no states."""
        if self._controller is None or not self.solved:
            raise NotSolvedError(f"The design is {self.status}, so it has no gain. {self.reason}")
        return self._controller

    @property
    def nearest(self) -> Realization | None:
        """If it is not solved, the controller that came nearest, if any. It failed the check."""
        return None if self.solved else self._controller

    @property
    def _has_parameters(self) -> bool:
        """Whether its form has terms of its own."""
        formula = self._specification.form._formula(self._problem)
        return bool(formula or self.realization._values is not None)

    @cached_property
    def parameters(self) -> Parameters:
        """The tuned values by name, which print as a table. `synthesize` takes them as `start`.

        For blocks each has K's shape. A static gain has K, and `Dynamic` has A, B, C and D.
        """
        form, controller, plant = self._specification.form, self.realization, self._problem.first
        if self._has_parameters:
            values = form._parameters(self._problem, controller)
        elif controller.n_states or form._has_states:
            values = {name: getattr(controller, name) for name in "ABCD"}
        else:
            values = {"K": self.K}
        names = labels(plant, "inputs"), labels(plant, "measurements")
        return Parameters(
            values, form._on_bounds(self._problem, controller), self.structure.entries, names
        )

    @property
    def terms(self) -> Terms:
        """`Kp`, `Ki`, `Kd` and `filter`, for a design whose controller is `PI` or `PID`."""
        if (terms_of := getattr(self._specification.form, "_terms", None)) is None:
            raise SparsynError(
                "Only a design for controller PI or PID has terms. Read realization."
            )
        return terms_of(self.realization, float(self._problem.first.dt))

    @cached_property
    def results(self) -> Results:
        """A row for each goal. If the design is not solved, they are those of the nearest miss."""
        return results_of(self._specification, self._case_results)

    @property
    def certificate(self) -> Certificate | None:
        return self._verdict.certificate if isinstance(self._verdict, Passed) else None

    @property
    def mode(self) -> complex | None:
        """For an impossible design, the pole that no allowed gain can move."""
        return None if isinstance(self._verdict, Passed) else self._verdict.mode

    @cached_property
    def lower_bound(self) -> float | None:
        """A checked norm that no controller beats, even with no structure; or None.

        It is sought when it is first read. Under a `time_limit`, that may take as long again.
        """
        with extended_precision_until(time.monotonic() + self._time_limit):
            return self._least_norm()

    def _least_norm(self) -> float | None:
        # With no structure there are no links to be lost or late, and no agents.
        points = [each for each in self._specification.variations if "also" in each.record()]
        whole = replace(self._specification, variations=tuple(points))
        # A bound for the approximants of a dead time would not do.
        if whole.lags or not self._problem.measure.is_norm:
            return None
        problems = [case.problem for case in whole.cases() if whole.counts(case)]
        if self._problem.large:
            gain = self.K if self.solved else None
            return best_lower_bound(self.plant, self.objective, self.structure, gain)
        bounds = (best_lower_bound(each.densified().plant, each.objective) for each in problems)
        return max(filter(None, bounds), default=None)

    @property
    def plant(self) -> Plant | Polytope:
        """The first, if there are several operating points."""
        return self._problem.plant

    @property
    def structure(self) -> Structure:
        return self._problem.structure

    @property
    def objective(self) -> str:
        return self._problem.objective

    def laws(self) -> dict[Hashable, Law]:
        """The law of each node that has an input, under the graph's node names.

        With no graph each input, "u0", "u1", ..., is an agent that reads some of "y0", "y1", ...
        For a controller with states each is a `DynamicLaw`, and a mask's equal rows are one agent.
        """
        names, discrete = given_names(self._problem.first), self._problem.first.discrete
        controller = self.realization
        # A search may find no use for the states, and the caller's code must not depend on that.
        if not (controller.n_states or self._specification.form._has_states):
            return laws_of(self.structure, self.K, names)
        owners = owners_of(self.structure, controller)
        return dynamic_laws_of(self.structure, controller, owners, discrete, names)

    def closed_loop(self, plant: Plant | None = None) -> Any:
        """The loop from w to z, as a python-control `StateSpace`, with no link lost.

        It is closed on `plant` if one is given. A polytope's default is the mean of its vertices.
        Its states are the plant's, those of any delays, then the controller's. Python-control has
        no dead time, so in continuous time those are the design's approximants.
        """
        controller, plant = self.realization, plant_to_close(self.plant, plant)
        loop = close_loop(*as_static(self._specification, controller, plant))
        return closed_loop_system(plant, loop, controller.n_states)

    def controller(self) -> Any:
        """`realization` as a python-control system, for ``lft`` or ``feedback(..., sign=1)``.

        The delays of `link_delay` belong to the links, and are not in it.
        """
        return controller_system(self._problem.first, self.realization)

    def __repr__(self) -> str:
        rows = []
        if self.achieved is not None:
            rows.append((measure_name(self), f"{self.achieved:.6g}"))
        if (certificate := self.certificate) is not None:
            rows.append(("certificate", certificate_text(self, certificate)))
        if self.solved and self.realization.n_states:
            (m, p), k = self.structure.shape, self.realization.n_states
            rows.append(("controller", f"{m} by {p}, with {k} state{'s' * (k > 1)}"))
        elif self.solved:
            size = f"{self.K.shape[0]} by {self.K.shape[1]}"
            rows.append(("gain", f"{size}, largest entry {largest_entry(self.K):.4g}"))
        listed = len(self._specification.goals) > bool(self._specification.objectives)
        table = repr(self.results).splitlines() if listed and self._case_results else []
        lines = [*(f"{name:<17} {text}" for name, text in rows), *table, self.reason]
        title = f"Design: {self.status} ({self.method}, {self.seconds:.2g} s)"
        return "\n  ".join([title, *lines])


def measure_name(design: Design) -> str:
    """What `Design.achieved` measures."""
    if design.objective == "stabilize":
        return "spectral radius" if design._problem.first.discrete else "spectral abscissa"
    measures = {goal.measure for goal in design._specification.objectives}
    return design._problem.measure.title if len(measures) == 1 else "worst norm"


def certificate_text(design: Design, certificate: Certificate) -> str:
    problem, bound = design._problem, certificate.bound
    if certificate.poles is not None:
        kind = "discs"
    elif certificate.sparse:
        kind = "sparse"
    else:
        kind = "beyond the graph" if problem.large else "dense"
    return f"{kind}, proves {'stability' if bound is None else proved_text(bound, problem.measure)}"


def as_design(design: object) -> Design:
    if not isinstance(design, Design):
        raise InputError(
            f"design is a {type(design).__name__}; expected a Design, from synthesize or analyze."
        )
    return design
