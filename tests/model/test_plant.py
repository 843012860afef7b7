import dataclasses
import pickle
import re

import control
import mpmath
import numpy as np
import pytest
from scipy import linalg, signal, sparse

from sparsyn import Plant, Polytope, SparsynError, analyze, synthesize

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
    ("Q", "message"),
    [
        ([[1, 2], [2, 1]], "eigenvalue -1"),
        ([[1, 1], [0, 1]], "not symmetric"),
        ([[7, 0], [0, -5e-4]], "eigenvalue -0.0005"),
        ([[1, 1.01], [1.01, 1]], "eigenvalue -0.01"),
        ([[1e6, 2e3], [2e3, 1]], "eigenvalue -3"),
        ([[1e-4, 2e-4], [2e-4, 1e-4]], "eigenvalue -0.0001"),
    ],
)
def test_bad_weights_are_refused(Q, message):
    with pytest.raises(SparsynError, match=f"Q .*{message}"):
        Plant.from_weights(A, B, Q, 1)


@pytest.mark.parametrize("Q", [[[3.5, 3.5005], [3.5005, 3.5]], [[7, 0.099], [0.099, 0.001]]])
def test_a_weight_may_be_indefinite_by_its_printed_rounding(Q):
    assert np.linalg.eigvalsh(Q)[0] < -3e-4
    plant = Plant.from_weights(A, B, Q, 1)
    np.testing.assert_allclose(plant.Cz.T @ plant.Cz, Q, atol=5e-4)
    reason = synthesize(plant, objective="h2").reason
    said = re.search(r"Q is singular.* by less than (\S+)\.", reason)
    assert abs(plant.Cz.T @ plant.Cz - Q).max() < float(said[1]) < 2e-3


@pytest.mark.parametrize("Q", [np.diag([2, 0.1]), [[2, 0.3], [0.3, 0.7]], [[1e12, 0.5], [0.5, 1]]])
def test_an_exact_root_of_a_weight_lies_within_the_errors(Q):
    plant = Plant.from_weights(A, B, Q, 4)
    assert not plant._caveats and "Dzu" not in plant._errors
    with mpmath.workdps(60):
        C = mpmath.matrix(plant.Cz[:2].tolist())
        exact = mpmath.sqrtm(C.T**-1 * mpmath.matrix(np.array(Q).tolist()) * C**-1) * C
        gaps = abs(np.array((exact - C).tolist(), complex))
    errors = plant._errors["Cz"][:2]
    assert gaps.any() and (gaps <= errors).all() and (errors <= 1e-13 * abs(plant.Cz).max(0)).all()


@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
def test_the_cross_weight_is_that_of_lqr(stored):
    Q, N = np.diag([2, 3]), np.array([[0.5], [-1]])
    design = synthesize(Plant.from_weights(stored(A), B, Q, 2, N=N), objective="h2")
    cost = linalg.solve_continuous_are(A, B, Q, 2, s=N)
    assert design.achieved == pytest.approx(np.sqrt(np.trace(cost)), rel=1e-4)


@pytest.mark.parametrize(
    ("N", "message"), [([[1, 0]], "N is 1 by 2; expected 2 by 1"), ([2, 0], "N' R.*eigenvalue -1")]
)
def test_bad_cross_weights_are_refused(N, message):
    with pytest.raises(SparsynError, match=message):
        Plant.from_weights(A, B, np.eye(2), 1, N=N)


def test_a_system_is_disturbed_and_weighed_at_both_ends():
    G = control.tf([[[1], [2]]], [[[1, -1], [1, -1]]])
    K, g = np.array([[-1], [-2]]), G(2j)
    design = analyze(Plant.from_system(G), K, objective="hinf")
    y = np.hstack([g, [[1]]]) / (1 - g @ K)
    assert design.solved and design.plant.n_states == 1
    np.testing.assert_allclose(design.closed_loop()(2j), np.vstack([y - [0, 0, 1], K @ y]))


