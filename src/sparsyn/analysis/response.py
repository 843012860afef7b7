"""A loop's frequency response, and the frequencies at which it crosses a level.

In discrete time the frequency w stands for the point ``(1 + jw) / (1 - jw)`` of the unit circle,
so that both time domains are searched from zero to infinity.
"""

import math
from collections.abc import Sequence

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array


def boundary_points(frequencies: Array, discrete: bool) -> Array:
    """The values of s, or of z, at finite frequencies."""
    s = 1j * frequencies
    return (1 + s) / (1 - s) if discrete else s


def continuous_poles(poles: Array, discrete: bool) -> Array:
    """Stable poles, placed against the axis of frequencies."""
    return (poles - 1) / (poles + 1) if discrete else poles


def resonances(
    poles: Array, most: int, offsets: Sequence[float] = (0,), least_ratio: float = 1.0
) -> Array:
    """Frequencies at the `most` sharpest peaks, and at `offsets` from each, in half-widths.

    A pole gives a peak if its imaginary part is over `least_ratio` times its real part.
    """
    ringing = poles[poles.imag > least_ratio * np.abs(poles.real)]
    ringing = ringing[np.argsort(np.abs(ringing.real) / ringing.imag)[:most]]
    return (ringing.imag + np.outer(offsets, ringing.real)).ravel()


def summits(values: Array) -> Array:
    """The indices of a sweep's local maxima, the highest first. Its two ends do not count."""
    found = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    return found[np.argsort(-values[found])]


def damping_ratios(poles: Array, discrete: bool) -> Array:
    """``-Re(s) / |s|``, where a sampled pole's s is its logarithm. It is 0 for s = 0."""
    s = np.log(np.where(poles == 0, 1e-300, poles) + 0j) if discrete else poles
    return -s.real / np.where(s == 0, 1, np.abs(s))


def oscillation(pole: complex, dt: float) -> str:
    """A pole's frequency and damping, in words."""
    s = np.log(pole + 1e-300j) / dt if dt else pole
    ratio = float(damping_ratios(np.array(pole), bool(dt)))
    return f"at {abs(s):.4g} rad/s ({abs(s) / math.tau:.3g} Hz) with a damping ratio of {ratio:.4g}"


def continuous_equivalent(loop: Loop) -> Loop:
    """A continuous-time loop with the same response as a stable one, by Cayley's transform."""
    if not loop.discrete:
        return loop
    eye, root = np.eye(len(loop.A)), math.sqrt(2)
    inverse = np.linalg.inv(loop.A + eye)
    B = inverse @ loop.B
    A = (loop.A - eye) @ inverse
    return Loop(A, root * B, root * loop.C @ inverse, loop.D - loop.C @ B, False)


def largest_singular_values(matrices: Array) -> Array:
    """One for each matrix of a stack."""
    rows, columns = matrices.shape[-2:]
    if min(rows, columns) == 1:
        return np.sqrt(np.square(np.abs(matrices)).sum(axis=(-2, -1)))
    adjoints = matrices.conj().swapaxes(-2, -1)
    grams = matrices @ adjoints if rows < columns else adjoints @ matrices
    return np.sqrt(np.abs(np.linalg.eigvalsh(grams)[..., -1]))


def state_responses(loop: Loop, frequencies: Array) -> Array:
    """``(sI - A)^-1 B`` by elimination, which stays accurate however the poles cluster."""
    points = boundary_points(frequencies, loop.discrete)
    return np.linalg.solve(points[:, None, None] * np.eye(len(loop.A)) - loop.A, loop.B[None])


def gains(loop: Loop, frequencies: Array) -> Array:
    """The response's largest singular value at each frequency."""
    batches = 1 + len(frequencies) * (len(loop.A) + max(loop.D.shape)) ** 2 // 1_000_000
    states = (state_responses(loop, batch) for batch in np.array_split(frequencies, batches))
    return np.concatenate([largest_singular_values(loop.C @ X + loop.D) for X in states])


def gains_at_ends(loop: Loop) -> Array:
    """The largest singular values at rest, and of the feedthrough. The loop need not be stable."""
    at_rest = gains(loop, np.zeros(1))
    return np.append(at_rest, 0.0 if loop.discrete else largest_singular_values(loop.D[None]))


def probes_above(loop: Loop, level: float) -> Array:
    """Frequencies that include one from each band in which the gain exceeds `level`.

    The bands end at the imaginary eigenvalues of a Hamiltonian matrix. Rounding moves those off
    the axis, so every eigenvalue near it is taken: a needless probe does no harm.
    """
    loop = continuous_equivalent(loop)
    C, D = loop.C / level, loop.D / level
    try:
        weighted = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, loop.B.T]))
        from_state, from_costate = np.hsplit(weighted, 2)
        A = loop.A + loop.B @ from_state
        hamiltonian = np.block([[A, loop.B @ from_costate], [-C.T @ (C + D @ from_state), -A.T]])
        roots = np.linalg.eigvals(hamiltonian)
    except np.linalg.LinAlgError:
        return np.zeros(0)
    near = np.abs(roots.real) <= 1e-3 * np.abs(roots) + 1e-12 * np.abs(roots).max()
    ends = np.unique(np.abs(roots[near].imag))
    return np.concatenate([ends[:1] / 2, np.sqrt(ends[1:] * ends[:-1])])
