"""The compact forms against matrices written out in full."""

import numpy as np
import pytest

from sparsyn.sdp.dense.compile import compile_cones
from sparsyn.sdp.expression import symmetric_blocks
from sparsyn.sdp.program import Program
from sparsyn.sdp.unknown import CONSTANT, SHIFT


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
    scaled.add_gram(gram := np.zeros((program.size, program.size)))
    np.testing.assert_allclose(gram, flat @ flat.T, atol=1e-6)
