"""Matrices that are not positive definite, and that a factorisation in doubles might pass."""

import numpy as np
import pytest
from scipy import sparse

from sparsyn.check.definiteness import (
    _factorises,
    is_congruent_to_positive,
    is_exactly_positive_definite,
    is_positive_definite,
)
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import Enclosure


@pytest.mark.parametrize("coupling", [0.6, -0.6])
def test_small_entries_are_set_aside_but_decide_nothing(coupling):
    matrix = np.eye(50) + 1e-6
    matrix[:3, :3] += coupling * (1 - np.eye(3))
    assert is_positive_definite(Enclosure.exact(sparse.csr_array(matrix))) == (coupling > 0)


def test_positive_pivots_after_an_exchange_of_rows_prove_nothing():
    assert not _factorises(sparse.csr_array([[1e-13, 1], [1, 1e-13]]), np.zeros(2))


def test_a_pivot_that_rounding_made_positive_proves_nothing():
    for k in range(3, 60, 2):
        singular = 2.0**40 * np.outer([k, k + 2], [k, k + 2])
        assert not _factorises(sparse.csr_array(singular), np.zeros(2))


def test_a_factor_of_nans_proves_nothing(monkeypatch):
    """Some builds of LAPACK return one without complaint."""
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: np.nan * matrix)
    assert not is_positive_definite(Enclosure.exact(np.eye(2)))


def test_a_negative_diagonal_is_not_worth_exact_arithmetic():
    for entry in (1e-300, -1.0):
        assert is_positive_definite(Enclosure.exact(np.diag([entry])), lenient=True) == (entry > 0)


@pytest.mark.parametrize("decides", [is_exactly_positive_definite, is_congruent_to_positive])
def test_exact_arithmetic_covers_a_conversions_error(decides):
    for error in (0.99e-9, 1.01e-9, np.inf):
        radii = np.array([[0, error], [error, 0]])
        matrix = Dyadic.exact(Enclosure(np.array([[1, 1 - 1e-9], [1 - 1e-9, 1]]), radii))
        assert decides(matrix) == (error < 1e-9)
    assert not decides(Dyadic.exact(np.diag([1, 0]))) and not decides(Dyadic.exact(-np.eye(2)))
