"""The result of `synthesize` and `analyze`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.lower_bound.best import best_lower_bound
from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import Passed
from sparsyn.model.controllers import PI, PID, Realization, Terms, static_realization
from sparsyn.model.errors import InputError, NotSolvedError, SparsynError
from sparsyn.model.matrices import Matrix, frozen, largest_entry, stored_as
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Case, Problem
from sparsyn.model.specification import Specification, plain_specification
from sparsyn.model.structure import Structure
from sparsyn.model.template import terms_of
from sparsyn.results.dynamic_laws import dynamic_laws_of
from sparsyn.results.goal_results import CaseResult, Results, results_of
from sparsyn.results.labels import given_names
from sparsyn.results.laws import Law, laws_of
from sparsyn.results.loops import as_static, owners_of
from sparsyn.results.nominal import plant_to_close
from sparsyn.results.statespace import closed_loop_system, controller_system
from sparsyn.results.tables import ceiling

NORM_NAMES = {"h2": "H2 norm", "hinf": "H-infinity norm"}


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

    _problem: Problem
    _verdict: Passed | Unsolved
    method: str
    reason: str
    seconds: float
    achieved: float | None = None
    """The closed loop's true norm; for "stabilize", its spectral abscissa or radius.

    For a polytope, that of the worst vertex. It is right to 1e-4, or None and `reason` says why.
    """
    _asked: Specification | None = None
    _controller: Realization | None = None
    _case_results: tuple[CaseResult, ...] = ()
    """Set unless the design is a static gain for one norm. The controller may be a near miss."""

    @cached_property
    def _specification(self) -> Specification:
        return self._asked or plain_specification(self._problem)

    @property
    def status(self) -> Status:
        return Status.SOLVED if isinstance(self._verdict, Passed) else self._verdict.status

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def K(self) -> Matrix:
        """The gain: the sign of ``hinfsyn``, the opposite of ``lqr``. Sparse if the plant is."""
        if not isinstance(self._verdict, Passed):
            raise NotSolvedError(f"The design is {self.status}, so it has no gain. {self.reason}")
        if (controller := self._controller) is None:
            return self._verdict.K
        if controller.n_states:
            raise SparsynError(
                "The controller has states, so it is no gain K. Read design.realization, whose "
                "A, B, C and D give u = (C (sI - A)^-1 B + D) y."
            )
        return frozen(stored_as(controller.D, self._problem.first.sparse))

    @cached_property
    def realization(self) -> Realization:
        """The controller ``u = (C (sI - A)^-1 B + D) y``. A static gain's has no states."""
        if self._controller is None or not self.solved:
            return static_realization(self.K)
        return self._controller

    @property
    def terms(self) -> Terms:
        """`Kp`, `Ki`, `Kd` and `filter`, for a design whose controller is `PI` or `PID`."""
        specification = self._specification
        if not isinstance(form := specification.form, PI | PID):
            raise SparsynError(
                "Only a design for controller PI or PID has terms. Read realization."
            )
        pid, dt = form if isinstance(form, PID) else None, float(self._problem.first.dt)
        return terms_of(self.realization, specification.template().integrators, dt, pid)

    @cached_property
    def results(self) -> Results:
        """A row for each goal. If the design is not solved, they are those of the nearest miss."""
        specification, found = self._specification, self._case_results
        if self._asked is None:
            found = (CaseResult((), self.achieved, self.certificate, self.solved),)
            return results_of(specification, [Case(self.plant, self.objective, goal=0)], found)
        return results_of(specification, specification.cases(0), found)

    @property
    def certificate(self) -> Certificate | None:
        return self._verdict.certificate if isinstance(self._verdict, Passed) else None

    @property
    def mode(self) -> complex | None:
        """For an impossible design, the pole that no allowed gain can move."""
        return None if isinstance(self._verdict, Passed) else self._verdict.mode

    @cached_property
    def lower_bound(self) -> float | None:
        """A checked norm that no controller beats, even with no structure; or None."""
        if self._asked is None:
            # On a large network the search for a proof starts from the gain.
            starts = (self.K,) if self.solved and self._problem.large else self._problem.starts
            return centralized_optimum(replace(self._problem, starts=starts))
        # With no structure there are no links to be lost or late.
        unlinked = replace(self._asked, link_failures=0, link_delay=0)
        cases = (case for case in unlinked.cases(0) if case.minimised)
        return max(
            filter(None, (best_lower_bound(c.plant, c.measure) for c in cases)), default=None
        )

    @property
    def plant(self) -> Plant | Polytope:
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
        # A search may find no use for the states, and the caller's code must not depend on that.
        if not (controller := self.realization).n_states and self._specification.form is None:
            return laws_of(self.structure, self.K, names)
        owners = owners_of(self._specification, controller)
        return dynamic_laws_of(self.structure, controller, owners, discrete, names)

    def closed_loop(self, plant: Plant | None = None) -> Any:
        """The loop from w to z, as a python-control `StateSpace`, with no link lost.

        It is closed on `plant` if one is given. A polytope's default is the mean of its vertices.
        Its states are the plant's, the late readings of `link_delay`, then the controller's.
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
            proves = "stability" if certificate.bound is None else ceiling(certificate.bound)
            other = "beyond the graph" if self._problem.large else "dense"
            kind = "sparse" if certificate.sparse else other
            rows.append(("certificate", f"{kind}, proves {proves}"))
        if self.solved and self.realization.n_states:
            (m, p), k = self.structure.shape, self.realization.n_states
            rows.append(("controller", f"{m} by {p}, with {k} state{'s' * (k > 1)}"))
        elif self.solved:
            size = f"{self.K.shape[0]} by {self.K.shape[1]}"
            rows.append(("gain", f"{size}, largest entry {largest_entry(self.K):.4g}"))
        listed = len(self._specification.goals) > bool(self._specification.objectives)
        table = repr(self.results).splitlines() if listed and self._case_results else []
        title = f"Design: {self.status} ({self.method}, {self.seconds:.2g} s)"
        return "\n".join(
            [
                title,
                *(
                    f"  {line}"
                    for line in (*(f"{name:<18}{text}" for name, text in rows), *table, self.reason)
                ),
            ]
        )


def measure_name(design: Design) -> str:
    """What `Design.achieved` measures."""
    if design.objective == "stabilize":
        return "spectral radius" if design._problem.first.discrete else "spectral abscissa"
    measures = {goal.measure for goal in design._specification.objectives}
    return NORM_NAMES[design.objective] if len(measures) == 1 else "worst norm"


def as_design(design: object) -> Design:
    if not isinstance(design, Design):
        raise InputError(
            f"design is a {type(design).__name__}; expected a Design, from synthesize or analyze."
        )
    return design
