"""The barriers against the LMIs written out in full, and their derivatives against differences."""

import numpy as np
import pytest

from sparsyn import Plant, Polytope, Structure
from sparsyn.analysis.loop import close_loop
from sparsyn.descent.space import gain_space
from sparsyn.lmi.local.barriers import Dissipation, H2Cost, Region
from sparsyn.lmi.local.unknowns import Unknowns, Values
from sparsyn.model.cases import Tuning
from sparsyn.model.problem import pose

N = 4
BAND = np.abs(np.subtract.outer(range(N), range(N))) < 2


def plants(count, dt):
    rng = np.random.default_rng(count)

    def small(*shape):
        return 0.1 * rng.normal(size=shape)

    return [
        Plant(
            small(N, N) - np.eye(N) * (not dt),
            5 * small(N, 2),
            Bw=small(N, 3),
            Cz=small(2, N),
            Dzu=5 * small(2, 2),
            Dzw=small(2, 3),
            Cy=5 * small(3, N),
            Dyw=5 * small(3, 3),
            dt=dt,
        )
        for _ in range(count)
    ]


def unknowns_and_point(corners, structure, pattern):
    plant = Polytope(corners) if len(corners) > 1 else corners[0]
    space = gain_space(Tuning.of(pose(plant, structure)))
    unknowns, rng = Unknowns(corners[0], pattern, space), np.random.default_rng(0)
    P = np.eye(N) + 0.1 * BAND
    return unknowns, unknowns.vector(Values(P, 0.2 * rng.normal(size=(2, 3)), 3.0))


BARRIERS = {
    "hinf": lambda corners, space: Dissipation(corners, "hinf", "w"),
    "h2": lambda corners, space: Dissipation(corners, "h2"),
    "rate": lambda corners, space: Dissipation(corners, None, "P"),
    "cost": lambda corners, space: H2Cost(corners),
    "region": lambda _, space: Region(
        np.full(N, 2.0), (space.rows, space.columns), np.ones(len(space.rows))
    ),
}
MASK = Structure.from_mask([[1, 1, 0], [0, 1, 1]])
TIED = Structure.from_basis([np.eye(2, 3), np.array([[0, 2, 0], [0, 0, -1]])])


@pytest.mark.parametrize("name", BARRIERS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("count", "structure", "pattern", "held"),
    [(1, MASK, BAND, False), (3, TIED, np.ones((N, N)), False), (2, MASK, BAND, True)],
)
def test_derivatives_match_differences(name, dt, count, structure, pattern, held):
    corners = plants(count, dt)
    unknowns, point = unknowns_and_point(corners, structure, pattern)
    barrier = BARRIERS[name](corners, unknowns.space)

    def derivatives(vector):
        barrier.add_derivatives(unknowns.values(vector), found := unknowns.derivatives(held))
        return unknowns.gathered(found)

    gradient, hessian = derivatives(point)
    steps = [unknowns.whole(1e-6 * unit, held) for unit in np.eye(len(gradient))]
    rises = [
        barrier.value(unknowns.values(point + step)) - barrier.value(unknowns.values(point - step))
        for step in steps
    ]
    turns = [derivatives(point + step)[0] - derivatives(point - step)[0] for step in steps]
    assert np.abs(gradient).max() > 1e-2
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, atol=1e-6)
    np.testing.assert_allclose(hessian, np.array(turns) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_slack_is_the_schur_complement_of_the_bounded_real_lemma(dt):
    (plant,) = corners = plants(1, dt)
    unknowns, point = unknowns_and_point(corners, MASK, BAND)
    P, K, t = at = unknowns.values(point)
    A, B, C, D = close_loop(plant, K).matrices
    rows = [[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -t * np.eye(3), D.T], [C, D, -np.eye(2)]]
    if dt:
        rows[0][:2] = A.T @ P @ A - P, A.T @ P @ B
        rows[1][:2] = B.T @ P @ A, B.T @ P @ B - t * np.eye(3)
    expected = -np.linalg.slogdet(-np.block(rows))[1]
    assert Dissipation(corners, "hinf", "w").value(at) == pytest.approx(expected)
    assert Dissipation(corners, "hinf", "w").value(at._replace(t=1e-4)) == np.inf
