"""The policy of method "auto"."""

from dataclasses import replace

from sparsyn.attempt import Attempt, attempt
from sparsyn.methods import Clique, Descent
from sparsyn.methods.base import Run
from sparsyn.model.errors import TooLargeError, UnsuitableMethodError
from sparsyn.model.problem import Problem


def choose(problem: Problem, run: Run) -> Attempt:
    if problem.large:
        return attempt(problem, Clique(), run)
    first = attempt(problem, Descent(), run)
    if first.passed is not None or run.expired:
        return first
    try:
        second = attempt(problem, Clique(), run)
    except (UnsuitableMethodError, TooLargeError):
        return first
    return second if second.passed else replace(first, infeasible=False)
