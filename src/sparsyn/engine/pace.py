"""How long certificates will take on this machine, so that a time limit can allow for them."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsyn.engine.proposal import Run
from sparsyn.model.problem import Problem

# What a dense certificate and its check cost, in decompositions of the loop.
CHECK = {"stabilize": 4, "h2": 6, "hinf": 10, "damping": 5}
# Some costs do not shrink with the loop. They are about those of this many more states.
_OVERHEAD_STATES = 40
_MOST_STATES_TIMED, _GROWTH = 300, 2.6
_LEAST_SHARE_TO_SEARCH = 0.2


def seconds_to_certify(problems: Sequence[Problem]) -> float:
    """A rough figure, from the time of one eigendecomposition."""
    sizes = [each.first.n_states + _OVERHEAD_STATES for each in problems]
    timed, began = min(max(sizes), _MOST_STATES_TIMED), time.monotonic()
    np.linalg.eig(np.random.default_rng(0).standard_normal((timed, timed)))
    pace, pairs = time.monotonic() - began, zip(problems, sizes, strict=True)
    return pace * sum(CHECK[each.objective] * (n / timed) ** _GROWTH for each, n in pairs)


def leaving_time_for(problems: Sequence[Problem], run: Run) -> Run:
    """The run, ended early enough for these to be certified after it."""
    if not (problems and 0 < run.remaining < np.inf):
        return run
    earliest = run.part(_LEAST_SHARE_TO_SEARCH).deadline
    return replace(run, deadline=max(run.deadline - seconds_to_certify(problems), earliest))
