"""Joined plants enclose the exact matrices, and goals stand for what the user gave."""

import pickle
from fractions import Fraction

import control
import numpy as np
import pytest
from scipy import sparse

from sparsyn import Plant, Realization, Structure, analyze
from sparsyn.goals import H2, Complementary, Effort, Hinf, Sensitivity
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.forms.template import closed_in_part, enlarged
from sparsyn.model.variations.communication import Communication
from tests.exact import fractions

RANDOM = np.random.default_rng(0)
SHAPES = [(3, 3), (3, 2), (3, 4), (2, 3), (2, 2), (2, 4), (2, 3), (2, 4), (2, 2)]
MIDDLE = dict(zip(MATRIX_NAMES, map(RANDOM.standard_normal, SHAPES), strict=True))
RADIUS = 1e-9
UNCERTAIN = Plant(**{k: Enclosure(M, RADIUS + 0 * M) for k, M in MIDDLE.items()}, dt=1)
K = RANDOM.standard_normal((2, 2))
LINKS = Communication(Structure.from_graph(np.ones((2, 2)), states=[2, 1], outputs=1), 1, 2, True)
WEIGHT = ([0.7, 0.1], [3, 1])
JOINS = {
    "enlarged": lambda plant: enlarged(plant, 2),
    "closed": lambda plant: closed_in_part(plant, K),
    "wired": lambda plant: LINKS.applied(plant, ()),
    "channels": H2(w=[3, 0], z=1, weight=WEIGHT)._posed_on,
    "sensitivity": Sensitivity(at="inputs", weight=WEIGHT)._posed_on,
    "complementary": Complementary(weight=0.3)._posed_on,
    "effort": Effort()._posed_on,
}


def encloses(enclosure, true):
    return (abs(fractions(enclosure.value) - true) <= fractions(enclosure.error)).all()


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_a_join_carries_every_error(join):
    signs = np.random.default_rng(1)
    moved = {k: M + 0.999 * RADIUS * signs.choice([-1, 1], M.shape) for k, M in MIDDLE.items()}
    ours, true = join(UNCERTAIN), join(Plant(**moved, dt=1))
    for name in MATRIX_NAMES:
        assert encloses(ours._enclosed(name), fractions(getattr(true, name))), name
        assert ours._enclosed(name).error.max() < 100 * RADIUS


def test_rounding_is_bounded_and_copies_are_exact():
    plant = Plant(**MIDDLE, dt=1)
    A, B, Cy = (fractions(MIDDLE[name]) for name in ("A", "B", "Cy"))
    assert encloses(
        closed_in_part(plant.replace(Dyu=0), K)._enclosed("A"), A + B @ fractions(K) @ Cy
    )
    for join in (JOINS["enlarged"], JOINS["wired"], Sensitivity(weight=([1], [1, 0.5]))._posed_on):
        assert not join(plant)._errors


@pytest.mark.parametrize("seed", range(20))
def test_sums_and_products_enclose_the_exact_ones(seed):
    random = np.random.default_rng(seed)
    sizes = [0, 0, 0, 0, 1, -2, 0.3, 1e-200, 2.0**-1000, 7e100]
    X, Y, R = (random.choice(sizes, (4, 4)) * random.choice([1, 1, 0.7], (4, 4)) for _ in range(3))
    left, right = Enclosure(X, abs(R) * (seed % 2)), Enclosure.exact(Y)
    true = fractions(X) + fractions(R) * (seed % 2)
    for found in (left.times(right), left @ right):
        assert encloses(found, true @ fractions(Y))
    for found in (left.plus(right), left + right):
        assert encloses(found, true + fractions(Y))


def test_copies_keep_errors_and_caveats():
    plant = UNCERTAIN.replace()
    plant._note("A sentence.")
    stored_otherwise = plant.replace(A=sparse.csr_array(plant.A), B=plant.B.tolist())
    for copy in (pickle.loads(pickle.dumps(plant)), stored_otherwise):
        assert set(copy._errors) == set(MATRIX_NAMES) and copy._caveats == ("A sentence.",)
    assert set(plant._errors) - set(plant.replace(A=2 * plant.A)._errors) == {"A"}
    assert enlarged(plant, 1)._caveats == ("A sentence.",) and not UNCERTAIN._caveats
    controller = Realization(UNCERTAIN._enclosed("A"), plant.B, plant.Cy, 0)
    controller._note("Another.")
    copy = pickle.loads(pickle.dumps(controller))
    assert set(copy._errors) == {"A"} and copy._caveats == ("Another.",)


def test_a_pair_is_realized_without_assuming_its_variable():
    top, bottom = (np.poly([np.exp(-0.01 * rate)] * 3) for rate in (1, 0.3))
    design = analyze(Plant(0.99, 0.01, dt=0.01), -1, objective=Sensitivity(weight=(top, bottom)))
    at_rest = fractions(top).sum() / fractions(bottom).sum() / 2
    assert design.achieved == pytest.approx(float(at_rest), rel=1e-4)
    assert design.certificate.bound >= at_rest


def test_a_weight_is_in_lowest_terms_and_encloses_its_fractions():
    W = Hinf(weight=(np.polymul([1, -2], [2, 1]), np.polymul([1, -2], [3, 1])))._filter.realization
    assert encloses(W._enclosed("A"), Fraction(-1, 3))
    assert encloses(W._enclosed("D"), Fraction(2, 3))
    assert encloses(W._enclosed("C").times(W._enclosed("B")), Fraction(1, 9))


def test_a_goal_copies_what_it_is_given():
    w, z, pair, system = [0], np.array([1]), ([1], [1, 2]), control.ss(-1, 1, 1, 0)
    goal, other = Hinf(w, z, weight=pair), Hinf(weight=system)
    w[0], z[0], pair[1][1], system.A[0, 0] = 1, 0, 5, -7
    assert repr(goal) == "Hinf(weight=([1], [1, 2]), w=[0], z=[1])"
    assert other.weight.A.item() == -1


def test_a_goal_shows_every_digit():
    third, pair = 1 / 3, (np.array([0.1 + 0.2, 1 / 7]), [1, 2 / 3, 1e-9])
    assert repr(H2(below=third, weight=third)) == f"H2(below={third}, weight={third})"
    assert repr(H2(weight=pair)) == f"H2(weight=({pair[0].tolist()}, {pair[1]}))"
