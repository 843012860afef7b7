"""The result of `synthesize` and `analyze`."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from sparsyn.analysis.certificate import Certificate
from sparsyn.analysis.check import Passed
from sparsyn.methods.centralized import centralized_optimum
from sparsyn.model.errors import NotSolvedError
from sparsyn.model.matrices import Matrix, largest_entry
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure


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
    """`achieved` is what a rejected gain measured, where `analyze` has one to report."""

    status: Status
    mode: complex | None = None
    achieved: float | None = None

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
        return self._verdict.K

    @property
    def achieved(self) -> float | None:
        """The closed loop's true norm; for "stabilize", its spectral abscissa or radius.

        For a polytope, that of the worst vertex. None where the plant is too large.
        """
        return self._verdict.achieved

    @property
    def certificate(self) -> Certificate | None:
        return self._verdict.certificate if isinstance(self._verdict, Passed) else None

    @property
    def mode(self) -> complex | None:
        """For an impossible design, the pole that no allowed gain can move."""
        return None if isinstance(self._verdict, Passed) else self._verdict.mode

    @cached_property
    def lower_bound(self) -> float | None:
        """The optimum with no structure; None for "stabilize", or where it cannot be computed."""
        return centralized_optimum(self._problem)

    @property
    def plant(self) -> Plant | Polytope:
        return self._problem.plant

    @property
    def structure(self) -> Structure:
        return self._problem.structure

    @property
    def objective(self) -> str:
        return self._problem.objective

    def __repr__(self) -> str:
        measure = {
            "stabilize": "spectral radius" if self._problem.first.discrete else "spectral abscissa",
            "h2": "H2 norm",
            "hinf": "H-infinity norm",
        }[self.objective]
        rows = []
        if self.achieved is not None:
            rows.append((measure, f"{self.achieved:.6g}"))
        if (certificate := self.certificate) is not None:
            proves = "stability" if certificate.bound is None else f"{certificate.bound:.6g}"
            kind = "sparse" if certificate.sparse else "dense"
            rows.append(("certificate", f"{kind}, proves {proves}"))
        if self.solved:
            size = f"{self.K.shape[0]} by {self.K.shape[1]}"
            rows.append(("gain", f"{size}, largest entry {largest_entry(self.K):.4g}"))
        title = f"Design: {self.status} ({self.method}, {self.seconds:.2g} s)"
        return "\n".join(
            [title, *(f"  {name:<18}{text}" for name, text in rows), f"  {self.reason}"]
        )
