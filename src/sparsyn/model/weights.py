"""Square roots of LQR weights."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, largest_entry, require_shape

# Weights that were computed, or printed and read back, miss symmetry and definiteness slightly.
_SLIP = 1e-8
# What four significant digits leave of definiteness.
_PRINTED = 1e-3


def cost_factor(Q: object, R: object, N: Matrix | None, n: int, m: int) -> sparse.csc_array:
    """A square ``[Cz Dzu]`` with ``z'z = x'Qx + u'Ru + 2 x'Nu``."""
    apart = [_factor("Q", Q, n, "state"), _factor("R", R, m, "input")]
    if N is None:
        return sparse.block_diag(apart).tocsc()
    Q, R, N = (sparse.csr_array(as_matrix(*each)) for each in zip("QRN", (Q, R, N), strict=True))
    joint = sparse.block_array([[Q, N], [N.T, R]])
    return _factor("[Q N; N' R]", joint, n + m, "state and input").tocsc()


def _factor(name: str, value: object, size: int, signal: str) -> sparse.csr_array:
    """A square C with ``C'C = value`` that couples only what the weight connects."""
    weight = sparse.csr_array(as_matrix(name, value))
    require_shape(name, weight, (size, size), f"a row and a column for each {signal}")
    scale = largest_entry(weight)
    if largest_entry(weight - weight.T) > _SLIP * scale:
        raise InputError(f"{name} is not symmetric; expected a symmetric weight.")
    _, labels = connected_components(weight, directed=False)
    order = np.argsort(labels, kind="stable")
    weight = ((weight + weight.T) / 2)[order][:, order]
    diagonal = weight.diagonal()
    ends = np.cumsum(np.bincount(labels))
    roots = []
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        block = weight[start:end, start:end].toarray() if end > start + 1 else diagonal[start:end]
        block = block.reshape(end - start, -1)
        # A unit diagonal keeps small weights accurate beside large ones in other units.
        units = np.sqrt(np.where(np.diag(block) > 0, np.diag(block), scale or 1.0))
        values, vectors = np.linalg.eigh(block / np.outer(units, units))
        if values[0] < -_SLIP:
            plain = np.linalg.eigh(block / scale)
            least = plain.eigenvalues[0] * scale
            is_slip = least >= -_SLIP * scale
            if is_slip or values[0] < -_PRINTED or np.diag(block).min() <= 0:
                if not is_slip and least < -_lost_in_decimals(block):
                    raise InputError(
                        f"{name} has the eigenvalue {least:.3g}; "
                        "expected a positive semidefinite weight."
                    )
                units[:] = np.sqrt(scale)
                values, vectors = plain
        values[values < len(values) * np.finfo(float).eps * values[-1]] = 0.0
        roots.append((vectors * np.sqrt(values)) @ vectors.T * units)
    back = np.argsort(order)
    return sparse.csr_array(sparse.block_diag(roots, format="csr"))[back][:, back]


def _lost_in_decimals(block: Array) -> float:
    """How far an eigenvalue may have moved, if the entries were rounded to 3 decimals or more."""
    if np.diag(block).min() >= 0:  # Rounding changes no sign.
        for decimals in range(3, 9):
            if np.allclose(block, block.round(decimals), rtol=1e-14, atol=0):
                return min(len(block) * 0.5 * 10.0**-decimals, _PRINTED * largest_entry(block))
    return 0.0
