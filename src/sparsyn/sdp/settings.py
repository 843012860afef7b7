"""The solvers' tuning. No claim rests on it: a poor value can only lose a solution or a proof."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DenseSettings:
    largest_batched: int = 16  # Larger cones are cheaper in low-rank form.
    strip: int = 96  # Atoms are paired this many at a time, so that the work stays in the cache.
    shifts: tuple[float, ...] = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6)  # The least that lets it factor.
    most_iterations: int = 100  # Several times what a run that converges takes.
    short_step: float = 0.97  # A step that leaves this much of the gap has made no progress,
    most_short_steps: int = 5  # and this many in a row are a stall.
    to_boundary: float = 0.9  # A longer step would spoil the centring of the next.
    dual_residual: float = 1e-6  # With more of it left, the gap is no bound on the cost.
    first_refutation: float = 1e-7  # At a wider gap the dual's zero rows do not yet show.
    next_refutation: float = 1e-3  # A try is dear, so the gap must shrink this much in between.


@dataclass(frozen=True)
class ConicSettings:
    rough: float = 1e-4  # From this tolerance up, a single call with a margin serves.
    back_off: float = 1e-2  # Re-centring this share above the optimal cost gives a clear margin.
    accuracy: float = 1e-4  # Mixing with an interior point comes no nearer to the optimum.
    work_always_allowed: float = 1e5  # In microseconds an iteration: too little to save on.
    work_for_each_row: float = 100.0  # Work that is linear in the order is always affordable.
    price_of_exactness: float = 4.0  # Patches lose solutions, so must be this much cheaper.


@dataclass(frozen=True)
class ProofSettings:
    negligible: tuple[float, ...] = (1e-4, 1e-7, 1e-2, 1e-10)  # Where Z's zero rows may begin.
    most_rounds: int = 20  # Each zero can force another, and a long chain is slow to follow.
    most_equations: int = 2000  # A variable in more is held still, or the Gram matrix is full.


DENSE, CONIC, PROOF = DenseSettings(), ConicSettings(), ProofSettings()
