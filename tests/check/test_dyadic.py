from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from sparsyn.check.definiteness import is_congruent_to_positive, is_exactly_positive_definite
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import Enclosure


def fractions(matrix):
    if isinstance(matrix, Dyadic):
        return matrix.integers * Fraction(2) ** matrix.exponent
    return np.vectorize(Fraction)(matrix)


@pytest.mark.parametrize("n", [3, 41])
def test_sums_and_products_are_exact(n):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(2, n, n)) * 10.0 ** rng.integers(-30, 30, (2, n, n))
    A[0, 0], B[0] = 5e-324 if n == 3 else 0, 0
    computed = Dyadic.exact(A) @ B - 0.1 * Dyadic.exact(A).T
    expected = fractions(A[:3]) @ fractions(B) - Fraction(0.1) * fractions(A.T[:3])
    assert (fractions(computed[:3]) == expected).all()
    assert (computed.rounded()[:3] == expected.astype(float)).all()


@pytest.mark.parametrize("decides", [is_exactly_positive_definite, is_congruent_to_positive])
def test_definiteness_is_decided_far_below_rounding(decides):
    """Pascal's matrix of order 25 has a condition of 1e27, and a last pivot of exactly one."""
    pascal, last = Dyadic.exact(linalg.pascal(25).astype(float)), np.diag(np.eye(25)[-1])
    for change, expected in ((1e-20, True), (0.0, False), (-1e-20, False)):
        assert decides(pascal - last + change * last) is expected


@pytest.mark.parametrize("seed", range(5))
def test_errors_are_carried_through_sums_and_products(seed):
    rng = np.random.default_rng(seed)
    values, radii = rng.normal(size=(2, 3, 3)), 0.1 * rng.random((2, 3, 3))

    def formed(a, b):
        return (a @ b).T * a[::-1] - 3 * b + a

    found = formed(*(Dyadic.exact(Enclosure(*each)) for each in zip(values, radii, strict=True)))
    for signs in rng.choice([-1, 1], (20, 2, 3, 3)):
        true = formed(*(fractions(values) + fractions(signs * radii)))
        assert (abs(true - fractions(found)) <= fractions(found.error)).all()
        assert found.sum(-1) <= true.sum() <= found.sum(1)


def test_a_zero_with_an_error_may_be_nonzero():
    doubtful = Dyadic.exact(Enclosure(np.zeros((1, 2)), np.array([[1e-300, 0]])))
    assert doubtful.any() and Dyadic.from_blocks([[doubtful, 0.0]]).any()
    assert (doubtful @ [[1e-300], [1]]).any() and not (doubtful @ [[0], [1]]).any()
