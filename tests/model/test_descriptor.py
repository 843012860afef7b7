"""Plants with a matrix E on the left, against the solution in many digits."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn import InputError, Plant, synthesize
from sparsyn.model.matrices import dense

E, A, B = np.diag([1, 0.1]), np.array([[0, 1], [-1, 0.5]]), np.array([[1.0], [0]])


def solution(E, M):
    with mpmath.workdps(80):
        exact = mpmath.inverse(mpmath.matrix(dense(E))) * mpmath.matrix(dense(M))
        return np.array(exact.tolist(), dtype=float)


def test_the_loop_is_stable_with_e_in_it():
    K = synthesize(Plant(A, B, E=E)).K
    assert linalg.eigvals(A + B @ K, E).real.max() < 0


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("condition", [1, 1e5, 1e10])
def test_the_explicit_plant_is_right_to_the_last_digit(condition, store):
    random = np.random.default_rng(0)
    U, _, V = np.linalg.svd(random.standard_normal((8, 8)))
    units = 10.0 ** random.integers(-9, 9, (8, 1))
    E = units * (U * np.geomspace(1, condition, 8) @ V)
    A, B = units * random.standard_normal((8, 8)), random.standard_normal((8, 2))
    plant = Plant(store(A), B, E=store(E))
    assert not plant.sparse
    for found, given in ((plant.A, A), (plant.B, B), (plant.Bw, np.eye(8))):
        np.testing.assert_array_max_ulp(found, solution(E, given), 1)


@pytest.mark.parametrize("sizes", [[1] * 30, [1, 2] * 20, [3, 3]])
def test_blocks_keep_a_plant_sparse(sizes):
    random, n = np.random.default_rng(1), sum(sizes)
    order = random.permutation(n)
    E = sparse.block_diag([random.standard_normal((k, k)) for k in sizes], "csr")[order][:, order]
    A = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    plant = Plant(A, np.ones((n, 1)), E=E)
    assert plant.sparse and plant.A.nnz <= 3 * max(sizes) * n
    np.testing.assert_allclose(dense(E @ plant.A), dense(A), atol=1e-12)
    np.testing.assert_allclose(dense(E @ plant.B), 1, rtol=1e-12)


def test_a_zero_that_comes_from_cancellation_is_exact():
    E = np.array([[3.0, 1, 1], [1, 7, 2], [1, 2, 11]])
    reach = np.array([[1.0], [0], [5]])
    np.testing.assert_array_equal(Plant(-np.eye(3), E @ reach, E=E).B, reach)
    np.testing.assert_array_equal(Plant(-np.eye(3), reach, E=E).B, solution(E, reach))
    np.testing.assert_array_equal(Plant(-np.eye(3), E @ reach, E=3 * E).B, reach / 3)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("E", "message"),
    [
        ([[0, 0], [0, 0]], "E is zero"),
        ([[0.1, 0.3], [0.7, 2.1]], "E is singular"),
        ([[1, 1], [1, 1 + 1e-14]], "singular or nearly so"),
        ([[1, 0], [0, 1e-320]], "range of floating point"),
        ([[1], [1]], "E is 2 by 1; expected 2 by 2"),
    ],
)
def test_an_e_that_cannot_be_inverted_is_refused(E, message, store):
    with pytest.raises(InputError, match=message):
        Plant(store(A), B, E=store(np.array(E)))


@pytest.mark.parametrize("name", "Ee")
def test_state_space_objects_carry_it(name):
    def system(E):
        return SimpleNamespace(A=A, B=np.eye(2), C=np.eye(2), D=np.zeros((2, 2)), **{name: E})

    for build in (Plant.from_system, lambda each: Plant.from_statespace(each, 1, 1)):
        np.testing.assert_array_equal(build(system(E)).A, [[0, 1], [-10, 5]])
        np.testing.assert_array_equal(build(system(E)).B[:, -1], [0, 10])
        np.testing.assert_array_equal(build(system(np.zeros((0, 0)))).A, A)
    assert Plant.from_weights(A, B, np.eye(2), 1, E=E).A[1, 0] == -10
