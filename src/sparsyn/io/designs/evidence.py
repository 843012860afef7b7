"""What a saved design offers as proof, and its check against a specification on loading."""

import math
from dataclasses import replace

from scipy import sparse

from sparsyn.check.certificate import MATRIX_FIELDS, Certificate
from sparsyn.check.controller import check_controller, gain_of
from sparsyn.check.verdict import Rejected, check
from sparsyn.engine.proposal import Run
from sparsyn.io.designs.records import Fields
from sparsyn.io.designs.specifications import realization_of, realization_variables
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value
from sparsyn.model.controllers import Realization, static_realization
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, require_shape
from sparsyn.model.specification import Specification
from sparsyn.model.specify import require_workable
from sparsyn.results.design import Design, Status
from sparsyn.results.goal_results import CaseResult
from sparsyn.synthesis.review import Review

# A stated figure and one found afresh are each within half of this of the truth.
_AGREEMENT = 8e-5
MOST_STATES_FOR_EXACT = 40


class FailedCheckError(InputError):
    """A saved design is well formed, but what it claims does not hold."""


def agree(stated: float, found: float | None) -> bool:
    return found is not None and math.isclose(stated, found, rel_tol=_AGREEMENT)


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
        if certificate is None:
            return {}
        stated = {"K": design.K, "sparse_certificate": float(certificate.sparse)}
        return stated | certificate_variables(certificate)
    variables: dict[str, Value] = {}
    if certificate is not None and certificate.bound is not None:
        variables["bound"] = certificate.bound
    if design.solved and not controller.n_states:
        variables["K"] = design.K
    else:
        name = "realization" if design.solved else "nearest_miss"
        variables[name] = realization_variables(controller)
    cases = list(map(_case_variables, design._case_results))
    return variables | ({"cases": cases} if cases else {})


def _case_variables(result: CaseResult) -> dict[str, Value]:
    measured = {} if finite(result.achieved) is None else {"achieved": result.achieved}
    return {"met": float(result.met)} | measured | certificate_variables(result.certificate)


def holds_cases(fields: Fields, specification: Specification) -> bool:
    """Whether the file has a controller that is to be held to the specification, case by case."""
    if "realization" in fields or "nearest_miss" in fields:
        return True
    return not specification.plain and fields.text("status") == Status.SOLVED


def reviewed(fields: Fields, specification: Specification, stated: Design, exact: bool) -> Design:
    """The design that the file's controller and certificates make, if it is the one stated."""
    require_workable(specification)
    status, controller = fields.text("status"), _controller_of(fields, specification)
    cases, given = fields.structs("cases") if "cases" in fields else [], []
    for number, case in enumerate(cases, 1):
        with located(f"cases.{number}"):
            given.append(certificate_of(case) if "P" in case else None)
    review = Review(specification, controller, Run(), tuple(given))
    if exact:
        require_small(max(c.problem().first.n_states for c in review.cases), "largest closed loop")
    if review.results and len(cases) != len(review.results):
        raise FailedCheckError(f"it has {len(cases)} cases; its goals make {len(review.results)}.")
    if status == Status.SOLVED and isinstance(review.verdict, Rejected):
        raise FailedCheckError(f"the design fails the check: {review.verdict.reason}.")
    design = review.design(stated.method, "", stated.seconds)
    if status != design.status:
        raise FailedCheckError(f"its status is not the one that the check gives, {design.status}.")
    if exact:
        _check_exactly(review, design.solved)
    if fields.optional("bound") != (design.certificate and design.certificate.bound):
        raise FailedCheckError("its bound is not that of the objective's worst case.")
    results = []
    for number, (case, result) in enumerate(zip(cases, review.results, strict=False), 1):
        with located(f"cases.{number}"):
            results.append(_confirmed(case, result))
    achieved = _figure(stated.achieved, design.achieved)
    return replace(design, reason=stated.reason, achieved=achieved, _case_results=tuple(results))


def _controller_of(fields: Fields, specification: Specification) -> Realization:
    names = [name for name in ("K", "realization", "nearest_miss") if name in fields]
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


def _check_exactly(review: Review, solved: bool) -> None:
    """Of a design that is not solved, each case that it claims to meet."""
    specification, controller = review.specification, review.controller
    if solved:
        certificates = [result.certificate for result in review.results]
        verdicts = [check_controller(specification, controller, certificates, exact=True)]
    else:
        K = gain_of(specification, controller)
        verdicts = [
            check(case.problem(), K, result.certificate, exact=True)
            for case, result in zip(review.cases, review.results, strict=False)
            if result.met and result.certificate is not None
        ]
    for verdict in verdicts:
        if isinstance(verdict, Rejected):
            raise FailedCheckError(f"the design fails the check: {verdict.reason}.")


def _confirmed(stated: Fields, found: CaseResult) -> CaseResult:
    if "P" in stated and found.certificate is None:
        raise FailedCheckError("its certificate fails the check.")
    if bool(stated.number("met")) != found.met:
        raise FailedCheckError(f"it says that it is {'not ' * found.met}met, which is false.")
    return replace(found, achieved=_figure(stated.optional("achieved"), found.achieved))


def _figure(stated: float | None, found: float | None) -> float | None:
    if stated is None or found is None:
        return found
    if not agree(stated, found):
        raise FailedCheckError(f"it says achieved = {stated:.9g}; its matrices give {found:.9g}.")
    return stated
