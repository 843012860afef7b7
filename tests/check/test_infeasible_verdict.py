"""Only the check's verdict makes a design infeasible, and a local mode must earn it."""

from dataclasses import dataclass

import numpy as np
import pytest

import sparsyn
from sparsyn import Plant
from sparsyn.check.infeasible import LocalMode, check_local_mode, unreached_blocks
from sparsyn.engine.proposal import Method, Proposal


@dataclass(frozen=True)
class Defeatist(Method):
    name = "defeatist"

    def propose(self, problem, run):
        return Proposal((), "It gave up.", infeasible=True)


def test_a_method_cannot_declare_itself_infeasible():
    design = sparsyn.synthesize(Plant(1, 1), method=Defeatist())
    assert design.status == "not_found"
    assert "It gave up." in design.reason


def is_proved(own, *, P=-1.0, shift=0.0, dt=0, driven=False, joined=False, rounding=1e-14):
    """The states of `own` are driven only through the last state, which has the input."""
    own, P = np.atleast_2d(own), np.atleast_2d(P)
    n = len(own) + 1
    A, B = np.ones((n, n)), np.eye(n)[:, -1:] + driven
    A[:-1, :-1] = own
    coupled = np.ones((n, n))
    coupled[-1, :-1] = coupled[:-1, -1] = 0
    plant = Plant(A, B, dt=dt)
    if joined:
        A[-1, :-1] = 0
        plant, coupled = Plant(A, B, dt=dt), np.ones((n, n))
    block = unreached_blocks(plant, coupled)[0][0]
    mode = LocalMode(block, shift, P, np.eye(n - 1)[:, :1])
    return check_local_mode(plant, coupled, rounding, mode) is not None


def test_an_unstable_mode_that_no_input_reaches_within_its_block():
    assert is_proved(1.0, shift=0.5)
    assert is_proved(-1.5, shift=0.2, dt=1)
    assert is_proved([[1.0, 1], [1, -1]], P=[[-1.0, -1], [-1, 1]])


@pytest.mark.parametrize(
    "evidence",
    [
        {"own": 1.0, "driven": True},
        {"own": 1.0, "joined": True},
        {"own": -1.0},
        {"own": 0.5, "dt": 1},
        {"own": -1.0, "P": 1.0},
        {"own": -1.0, "shift": -2.0},
        {"own": 1.0, "rounding": 0.01},
        {"own": 1 + 1e-9, "dt": 1, "rounding": 1e-8},
        {"own": [[-1.0, 2], [-2, -1]], "P": [[-0.1, 1], [-1, -0.1]]},
    ],
    ids=str,
)
def test_false_evidence_is_refused(evidence):
    assert not is_proved(**evidence)
