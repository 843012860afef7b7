"""Stand-ins for large plants guide a search for damping, and never decide it."""

import numpy as np
import pytest
from scipy import linalg

from sparsyn import Plant, Structure, synthesize
from sparsyn.descent import reduced
from sparsyn.descent.settings import SETTINGS
from sparsyn.goals import Damping

LOCAL = Structure.from_mask(np.eye(2))


def machines(lags=12):
    """Two swinging machines, each driven through an exciter and a row of fast lags."""
    stiffness, eye = np.array([[40, -10], [-10, 40]]), np.eye(2)
    rates = np.array([4, *np.geomspace(150, 900, lags - 1)])
    row = np.diag(rates) @ (np.eye(lags, k=1) - np.eye(lags))
    A = linalg.block_diag(np.block([[0 * eye, eye], [-stiffness, -0.1 * eye]]), row, row)
    A[2, 4] = A[3, 4 + lags] = -1
    unit = np.eye(len(A))
    return Plant(A, rates[-1] * unit[:, [3 + lags, -1]], Cy=unit[2:4])


def least_damping(plant, K):
    poles = np.linalg.eigvals(plant.A + plant.B @ K @ plant.Cy)
    return (-poles.real / abs(poles)).min()


def test_a_stand_in_is_exact_at_its_gain_and_near_around_it():
    plant, K = machines(), 2 * np.eye(2)
    small = reduced._stand_in(plant, K, 0)
    assert small.n_states <= plant.n_states / 2
    assert least_damping(small, K) == pytest.approx(least_damping(plant, K), abs=1e-9)
    assert least_damping(small, 2 * K) == pytest.approx(least_damping(plant, 2 * K), abs=1e-3)


@pytest.mark.parametrize("misleading", [False, True])
def test_the_damping_is_that_of_a_search_on_the_plant_itself(monkeypatch, misleading):
    plant, made, honest = machines(), [], reduced._stand_in
    whole = synthesize(plant, LOCAL, objective=Damping())

    def stand_in(*arguments):
        made.append(small := honest(*arguments))
        return small.replace(B=small.B / 3) if misleading and small else small

    monkeypatch.setitem(vars(SETTINGS), "least_states_to_reduce", 20)
    monkeypatch.setattr(reduced, "_stand_in", stand_in)
    design = synthesize(plant, LOCAL, objective=Damping())
    assert any(made) and design.achieved == pytest.approx(least_damping(plant, design.K))
    assert design.achieved > whole.achieved - 0.002
