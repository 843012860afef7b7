"""Several methods on one problem, side by side."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.engine.proposal import Method
from sparsyn.methods.centralized import Centralized
from sparsyn.model.errors import InputError, TooLargeError, UnsuitableMethodError
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number, largest_entry
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem
from sparsyn.model.specify import specify
from sparsyn.model.structure import Structure
from sparsyn.results.design import Design, Status, Unsolved
from sparsyn.results.tables import ceiling, text_table
from sparsyn.synthesis.entry import METHODS, method_of, run_of
from sparsyn.synthesis.solve import solve

COLUMNS = ("method", "status", "bound", "achieved", "ratio", "largest_gain", "seconds")


@dataclass(frozen=True)
class Row:
    """One method's result. `ratio` is the true norm, `achieved`, over the centralized optimum."""

    method: str
    status: Status
    bound: float | None
    achieved: float | None
    ratio: float | None
    largest_gain: float | None
    seconds: float
    design: Design = field(repr=False, compare=False)


class Comparison(tuple[Row, ...]):
    """A row for each method. It prints as a table."""

    def __repr__(self) -> str:
        def cells(row: Row) -> list[object]:
            rounded = {"bound": row.bound and ceiling(row.bound), "seconds": round(row.seconds, 2)}
            return [rounded.get(name, getattr(row, name)) for name in COLUMNS]

        return text_table([COLUMNS, *map(cells, self)])


def compare(
    plant: Plant | Polytope,
    structure: Structure | None = None,
    *,
    objective: str | Goal = "stabilize",
    methods: Iterable[str | Method] | None = None,
    gamma: float | None = None,
    decay: float = 0,
    max_gain: float | None = None,
    time_limit: float | None = None,
    effort: float = 1,
    seed: int = 0,
    solver: str = "auto",
    progress: Callable[[str], object] | None = None,
    **others: object,
) -> Comparison:
    """Run each of `methods`, by default all, with the arguments of `synthesize`.

    "centralized" runs without the structure. A method that cannot honour the problem gets a row
    that is not solved, whose design says why. `time_limit` holds for each method.
    The methods design a static gain for one norm, so any other request is refused.
    """
    _require_no_others(others)
    asked = specify(plant, structure, objective, gamma, decay, max_gain)
    if not asked.one_gain:
        raise _refusal(asked.beyond_one_gain)
    problem = asked.cases()[0].problem
    if methods is None:
        h2 = problem.objective == "h2"
        methods = [name for name in (*METHODS, "auto") if name != "yuan" or h2]
    elif isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods is {methods!r}; expected a list of methods, or None for all.")
    chosen, effort = list(map(method_of, methods)), as_number("effort", effort)
    run_of(time_limit, seed, solver, progress).report(f"comparing {len(chosen)} methods")
    designs = []
    for method in chosen:
        name = "auto" if method is None else method.name
        run = replace(run_of(time_limit, seed, solver, progress), effort=effort)
        run.report(f"method {name}")
        try:
            posed = asked
            if isinstance(method, Centralized):
                posed = specify(plant, None, objective, gamma, decay, max_gain)
            designs.append(replace(solve(posed, method, run), method=name))
        except (UnsuitableMethodError, TooLargeError) as error:
            designs.append(Design(asked, Unsolved(Status.NOT_FOUND), name, str(error)))
    return _tabulated(problem, designs)


def _require_no_others(others: dict[str, object]) -> None:
    for name in others:
        if name not in (
            "controller",
            "require",
            "link_failures",
            "link_delay",
            "agent_failures",
            "start",
        ):
            raise TypeError(f"compare() got an unexpected keyword argument {name!r}")
    if others:
        raise _refusal(next(iter(others)))


def _refusal(what: str) -> InputError:
    return InputError(
        f"compare cannot take {what}: its methods design a static gain for one norm, "
        "or for 'stabilize'. Use synthesize or batch."
    )


def _tabulated(problem: Problem, designs: list[Design]) -> Comparison:
    optimum = centralized_optimum(problem)
    return Comparison(
        Row(
            design.method,
            design.status,
            None if design.certificate is None else design.certificate.bound,
            design.achieved,
            design.achieved / optimum if optimum and design.achieved is not None else None,
            largest_entry(design.K) if design.solved else None,
            design.seconds,
            design,
        )
        for design in designs
    )
