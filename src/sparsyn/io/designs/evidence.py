"""What a saved design offers as proof, and its check against a specification on loading."""

import math
from contextlib import nullcontext
from dataclasses import replace

from scipy import sparse

from sparsyn.check.certificate import MATRIX_FIELDS, Certificate
from sparsyn.engine.proposal import Run
from sparsyn.io.designs.migrations import Migrated
from sparsyn.io.designs.records import Fields
from sparsyn.io.designs.specifications import realization_of, realization_variables
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value
from sparsyn.model.controllers import Realization, static_realization
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, require_shape
from sparsyn.model.specification import Specification
from sparsyn.model.specify import made_dense
from sparsyn.results.design import Design, Status, Unsolved, measure_name
from sparsyn.results.goal_results import CaseResult
from sparsyn.synthesis.reasons import shortfall
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.solve import design_of

# A stated figure and one found afresh are each within half of this of the truth.
_AGREEMENT = 8e-5
MOST_STATES_FOR_EXACT = 40
CONTROLLERS = ("K", "realization", "nearest_miss")


class FailedCheckError(InputError):
    """A saved design is well formed, but what it claims does not hold."""


def require_small(states: int, whose: str) -> None:
    if states > MOST_STATES_FOR_EXACT:
        raise InputError(
            f"its {whose} has {states} states; expected at most "
            f"{MOST_STATES_FOR_EXACT} for an exact check. The usual check is rigorous too."
        )


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def certificate_variables(certificate: Certificate | None) -> dict[str, Value]:
    names = () if certificate is None else ("bound", *MATRIX_FIELDS)
    return {name: value for name in names if (value := getattr(certificate, name)) is not None}


def certificate_of(fields: Fields) -> Certificate:
    def matrix(name: str) -> Matrix:
        value = fields.numbers(name)
        stacked = not sparse.issparse(value) and value.ndim == 3 and value.dtype.kind != "c"
        return value.astype(float, order="C") if stacked else fields.matrix(name)

    others = {name: matrix(name) for name in MATRIX_FIELDS if name != "P" and name in fields}
    return Certificate(matrix("P"), fields.optional("bound"), **others)


def evidence_variables(design: Design) -> dict[str, Value]:
    """The controller and its certificates. Only one that passed is called K or realization."""
    controller, certificate = design._controller, design.certificate
    if controller is None:
        return {}
    variables: dict[str, Value] = {}
    plain = not (controller.n_states or controller._errors or controller._caveats)
    if design.solved and plain and controller._values is None:
        variables["K"] = design.K
    else:
        name = "realization" if design.solved else "nearest_miss"
        variables[name] = realization_variables(controller)
    if certificate is not None and "K" in variables and design._specification.elementary:
        # With one case, P stands beside K, where other tools find it most easily.
        sparsity: dict[str, Value] = {"sparse_certificate": float(certificate.sparse)}
        return variables | sparsity | certificate_variables(certificate)
    if certificate is not None and certificate.bound is not None:
        variables["bound"] = certificate.bound
    cases = list(map(_case_variables, design._case_results))
    return variables | ({"cases": cases} if cases else {})


def _case_variables(result: CaseResult) -> dict[str, Value]:
    measured = {} if finite(result.achieved) is None else {"achieved": result.achieved}
    return {"met": float(result.met)} | measured | certificate_variables(result.certificate)