def test_a_transfer_function_is_partitioned_too():
    P = control.tf([[[1], [1]], [[0], [1]], [[1], [1]]], [[[1, -1]] * 2, [[1]] * 2, [[1, -1]] * 2])
    # Under u = k y the squared H2 norm is (1 + k^2) / (-2 (1 + k)).
    design = synthesize(Plant.from_statespace(P, 1, 1), objective="h2")
    assert design.achieved == pytest.approx(np.sqrt(1 + np.sqrt(2)), rel=1e-4)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf([1, 2], [1]), "improper"),
        (control.tf(2, 1), "static"),
        (control.ss([], [], [], 2), "static"),
        (np.eye(2), "system is a ndarray"),
    ],
)
def test_unsuitable_systems_are_refused(system, message):
    with pytest.raises(SparsynError, match=message):
        Plant.from_system(system)


@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
def test_sampling_holds_u_and_w(stored):
    plant = Plant(stored(A), B, Bw=[[1], [2]], Cy=[1, 0], Dyw=3).sampled(0.2)
    both = (np.array(A), np.hstack([B, [[1], [2]]]), np.eye(2), np.zeros((2, 2)))
    theirs = np.hstack(signal.cont2discrete(both, 0.2)[:2])
    np.testing.assert_allclose(np.hstack([plant.A, plant.B, plant.Bw]), theirs)
    assert (plant.dt, plant.Dyw.item(), plant.sparse) == (0.2, 3, False)


def test_sampling_leaves_an_unreachable_mode_unreachable():
    plant = Plant([[1, 0, 0], [30, -2, 9], [70, -8, -1]], [0, 1, 1]).sampled(0.7)
    assert not plant.A[0, 1:].any() and plant.B[0] == 0


def test_a_short_period_scales_the_h2_norm_by_its_root():
    norm = analyze(Plant(-2, 1).sampled(1e-4), [[0]], objective="h2").achieved
    assert norm == pytest.approx(0.5 * 1e-2, rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "dt", "message"),
    [
        *((Plant(A, B), dt, "expected a positive") for dt in (0, -1, True, None, np.inf)),
        (Plant(A, B), 1e3, "overflows"),
        (Plant(A, B), 1e308, "overflows"),
        (Plant(A, B, dt=0.1), 0.1, "already in discrete time"),
        (Plant(sparse.eye_array(5000), sparse.eye_array(5000)), 0.1, "sparse plant dense"),
    ],
)
def test_what_cannot_be_sampled_is_refused(plant, dt, message):
    with pytest.raises(SparsynError, match=message):
        plant.sampled(dt)


def test_names_last_while_their_signal_keeps_its_size():
    plant = Plant.from_system(control.ss(A, B, [1, 0], 0, inputs="force", outputs="angle"))
    assert (plant.names.inputs, plant.names.measurements) == (("force",), ("angle",))
    for copy in (plant.sampled(1), plant.replace(Dyw=0), pickle.loads(pickle.dumps(plant))):
        assert copy.names == plant.names
    names = plant.replace(Cy=None, Dyw=0).names
    assert (names.inputs, names.measurements) == (("force",), None)
    assert Plant.from_system(signal.lti(1, [1, 1])).names is None
    with pytest.raises(SparsynError, match="states has 2 names; expected 1"):
        Plant(1, 1, names=plant.names)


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


def test_dataclasses_replace_copies_a_plant_and_never_loses_its_dead_time():
    changed = dataclasses.replace(Plant(A, B, input_delay=2), B=[[1], [0]])
    assert changed.B.tolist() == [[1], [0]] and changed.input_delay.tolist() == [2]
    delayed = Plant.from_system(control.tf(1, [1, 1]), delay=2)
    assert "with dead time" in repr(dataclasses.replace(delayed, dt=0))
    with pytest.raises(SparsynError, match="dead time within its G"):
        dataclasses.replace(delayed, A=-3)
