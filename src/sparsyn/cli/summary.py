"""A design as the command line shows it: in words, and as a record for JSON."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sparsyn.model.errors import SparsynError

if TYPE_CHECKING:
    from sparsyn import Design
    from sparsyn.results.goal_results import GoalResult

# The centralized optimum of a larger dense plant can take longer than its design did.
_MOST_STATES_FOR_LOWER_BOUND = 160
_MOST_ENTRIES_SHOWN = 120


def design_record(design: "Design", with_gain: bool = True) -> dict[str, Any]:
    """K is a list of rows; for a large sparse plant, its shape and its entries.

    It is None for a controller with states, which has a `realization`.
    """
    from sparsyn.io.formats.json_files import plain
    from sparsyn.model.matrices import dense

    certificate, mode = design.certificate, design.mode
    record: dict[str, Any] = {
        "status": str(design.status),
        "method": design.method,
        "objective": design.objective,
        "achieved": design.achieved,
        "bound": certificate and certificate.bound,
        "certificate": certificate and ("sparse" if certificate.sparse else "dense"),
        "mode": None if mode is None else [mode.real, mode.imag],
        "reason": design.reason,
        "seconds": design.seconds,
    }
    if not design._specification.elementary:
        record["goals"] = list(map(_goal_record, design.results))
    if not with_gain:
        return record
    if not design.solved:
        return record | {"K": None}
    if design._has_parameters:
        record["parameters"] = plain(dict(design.parameters))
    with suppress(SparsynError):  # Only a PI or a PID has terms.
        record["terms"] = plain(design.terms._asdict())
    if (controller := design.realization).n_states or design._specification.form._has_states:
        record["realization"] = plain({name: dense(getattr(controller, name)) for name in "ABCD"})
    if controller.n_states:
        return record | {"K": None}
    return record | {"K": plain(design.K if design._problem.large else dense(design.K))}


def _goal_record(row: "GoalResult") -> dict[str, Any]:
    from sparsyn.results.goal_results import CaseResult, worst_case

    figures = {"limit": row.goal.limit, "achieved": row.achieved, "bound": row.bound}
    worst = worst_case(row) if row.cases else CaseResult((), None, None, False)
    return {
        "goal": repr(row.goal),
        **figures,
        "met": row.met,
        "on_true_delay": _on_true_delay(row),
        "worst_point": worst.point,
        "worst_failed": list(map(str, worst.failed)),
        "worst_lost": [list(map(str, link)) for link in worst.lost],
    }


def _on_true_delay(row: "GoalResult") -> float | None:
    """The worst of the cases, as `achieved` is."""
    from sparsyn.model.measures import MEASURES

    return MEASURES[row.goal.measure].worst([case.on_true_delay for case in row.cases])


def _case_lines(design: "Design", files: Sequence[str]) -> Iterator[str]:
    """For each goal, where it fares worst and what it measures on the true dead time."""
    from sparsyn.results.goal_results import worst_case

    for row in design.results:
        if len(row.cases) > 1:
            worst, points = worst_case(row), 1 + max(case.point for case in row.cases)
            place = f" ({files[worst.point]})" if len(files) == points else ""
            words = [f"at operating point {worst.point}{place}"] * (points > 1)
            words += [f"without agent {name}" for name in worst.failed]
            words += [f"without the link {source} - {reader}" for source, reader in worst.lost]
            yield f"  {row.goal!r} is worst {', '.join(words) or 'with nothing lost'}."
        if (figure := _on_true_delay(row)) is not None:
            yield f"  {row.goal!r} measures {figure:.6g} on the true delay."


def lower_bound(design: "Design") -> float | None:
    problem = design._problem
    quick = problem.large or problem.first.n_states <= _MOST_STATES_FOR_LOWER_BOUND
    return design.lower_bound if design.solved and quick else None


def described(design: "Design", files: Sequence[str]) -> str:
    """`files` are those of the operating points, if there is one for each."""
    from sparsyn.results.tables import floor

    lines = [repr(design), *_case_lines(design, files)]
    if (least := lower_bound(design)) is not None:
        lines.append(f"  With no structure, the norm is at least {floor(least)}.")
    return "\n".join([*lines, *(_law_lines(design) if design.solved else [])])


def _law_lines(design: "Design") -> Iterator[str]:
    import numpy as np

    controller, delay = design.realization, design._specification.argument("link_delay")
    free = design.structure.pattern.nnz
    if design._has_parameters and free <= _MOST_ENTRIES_SHOWN:
        formula = design._specification.form._formula(design._problem)
        yield f"The parameters, where {formula}:" if formula else "The parameters:"
        yield from (f"  {line}" for line in repr(design.parameters).splitlines())
    others = sum(np.count_nonzero(each) for each in (controller.A, controller.B, controller.C))
    if free + others > _MOST_ENTRIES_SHOWN * (3 if controller.n_states else 1):
        name = "The controller" if controller.n_states else "K"
        yield f"{name} is too large to show here: use --out FILE, --laws FILE.csv or --json."
        return
    title = "Each agent's law, with its own states c" if controller.n_states else "The law u = K y"
    most = float(np.max(delay))
    age = f"{most:g} sample{'s' * (most > 1)}" if design._problem.first.discrete else f"{most:g} s"
    late = f", where a neighbour's y is {'up to ' * bool(np.ndim(delay))}{age} old"
    yield f"{title}{late * bool(most)}:"
    yield from (f"  {line}" for law in design.laws().values() for line in repr(law).split("\n"))
