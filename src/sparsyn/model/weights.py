"""Square roots of LQR weights, with a bound on their error."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.enclosure import EPSILON, SUMS, Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, largest_entry, require_shape

# Weights that were computed, or printed and read back, miss symmetry and definiteness slightly.
_SLIP = 1e-8
# What four significant digits leave of definiteness.
_PRINTED = 1e-3
# A certificate that had to cover a larger relative error would no longer be tight.
_MOST_ERROR = 1e-8


class Factor(NamedTuple):
    """Some exact square root lies within `root`, unless the `caveats` say otherwise."""

    root: Enclosure
    caveats: tuple[str, ...]


def cost_factor(Q: object, R: object, N: Matrix | None, n: int, m: int) -> Factor:
    """A square ``[Cz Dzu]`` with ``z'z = x'Qx + u'Ru + 2 x'Nu``."""
    of_Q, of_R = _factor("Q", Q, n, "state"), _factor("R", R, m, "input")
    if N is None:
        return Factor(_block_diagonal([of_Q.root, of_R.root]), of_Q.caveats + of_R.caveats)
    Q, R, N = (sparse.csr_array(as_matrix(*each)) for each in zip("QRN", (Q, R, N), strict=True))
    joint = sparse.block_array([[Q, N], [N.T, R]])
    return _factor("[Q N; N' R]", joint, n + m, "state and input")


def _factor(name: str, value: object, size: int, signal: str) -> Factor:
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
    roots, missed = [], 0.0
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        block = weight[start:end, start:end].toarray() if end > start + 1 else diagonal[start:end]
        block = block.reshape(end - start, -1)
        root = _root(name, block, scale)
        if (error := _error(block, root)) is None:
            error, missed = 0 * root, max(missed, float(_sizes(_residual(block, root)).max()))
        roots.append(Enclosure(root, error))
    back = np.argsort(order)
    caveat = (
        f"{name} is singular or ill conditioned, so the claims are about a semidefinite weight "
        f"whose entries differ from it by less than {2 * missed:.0e}."
    )
    return Factor(_block_diagonal(roots)[back][:, back], (caveat,) * bool(missed))


def _root(name: str, block: Array, scale: float) -> Array:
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
    return (vectors * np.sqrt(values)) @ vectors.T * units


def _error(block: Array, root: Array) -> Array | None:
    """How far each entry is from that of an exact root. None if no small bound is found.

    With ``block = C'(I + M) C``, one exact root is ``sqrt(I + M) C``, and the norm of
    ``sqrt(I + M) - I`` is at most that of M.
    """
    if block.size == 1:
        return _error_of_number(block.item(), root.item())
    try:
        inverse = Enclosure.exact(np.linalg.inv(root))
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        # The norm of M is at most this, over the square of one less `missed`.
        moved = np.linalg.norm(_sizes(inverse.T @ _residual(block, root) @ inverse))
        product = Enclosure.exact(root) @ inverse
        missed = np.linalg.norm(_sizes(product - Enclosure.exact(np.eye(len(root)))))
    if not (missed < 0.25 and moved * len(root) < _MOST_ERROR):
        return None
    return np.tile(2 * moved * np.linalg.norm(root, axis=0), (len(root), 1))


def _error_of_number(weight: float, root: float) -> Array | None:
    if weight < 0:
        return None
    # The square of a number with 26 bits is exact, and any other square root is rounded correctly.
    exact = root * root == weight and (math.frexp(root)[0] * 2**26).is_integer()
    return np.array([[0.0 if exact else abs(root - math.sqrt(weight)) + EPSILON * root]])


def _residual(block: Array, root: Array) -> Enclosure:
    """It covers the rounding of the weight's symmetric part too."""
    exact = Enclosure.exact(root)
    return Enclosure(block, EPSILON * abs(block)) - exact.T @ exact


def _sizes(enclosure: Enclosure) -> Array:
    return SUMS * (abs(enclosure.value) + enclosure.error)


def _block_diagonal(blocks: list[Enclosure]) -> Enclosure:
    parts = [each.value for each in blocks], [each.error for each in blocks]
    value, error = (sparse.csr_array(sparse.block_diag(each, format="csr")) for each in parts)
    error.eliminate_zeros()
    return Enclosure(value, error)


def _lost_in_decimals(block: Array) -> float:
    """How far an eigenvalue may have moved, if the entries were rounded to 3 decimals or more."""
    if np.diag(block).min() >= 0:  # Rounding changes no sign.
        for decimals in range(3, 9):
            if np.allclose(block, block.round(decimals), rtol=1e-14, atol=0):
                return min(len(block) * 0.5 * 10.0**-decimals, _PRINTED * largest_entry(block))
    return 0.0
