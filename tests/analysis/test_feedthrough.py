"""The feedthrough that no controller cancels, against projections found by SciPy."""

import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn import Plant, Polytope, Structure
from sparsyn.analysis.lower_bound.best import best_lower_bound
from sparsyn.analysis.lower_bound.feedthrough import feedthrough_bound
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.feedthrough import frobenius_floor, parrott_floor, range_basis
from sparsyn.model.enclosure import Enclosure


def plant_with(Dzw, Dzu, Dyw, A=0.5, dt=1):
    (nz, nw), m, p = Dzw.shape, Dzu.shape[1], len(Dyw)
    ports = {"Bw": np.ones((1, nw)), "Cz": np.ones((nz, 1)), "Cy": np.ones((p, 1))}
    return Plant(A, np.ones((1, m)), Dzw=Dzw, Dzu=Dzu, Dyw=Dyw, dt=dt, **ports)


def least(Dzw, Dzu, Dyw, measure):
    if measure == "h2":
        return linalg.norm(Dzw - Dzu @ linalg.pinv(Dzu) @ Dzw @ linalg.pinv(Dyw) @ Dyw)
    sides = linalg.null_space(Dzu.T).T @ Dzw, Dzw @ linalg.null_space(Dyw)
    return max(linalg.norm(side, 2) if side.size else 0.0 for side in sides)


@pytest.mark.parametrize("measure", ["h2", "hinf"])
def test_it_is_the_least_norm_at_any_rank_and_in_any_units(measure):
    random = np.random.default_rng(0)

    def of_low_rank(rows, columns):
        rank = random.integers(0, 4)
        return 1.0 * random.integers(-2, 3, (rows, rank)) @ random.integers(-2, 3, (rank, columns))

    for count in range(24):
        nz, nw, m, p = random.integers(1, 5, 4)
        Dzw, Dzu, Dyw = random.standard_normal((nz, nw)), of_low_rank(nz, m), of_low_rank(p, nw)
        units = np.exp2(random.integers(-40, 40, m))
        plant = plant_with(Dzw, Dzu * units, Dyw, sparse.csr_array([[0.5]]) if count % 2 else 0.5)
        expected = least(Dzw, Dzu, Dyw, measure)
        assert expected - 1e-10 <= feedthrough_bound(plant, measure) <= expected * (1 + 1e-14)


def test_it_holds_for_every_matrix_in_the_enclosures():
    # With Dzu = [1; d], the distance from [0; 1] to its range is 1 / sqrt(1 + d^2).
    Dzw, one = Enclosure(np.array([[0.0], [1.0]]), np.array([[0.0], [0.01]])), np.eye(1)
    U = range_basis(Enclosure(np.eye(2, 1), np.array([[0.0], [0.1]])), one)
    assert 0.95 < parrott_floor(Dzw, U, one) <= 0.99 / np.sqrt(1.01)


def test_a_wrong_witness_proves_nothing():
    Dzw, one = Enclosure.exact(np.array([[1.0], [-1.0]])), Enclosure.exact(np.eye(1))
    twins, first, kernel = np.ones((2, 2)), np.eye(2, 1), Dyadic.exact([[1.0], [-1.0]])

    def floor(Dzu, mixing=first / 2**0.5, kernel=kernel):
        return frobenius_floor(Dzw, range_basis(Dzu, mixing, kernel), one)

    assert floor(Enclosure.exact(twins)) == pytest.approx(2**0.5)
    # Columns that differ at all, or may differ, let a high gain cancel everything.
    apart = Enclosure.exact(twins + 1e-15 * np.eye(2))
    assert floor(apart) == floor(apart, kernel=None) == floor(apart, kernel=0 * kernel) == 0
    assert floor(Enclosure(twins, 1e-15 * twins)) == 0
    assert floor(Enclosure.exact(twins), mixing=0 * first) == 0


@pytest.mark.parametrize(("measure", "dt"), [("hinf", 0), ("h2", 1)])
def test_a_large_network_has_the_bound_of_its_feedthrough(measure, dt):
    eye, gains = sparse.eye_array(1100, format="csr"), np.linspace(1, 2, 1100)
    # Each node has z = [g w + u; u] and reads w, so u = -g w / 2 is best.
    Dzw, Dzu = sparse.vstack([sparse.diags_array(gains), 0 * eye]), sparse.vstack([eye, eye])
    plant = Plant(-0.5 * eye, eye, Cz=0 * Dzu, Dzw=Dzw, Dzu=Dzu, Dyw=eye, dt=dt)
    expected = (linalg.norm(gains) if measure == "h2" else 2) / 2**0.5
    assert 1 - 1e-5 < best_lower_bound(plant, measure, Structure.from_mask(eye)) / expected <= 1


def test_it_stands_where_no_state_matters_and_takes_the_worst_vertex():
    plant = Plant(0.5, 1, Cz=[0, 0], Dzu=[1, 0], Dzw=[3, 4], Dyw=1, dt=1)
    assert 8 - 1e-12 < best_lower_bound(Polytope([plant, plant.replace(Dzw=[3, 8])]), "h2") <= 8
    assert best_lower_bound(plant, "stabilize") is None
