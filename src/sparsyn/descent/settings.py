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
    crawling: float = 1e-3  # A pole this much slower than all of the plant's is worth a word.
    zero_norm: float = 1e-12  # A smaller norm is rounding.
    # Multiples of the weight, and the share of the first descent under each. Once a descent has a
    # high gain, or a pole at the limit, it can only creep; heavy penalties put that off.
    continuation: tuple[tuple[int, float], ...] = ((400, 0.25), (40, 0.2))
    unready: float = 0.02  # A stage whose bursts still gain this much may take twice its share.
    most_direct_gain: float = 0.9  # Of Dyu K. From 1 up, any small delay makes the loop unstable,
    direct_gain_price: float = 5  # so a gain past it must be this much better, in log(norm).
    fastest_loop: float = 100  # Times the plant's fastest pole. No model is true much further.
    relaxation: float = 30  # The last steps divide the weight by this, to see what it cost.

    # Quasi-Newton steps
    armijo: float = 1e-4  # The textbook share of the predicted decrease.
    wolfe: float = 0.9  # The textbook curvature condition for BFGS.
    line_search_trials: int = 20  # Enough to shorten a step to rounding.
    regrowth: float = 3  # A first trial is at most this much longer than the last step taken.
    least_promise: float = 2e-4  # Of the tolerance. A fresh metric can be that far too timid.
    window: int = 8  # One step can stall at a kink, so convergence is judged over this many.
    active_share: float = 0.5  # A piece below this share of the norm seldom overtakes in a step.
    most_dense_entries: int = 1500  # With more free entries, a dense Hessian is too dear.
    memory: int = 20  # Pairs kept by L-BFGS; few, since the Gramians give most of the curvature.

    # Peaks of the frequency response
    worst_condition: float = 1e7  # Worse eigenvectors would leave under half of the digits.
    most_cancellation: float = 1e8  # So would sums over the modes that cancel further.
    wide_response: int = 12  # From this many channels, LAPACK's work outweighs a loop in Python.
    most_residues: int = 5000  # Entries of them all. More take longer to form than they save.
    lowest_peak: float = 0.4  # Of the norm. Refining a lower sample seldom makes it a piece.
    most_peaks: int = 8  # Bounds the cost of refining a response with many ripples.
    most_refinements: int = 8  # Each gains digits, so more would only follow rounding.
    most_singular_values: int = 6  # Bounds the size of a step's quadratic program.
    peak_accuracy: float = 1e-8  # Far below every tolerance on the norm.
    accuracy_share: float = 1e-2  # A trial step needs its peaks to this share of what it promises,
    rough_accuracy: float = 1e-4  # or at most this, which keeps the gradients true.
    lower_accuracy: float = 1e-2  # More for a lower peak, by the square of its distance.
    near_peak: float = 0.8  # An optimal response is flat, so samples this high may peak next.
    level_set_gap: float = 1e-5  # A peak missed by less does not change the search.

    # Stabilization
    most_stages: int = 60  # Ends a homotopy that only creeps.
    starts_before_doubt: int = 4  # Once these have failed, a fixed mode is worth looking for.
    first_gap: float = 0.1  # A small first shift past the poles stays near a good start.
    gap_kept: float = 0.3  # Of each stage's margin, so that the next stage starts stable.
    undecided_margin: float = 1e-7  # In doubles, a pole this near the limit may be on either side.
    fast_sampling: float = 1e-2  # With every pole this near 1, a sampled plant acts as continuous.

    most_states_for_gramians: int = 150  # Past it, poles are moved by their own derivatives.

    # A soft minimum of the damping ratios
    sharpnesses: tuple[float, ...] = (10, 60)  # Modes within 0.02 of the least count; then 0.003.
    soft_share: float = 0.6  # Of a whole descent, for each sharpness.
    soft_tolerance: float = 3e-4  # The descent that follows finds the last digits.

    # Stand-ins for large plants, where only poles count
    least_states_to_reduce: int = 250  # Below this, the poles are found quickly enough.
    kept_damping: float = 0.3  # A mode with less is kept as it is.
    least_hankel_value: float = 1e-4  # Of the largest, or of 10 if slow modes make that larger.
    most_share_kept: float = 0.8  # Of the states. A larger stand-in saves under half of the time.
    most_stand_ins: int = 3  # The second is nearly always right. After these, the plant is used.
    most_loss_by_reduction: float = 1e-2  # That is 0.002 of damping ratio.

    # Multistart
    burst: int = 25  # Evaluations between level-set tests, which cost several each.
    tolerance: float = 3e-5  # For the best descent. At a kink, more digits are dear.
    h2_tolerance: float = 1e-7  # For its last steps on a smooth cost, where they are cheap.
    fast: float = 5e-3  # A burst that gains this much is a better bet than another start.
    rival_burst: int = 10  # Other starts are judged more often,
    rival_tolerance: float = 3e-3  # and only until they can be ranked.
    few_unknowns: int = 3  # A form's guesses cover so few, if the best two end at one minimum.
    patience: int = 6  # One is dropped unless this many bursts like its last would win,
    same_gain: float = 0.2  # or once it is this near to the best gain, relatively.
    same_minimum: float = 1e-3  # Closer values are one minimum, found twice.
    small_loss: float = 5e-3  # Added cases that raise log(norm) by more prompt new starts.
    h2_failures: int = 4  # Starts in a row that find nothing lower. H2 has few local minima.
    hinf_failures: int = 8  # H-infinity has many.
    input_prices: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-4)  # Each about a tenfold gain.
    gamma_share: float = 0.98  # A certificate needs some slack below gamma.

    # Specifications
    first_price: float = 4  # Of a broken limit. Most multipliers of log(norm) are smaller.
    price_growth: float = 5  # A price far above the multipliers makes steps short.
    most_price: float = 2000  # Limits that this cannot enforce are sought on their own.
    limit_tolerance: float = 3e-6  # Steps along a limit are short, and still add up.
    most_rounds: int = 12  # Of restarting, or raising the price.
    cases_at_a_time: int = 6  # Lost links taken in at once: each round has a cost of its own.
    effort_with_limits: float = 2  # Kinks at the limits take more steps than one norm does.

    # Work, priced in about milliseconds
    stabilizing_evaluations: float = 1200  # At unit price. Hard plants need many starts.
    norm_evaluations: float = 650  # At unit price. Most small plants converge sooner.
    least_evaluations: float = 180  # What a dear plant still needs, if `most_work` allows.
    most_work: float = 180_000  # About three minutes.
    least_states_to_spread: int = 40  # A smaller loop is read sooner than it is sent to a worker.
    overtime: float = 3  # Times the last steps' share, for a descent that still gains.
    # Each multiple of a price adds `tolerance` to what steps must gain, up to a limit.
    coarse_hinf: tuple[float, float] = (2, 4e-4)  # Slow progress at a kink goes on for long.
    coarse_h2: tuple[float, float] = (6, 2e-3)  # On a smooth cost it means that the end is near.
    coarse_damping: tuple[float, float] = (2, 3e-3)  # That is 0.0006 of damping ratio.
    h2_starts_work: float = 200  # Other starts seldom lower an H2 norm, so they must be cheap.
    hinf_starts_work: float = 2000  # On a dear plant, one descent is all that users can wait for.
    hinf_starts_share: float = 0.4  # A lower minimum is mostly found by the first few.
    guesses_work: float = 1000  # Most of a form's guesses are ruled out by their poles alone.
    centring_work: float = 1000  # A dear plant is better served by descent on its own norm.
    riccati_evaluations: float = 10  # The price of a Riccati equation, which cannot be cut short.
    grace_seconds: float = 0.3  # The check may overrun a deadline by this, rather than be lost.


SETTINGS = Settings()
