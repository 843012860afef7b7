"""The compact forms against matrices written out in full, and the local method on a closed form."""

import numpy as np
import pytest

from sparsyn.sdp.dense.bilinear import Bilinear
from sparsyn.sdp.dense.compile import compile_cones
from sparsyn.sdp.dense.local import minimise_locally
from sparsyn.sdp.dense.path import gram_of
from sparsyn.sdp.expression import symmetric_blocks
from sparsyn.sdp.program import Outcome, Program, Stopping
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, SHIFT


@pytest.mark.parametrize("size", [3, 12])
def test_value_adjoint_and_gram_match_the_full_matrices(size):
    rng, program = np.random.default_rng(size), Program()
    A, B, C = rng.normal(size=(3, size, size))
    Q = program.symmetric(np.abs(np.subtract.outer(range(size), range(size))) < 2)
    Z, g = program.matrix(rng.random((size, size)) < 0.3), program.scalar()
    tied = program.matrix(np.eye(size), rng.normal(size=(size, 2)))
    matrix = symmetric_blocks(
        [[(A @ Q + B @ Z).he() + C @ C.T], [C @ Q + tied, g.times(np.eye(size)) - Q]]
    )
    full = np.array([matrix.at(unit) - matrix.constant for unit in np.eye(program.size)])
    full[CONSTANT], full[SHIFT] = matrix.constant, np.eye(2 * size)

    (cone,), _ = compile_cones([matrix], program.size)
    R, point = rng.normal(size=(2 * size, 2 * size)), rng.normal(size=program.size)
    scaled, full = cone.scaled(R[None]), R.T @ full @ R
    flat = full.reshape(program.size, -1)
    np.testing.assert_allclose(scaled.value(point)[0], np.tensordot(point, full, 1), atol=1e-9)
    np.testing.assert_allclose(scaled.adjoint((R + R.T)[None]), flat @ (R + R.T).ravel(), atol=1e-8)
    np.testing.assert_allclose(gram_of([scaled], program.size), flat @ flat.T, atol=1e-6)


def test_the_tangent_and_curvature_of_a_product_add_up_to_it():
    rng, program = np.random.default_rng(0), Program()
    X, Y = program.symmetric(np.ones((3, 3))), program.matrix(np.ones((2, 3)))
    B, dual = rng.normal(size=(3, 2)), np.ones((3, 3)) + np.eye(3)
    product = (X @ (B @ Y + np.eye(3)) + 2.0 * B @ Y).he() + np.eye(3)
    point, step = rng.normal(size=(2, program.size))
    bilinear, half = Bilinear(product, program.size), np.zeros((program.size,) * 2)
    bilinear.add_curvature(dual, half)
    np.testing.assert_allclose(bilinear.value(point)[0], product.at(point))
    bend = product.at(point + step) - product.at(point) - bilinear.tangent(point).value(step)[0]
    assert np.vdot(dual, bend) == pytest.approx(-step @ half @ step)
    held = product.holding(Y.terms[0].unknown, point)
    assert held.is_affine and np.allclose(held.at(point), product.at(point))


def test_local_minimisation_under_a_product():
    """x + 4 y with x y > 1 is least at (2, 1/2)."""
    program = Program()
    x, y = (program.matrix(np.ones((1, 1))) for _ in range(2))
    program.require_positive(x @ y - np.eye(1))
    program.require_positive(x)
    start = program.origin()
    start[FIRST_FREE:] = 10.0
    solution = minimise_locally(
        program, x + 4.0 * y, start, Stopping(1e-8), gap=10.0, most_steps=200
    )
    assert solution.outcome is Outcome.OPTIMAL
    np.testing.assert_allclose(solution.points[-1][FIRST_FREE:], [2, 0.5], rtol=1e-4)
