"""The values that tune descent. Sizes are in scaled units, and tolerances in log(norm)."""

import math
from dataclasses import dataclass

from sparsyn.engine.proposal import WORTHWHILE


@dataclass(frozen=True)
class Settings:
    # Penalties
    penalty_weight: float = 0.4 * WORTHWHILE / math.log(10)  # A tenfold gain must buy 0.04%.
    ordinary_size: float = 10.0  # A gain or Gramian below this goes nearly unpenalised.
    largest_gain: float = 1e7  # Past this, no gain can be certified.
    least_margin: float = 1e-9  # Nor can a pole that is nearer to the limit.
    zero_norm: float = 1e-12  # A smaller norm is rounding.
    # Multiples of the weight, and the share of the first descent under each. Once a descent has a
    # high gain, or a pole at the limit, it can only creep; heavy penalties put that off.
    continuation: tuple[tuple[int, float], ...] = ((400, 0.35), (40, 0.25))
    relaxation: float = 30  # The last steps divide the weight by this, to see what it cost.

    # Quasi-Newton steps
    armijo: float = 1e-4  # The textbook share of the predicted decrease.
    wolfe: float = 0.9  # The textbook curvature condition for BFGS.
    line_search_trials: int = 20  # Enough to shorten a step to rounding.
    window: int = 10  # One step can stall at a kink, so convergence is judged over this many.
    active_share: float = 0.5  # A piece below this share of the norm seldom overtakes in a step.
    most_dense_entries: int = 1500  # With more free entries, a dense Hessian is too dear.
    memory: int = 20  # Pairs kept by L-BFGS; few, since the Gramians give most of the curvature.

    # Peaks of the frequency response
    worst_condition: float = 1e7  # Worse eigenvectors would leave under half of the digits.
    most_peaks: int = 8  # Bounds the cost of refining a response with many ripples.
    most_singular_values: int = 6  # Bounds the size of a step's quadratic program.
    peak_accuracy: float = 1e-8  # Far below every tolerance on the norm.
    near_peak: float = 0.75  # An optimal response is flat, so samples this high may peak next.
    level_set_gap: float = 1e-5  # A peak missed by less does not change the search.

    # Stabilization
    most_stages: int = 60  # Ends a homotopy that only creeps.
    first_gap: float = 0.1  # A small first shift past the poles stays near a good start.
    gap_kept: float = 0.3  # Of each stage's margin, so that the next stage starts stable.
    undecided_margin: float = 1e-7  # In doubles, a pole this near the limit may be on either side.

    # Multistart
    burst: int = 25  # Evaluations between level-set tests, which cost several each.
    tolerance: float = 3e-5  # Fine enough to rank local minima.
    h2_tolerance: float = 1e-7  # For the last steps. On a smooth cost, digits are cheap.
    hinf_tolerance: float = 3e-6  # At a kink they are not.
    patience: int = 4  # A start is dropped unless this many bursts like its last would win.
    same_minimum: float = 1e-3  # Closer values are one minimum, found twice.
    h2_failures: int = 4  # Starts in a row that find nothing lower. H2 has few local minima.
    hinf_failures: int = 8  # H-infinity has many.
    input_prices: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-4)  # Each about a tenfold gain.
    gamma_share: float = 0.98  # A certificate needs some slack below gamma.

    # Specifications
    limit_margin: float = 2e-4  # Aim this far inside a limit, which leaves a certificate its slack.
    first_price: float = 4  # Of a broken limit. Most multipliers of log(norm) are smaller.
    price_growth: float = 5  # A price far above the multipliers makes steps short.
    most_price: float = 2000  # Limits that this cannot enforce are sought on their own.
    most_rounds: int = 12  # Of restarting, or raising the price.
    cases_at_a_time: int = 6  # Lost links taken in at once: each round has a cost of its own.
    effort_with_limits: float = 2  # Kinks at the limits take more steps than one norm does.

    # Work, priced in about milliseconds
    stabilizing_evaluations: float = 1200  # At unit price. Hard plants need many starts.
    norm_evaluations: float = 900  # At unit price. Most small plants converge sooner.
    least_evaluations: float = 280  # What a dear plant still needs, if `most_work` allows.
    most_work: float = 180_000  # About three minutes.
    h2_starts_work: float = 200  # Other starts seldom lower an H2 norm, so they must be cheap.
    riccati_evaluations: float = 10  # The price of a Riccati equation, which cannot be cut short.
    grace_seconds: float = 0.3  # The check may overrun a deadline by this, rather than be lost.


SETTINGS = Settings()
