import pickle

import numpy as np
import pytest
from scipy import sparse

from sparsyn import Plant, Polytope, SparsynError

A, B = [[0, 1], [-2, 3]], [[0], [1]]


def test_defaults_weigh_every_state_and_input():
    plant = Plant(A, B)
    assert np.array_equal(np.hstack([plant.Cz, plant.Dzu]), np.eye(3))
    assert np.array_equal(plant.Bw, np.eye(2)) and np.array_equal(plant.Cy, np.eye(2))
    assert not plant.Dzw.any() and not plant.Dyw.any() and not plant.discrete


def test_it_copies_its_input_and_stays_read_only_through_pickle():
    given = np.array(A, dtype=float)
    plant = Plant(given, B, dt=True)
    given[0, 0] = 7
    for each in (plant, pickle.loads(pickle.dumps(plant))):
        assert each.A[0, 0] == 0 and each.dt is True
        with pytest.raises(ValueError, match="read-only"):
            each.A[0, 0] = 1
        with pytest.raises(AttributeError):
            each.A = given


def test_sparse_matrices_stay_sparse():
    plant = Plant(sparse.eye(50_000, format="coo", dtype=int), sparse.eye_array(50_000, 3))
    assert all(sparse.issparse(getattr(plant, name)) for name in ("A", "Bw", "Cz", "Dzw", "Cy"))
    assert plant.state_feedback


def test_flat_vectors_take_the_only_shape_that_fits():
    plant = Plant(A, [0, 1], Cz=[1, 0], Cy=[0, 1], Dzu=2, Dzw=0)
    assert (plant.B.shape, plant.Cz.shape, plant.Dzw.shape) == ((2, 1), (1, 2), (1, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2, 3]]}, "A is 1 by 3; expected a square"),
        ({"A": [[1, 2], [3]]}, "A has rows of unequal length"),
        ({"A": None}, "A holds a value of type NoneType"),
        ({"A": np.zeros((2, 2, 2))}, "A has shape"),
        ({"A": [[0, np.nan], [0, 0]]}, r"A\[0, 1\] is NaN; expected finite"),
        ({"A": sparse.csr_array([[0, 0], [np.inf, 0]])}, r"A\[1, 0\] is inf"),
        ({"B": [[1j], [0]]}, r"B\[0, 0\].*not complex"),
        ({"B": [["1"], ["0"]]}, "B holds text"),
        ({"B": np.ones((3, 1))}, "B is 3 by 1; expected 2 by 1"),
        ({"Bw": np.ones((1, 2))}, "Bw is 1 by 2; expected 2 by 2"),
        ({"Cz": np.ones((1, 3))}, "Cz is 1 by 3; expected 1 by 2"),
        ({"Cz": np.eye(2), "Dzu": np.ones((3, 1))}, "Dzu is 3 by 1; expected 2 by 1"),
        ({"Dyw": np.ones((1, 1))}, "Dyw is 1 by 1; expected 2 by 2"),
        ({"dt": -1}, "dt is -1"),
        ({"dt": np.nan}, "dt is nan"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(SparsynError, match=message) as caught:
        Plant(**({"A": A, "B": B} | arguments))
    assert isinstance(caught.value, ValueError)


def test_weights_may_be_singular_or_a_rounding_error_below_it():
    Q, R = np.ones((2, 2)) - 1e-15 * np.eye(2), [[4]]
    plant = Plant.from_weights(A, B, Q, R)
    np.testing.assert_allclose(plant.Cz.T @ plant.Cz, Q, atol=1e-14)
    np.testing.assert_allclose(plant.Dzu.T @ plant.Dzu, R)
    assert not (plant.Cz.T @ plant.Dzu).any()


def test_small_weights_survive_beside_large_ones():
    Q = np.array([[1e12, 0.5], [0.5, 1e-12]])
    plant = Plant.from_weights(A, B, Q, 1)
    np.testing.assert_allclose(plant.Cz.T @ plant.Cz, Q, rtol=1e-12)


@pytest.mark.parametrize(
    ("Q", "message"), [([[1, 2], [2, 1]], "eigenvalue -1"), ([[1, 1], [0, 1]], "not symmetric")]
)
def test_bad_weights_are_refused(Q, message):
    with pytest.raises(SparsynError, match=f"Q .*{message}"):
        Plant.from_weights(A, B, Q, 1)


def test_intervals_give_every_combination_of_ends():
    polytope = Polytope.from_intervals(
        lambda k, c: Plant([[0, 1], [-k, -c]], B), {"k": (1, 2), "c": (0, 3)}
    )
    assert {tuple(plant.A[1]) for plant in polytope.vertices} == {
        (-1, 0),
        (-1, -3),
        (-2, 0),
        (-2, -3),
    }


def test_a_parameter_that_is_not_affine_is_refused():
    with pytest.raises(SparsynError, match="A that is not affine"):
        Polytope.from_intervals(lambda mass: Plant([[0, 1], [-1 / mass, 0]], B), {"mass": (1, 2)})


@pytest.mark.parametrize(
    ("plants", "message"),
    [
        ([], "one Plant or more"),
        ([Plant(A, B), A], r"plants\[1\] is a list"),
        ([Plant(A, B), Plant(A, B, dt=0.1)], "dt=0.1"),
        ([Plant(A, B), Plant(A, np.eye(2))], r"plants\[1\].B is 2 by 2"),
    ],
)
def test_vertices_must_match(plants, message):
    with pytest.raises(SparsynError, match=message):
        Polytope(plants)


def test_replace_resizes_a_zero_feedthrough():
    plant = Plant(A, B).replace(Cy=[[1, 0]], Bw=B)
    assert (plant.Dyw.shape, plant.Dzw.shape) == ((1, 1), (3, 1)) and plant.Dzu[2, 0] == 1
