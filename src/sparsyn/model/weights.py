"""Square roots of LQR weights."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_matrix, largest_entry, require_shape

# Weights that were computed, or printed and read back, miss symmetry and definiteness slightly.
_SLIP = 1e-8


def weight_factor(name: str, value: object, size: int, signal: str) -> sparse.csr_array:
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
            units[:] = np.sqrt(scale)
            values, vectors = np.linalg.eigh(block / scale)
        if values[0] < -_SLIP:
            raise InputError(
                f"{name} has the eigenvalue {values[0] * scale:.3g}; "
                "expected a positive semidefinite weight."
            )
        values[values < len(values) * np.finfo(float).eps * values[-1]] = 0.0
        roots.append((vectors * np.sqrt(values)) @ vectors.T * units)
    back = np.argsort(order)
    return sparse.csr_array(sparse.block_diag(roots, format="csr"))[back][:, back]
