"""Each conversion's enclosure holds the exact matrix, and is narrow."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import linalg, signal, sparse

from sparsyn import InputError, Plant
from sparsyn.model.conversions.division import divided
from sparsyn.model.conversions.transfer import state_space_of
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.filters import Filter
from tests.exact import DIGITS, encloses, fractions, precise, response

stores = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(DIGITS):
        yield


@stores
@pytest.mark.parametrize("kind", ["diagonal", "blocks", "triangular", "ill-conditioned"])
def test_a_quotient(kind, store):
    random, n = np.random.default_rng(0), 42 if kind == "blocks" else 6
    E = {
        "diagonal": np.diag([3, 0.1, 4, 7, 1e-9, 6]),
        "blocks": linalg.block_diag(*random.normal(size=(21, 2, 2))),
        "triangular": np.tril(random.normal(size=(6, 6))),
        "ill-conditioned": linalg.hilbert(6),
    }[kind]
    M = random.integers(-3, 4, (n, 2)) * 3.0
    (found,) = divided(Enclosure.exact(store(E)), Enclosure.exact(store(M)))
    size = 2 if kind == "blocks" else n
    for own in (slice(k, k + size) for k in range(0, n, size)):
        assert encloses(found[own], precise(E[own, own]) ** -1 * precise(M[own]), 1e-15)


@pytest.mark.parametrize("seed", range(4))
def test_a_quotient_of_uncertain_matrices(seed):
    random = np.random.default_rng(seed)
    E, M = random.normal(size=(2, 3, 3)) * (np.eye(3) if seed % 2 else 1)
    radii = [1e-8 * abs(E) * (seed > 1), 1e-8 * abs(M)]
    (found,) = divided(*map(Enclosure, (E, M), radii))
    for _ in range(10):
        E_, M_ = (
            precise(each) + precise(radius * random.choice([-1, 1], (3, 3)))
            for each, radius in zip((E, M), radii, strict=True)
        )
        assert encloses(found, E_**-1 * M_, 1e-5)


def test_an_enclosure_that_holds_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        divided(Enclosure(np.eye(2), np.full((2, 2), 0.5)), Enclosure.exact(np.eye(2)))


@pytest.mark.parametrize("dt", [1e-6, 0.1, 3.0])
@pytest.mark.parametrize(
    "A",
    [
        [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
        [[-1e5, 1e5, 0], [0, -1, 1], [0, 0, 1e-3]],
        [[0, 1e6, 0], [-1e-4, -0.01, 0], [1, 0, -2]],
        [[-3, 1, 2], [1, -4, 3], [2, 3, -5]],
    ],
)
def test_a_sample(A, dt):
    B = np.array([[0.3], [0], [7]])
    plant = Plant(A, B).sampled(dt)
    whole = mpmath.expm(precise(np.block([[np.array(A), B], [np.zeros((1, 4))]])) * dt)
    assert encloses(plant._enclosed("A"), whole[:3, :3])
    assert encloses(plant._enclosed("B"), whole[:3, 3], 1e-7)


def test_a_sample_covers_the_error_of_what_it_samples():
    plant = Plant(Enclosure(np.array([[-2.0]]), np.array([[1e-6]])), 1).sampled(1)
    for pole in (-2 - 0.999e-6, -2 + 0.999e-6):
        assert encloses(plant._enclosed("A"), mpmath.matrix([mpmath.exp(pole)]), 1e-4)


def value_and_doubt(system, point):
    """The response of a scalar system, and to first order how far its errors can move it."""
    A, B, C, D = (precise(each.value) for each in system)
    resolvent = (point * mpmath.eye(A.rows) - A) ** -1
    left, right = (C * resolvent).apply(abs), (resolvent * B).apply(abs)
    dA, dB, dC, dD = (precise(each.error) for each in system)
    doubt = left * dA * right + left * dB + dC * right + dD
    return (C * resolvent * B + D)[0], 1.001 * doubt[0] + 1e-80


@pytest.mark.parametrize(
    ("zeros", "poles", "dt"),
    [
        (*signal.butter(7, 5, fs=1000, output="zpk")[:2], 0.001),
        (*signal.ellip(4, 1, 40, 3, analog=True, output="zpk")[:2], 0),
        ([-1 + 2j, -1 - 2j, -0.3], [0, -0.1, -7], 0),
    ],
)
def test_a_cascade(zeros, poles, dt):
    system = signal.ZerosPolesGain(zeros, poles, 0.3, **({"dt": dt} if dt else {}))
    found = state_space_of("G", system)[:4]
    for point in (mpmath.mpc(1, 0.01), mpmath.mpc(0, 2)):
        top, bottom = (mpmath.fprod(point - complex(x) for x in each) for each in (zeros, poles))
        value, doubt = value_and_doubt(found, point)
        assert abs(value - 0.3 * top / bottom) <= doubt < 1e-12 * abs(value)


def test_a_ratio_and_its_tustin_sample():
    top, bottom, dt = [0.7, 0.1, 1], [3, 1.1, 0.3], 0.1
    weight, z = Filter.of((top, bottom), "s"), mpmath.mpc(0.8, 0.6)
    for plant, point in ((Plant(1, 1), z), (Plant(1, 1, dt=dt), (z - 1) / (z + 1) * 2 / dt)):
        value, doubt = value_and_doubt(list(map(weight.fitted(plant, 1)._enclosed, "ABCD")), z)
        true = np.polyval(top, point) / np.polyval(bottom, point)
        assert 0 < abs(value - true) <= doubt < 1e-13


def descriptor(kind):
    random = np.random.default_rng(0)
    E = {
        "rows of zeros": np.diag([3, 0, 0.7, 0, 5]),
        "floating capacitor": linalg.block_diag([[3, -3], [-3, 3]], 0, [[1, 0.2], [0.2, 7]]),
        "mixed": linalg.block_diag([[1, 2, 3], [4, 5, 6], [7, 8, 9]], [[0, 3], [0, 0]]),
        "wide and tall": linalg.block_diag([[1, 3]], [[2], [7]], [[3, 1], [6, 2]]),
    }[kind]
    return E, random.normal(size=(5, 5)), random.normal(size=(5, 2)), random.normal(size=(2, 5))


@stores
@pytest.mark.parametrize("kind", ["rows of zeros", "floating capacitor", "mixed", "wide and tall"])
def test_a_singular_e_keeps_the_response_and_the_finite_poles(kind, store):
    E, A, B, C = descriptor(kind)
    plant = Plant(store(A), B, Cy=C, E=store(E))
    assert plant.n_states == np.linalg.matrix_rank(E)
    point = mpmath.mpc(0.3, 2)
    true = precise(C) * (point * precise(E) - precise(A)) ** -1 * precise(B)
    A_, B_, C_, D_ = (plant._enclosed(name).densified() for name in ("A", "B", "Cy", "Dyu"))
    value, doubt = value_and_doubt((A_, B_[:, :1], C_[:1], D_[:1, :1]), point)
    assert abs(value - true[0, 0]) <= doubt < 1e-10
    np.testing.assert_allclose(response(plant, 2j), C @ np.linalg.solve(2j * E - A, B), rtol=1e-10)


def test_an_algebraic_variable_goes_and_the_others_keep_their_names():
    A, names = [[-1, 1, 0], [1, -3, 1], [0, 1, -1]], {"states": ["a", "bus", "b"]}
    plant = Plant(A, [0, 1, 0], E=np.diag([1, 0, 7]), names=names)
    assert plant.names.states == ("a", "b") and plant.state_feedback
    third = Fraction(1, 3)
    assert encloses(plant._enclosed("A"), fractions([[-2, 1], [1, -2]]) * [[third], [third / 7]])
    assert encloses(plant._enclosed("B"), np.array([[third], [third / 7]]))


def test_a_long_sparse_plant_with_algebraic_variables_stays_sparse():
    n = 4000
    A = sparse.diags_array([1.0, -3, 1], offsets=[-1, 0, 1], shape=(n, n))
    plant = Plant(A, sparse.eye_array(n, 1), E=sparse.diags_array(1.0 - np.arange(n) % 2))
    assert plant.sparse and plant.n_states == n // 2 and plant.A.nnz < 2 * n
    np.testing.assert_allclose(plant.A[[5]].data, [1 / 3, -7 / 3, 1 / 3])


@stores
@pytest.mark.parametrize(
    ("A", "message"),
    [([[0, 1], [1, 0]], "index is above 1"), ([[-1, 1], [0, 0]], "singular pencil")],
)
def test_equations_that_cannot_be_solved_are_refused_by_name(A, message, store):
    with pytest.raises(InputError, match=message):
        Plant(store(np.array(A, float)), [1, 0], E=store(np.diag([1.0, 0])))