def reviewed(saved: Migrated, specification: Specification, exact: bool) -> Design:
    """The design that the file's controller and certificates make, if it is the one stated."""
    fields, status = saved.fields, saved.fields.text("status")
    review, cases = _review_of(saved, specification, exact)
    if review.results and len(cases) != len(review.results):
        raise FailedCheckError(f"it has {len(cases)} cases; its goals make {len(review.results)}.")
    design, notes = design_of(review, fields.text("method")), []
    if saved.doubt_certificates:
        notes.append(_second_opinion(design, status, cases))
    elif status == Status.SOLVED and not design.solved:
        raise FailedCheckError(f"the design fails the check: {shortfall(review)}.")
    elif design.solved != (status == Status.SOLVED) or status == Status.IMPOSSIBLE:
        raise FailedCheckError(f"its status is not the one that the check gives, {design.status}.")
    else:
        _confirm(fields, design, cases)
    if status == Status.INFEASIBLE and not design.solved:
        design = replace(design, _verdict=Unsolved(Status.INFEASIBLE))
    results = []
    for number, (case, result) in enumerate(zip(cases, review.results, strict=False), 1):
        with nullcontext() if case is fields else located(f"cases.{number}"):
            results.append(replace(result, achieved=_figure(saved, case, result.achieved)))
    stated, achieved = fields.optional("achieved"), _figure(saved, fields, design.achieved)
    if stated is None and not design.solved:
        achieved = None
    elif stated is not None and achieved is not None and achieved != stated:
        notes.append(f"The saved {measure_name(design)}, {stated:.6g}, was wrong and is corrected.")
    reason = " ".join(filter(None, [design.reason, *notes]))
    return replace(design, reason=reason, achieved=achieved, _case_results=tuple(results))


def _review_of(
    saved: Migrated, specification: Specification, exact: bool
) -> tuple[Review, list[Fields]]:
    """The check of the saved controller and certificates, and the variables of each case."""
    fields, offered = saved.fields, []
    if (controller := _controller_of(fields, specification)).n_states:
        specification = replace(specification, problem=made_dense(specification.problem))
    if exact:
        largest = max(case.problem.first.n_states for case in specification.cases())
        require_small(largest + controller.n_states, "largest closed loop")
    cases = fields.structs("cases") if "cases" in fields else [fields] * ("K" in fields)
    for number, case in enumerate(cases, 1):
        with nullcontext() if case is fields else located(f"cases.{number}"):
            required = case is fields and not saved.doubt_certificates
            offered.append([certificate_of(case)] if "P" in case or required else [])
    bounds = [case.optional("bound") for case in cases]
    searches = saved.doubt_certificates
    return Review(specification, controller, Run(), offered, bounds, searches, exact), cases


def _second_opinion(design: Design, status: str, cases: list[Fields]) -> str:
    """What to say of an older design for which certificates were sought again."""
    uncertified = ", with no certificate" * (not any("P" in case for case in cases))
    if status == Status.SOLVED and not design.solved:
        return f"It was saved as solved{uncertified}, and that claim does not hold."
    if design.solved and uncertified:
        return "It was saved with no certificate, and this one was found on loading."
    return ""


def _confirm(fields: Fields, design: Design, cases: list[Fields]) -> None:
    certificate = design.certificate
    if fields.optional("bound") != (certificate and certificate.bound):
        raise FailedCheckError("its bound is not that of the objective's worst case.")
    if "cases" not in fields:
        if certificate is not None and certificate.sparse != fields.number("sparse_certificate"):
            raise FailedCheckError("sparse_certificate does not describe its P.")
        return
    for number, (stated, found) in enumerate(zip(cases, design._case_results, strict=False), 1):
        with located(f"cases.{number}"):
            if "P" in stated and found.certificate is None:
                raise FailedCheckError("its certificate fails the check.")
            if bool(stated.number("met")) != found.met:
                raise FailedCheckError(
                    f"it says that it is {'not ' * found.met}met, which is false."
                )


def _controller_of(fields: Fields, specification: Specification) -> Realization:
    names = [name for name in CONTROLLERS if name in fields]
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} controllers; expected K or realization.")
    if names == ["K"]:
        controller = static_realization(fields.matrix("K"))
    else:
        own = fields.struct(names[0])
        with located(names[0]):
            controller = realization_of(own)
    shape = specification.problem.structure.shape
    require_shape(names[0], controller.D, shape, "the plant's inputs by its measurements")
    return controller


def _figure(saved: Migrated, fields: Fields, found: float | None) -> float | None:
    """The stated figure if it agrees with the one found, so that a design loads back exactly."""
    if (stated := fields.optional("achieved")) is None or found is None:
        return found
    if math.isclose(stated, found, rel_tol=_AGREEMENT):
        return stated
    if saved.doubt_figures:
        return found
    raise FailedCheckError(f"it says achieved = {stated:.9g}; its matrices give {found:.9g}.")
