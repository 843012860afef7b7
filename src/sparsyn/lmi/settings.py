"""This engine's tuning. No claim rests on it: a poor value can only lose a design."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # One LMI
    h2_tolerance: float = 1e-8  # H2 must match Riccati's six digits.
    tolerance: float = 1e-6  # H-infinity optima are singular, and are backed off from.
    rescalings: int = 5  # A last search for a first point must cross many decades.
    most_folded: int = 16  # A column of W with more entries would fill in W W'.
    least_span: float = 1e3  # Units that differ by less from state to state hide no solution.
    side_time: float = 0.3  # A start or a rebalancing leaves most of the time to the search.
    ridge: float = 1e-6  # Stops large moves of Y's shares that change next to nothing.
    most_local_modes: int = 5  # The most unstable blocks are the easiest to prove so.
    alphas: tuple[float, ...] = (1.0, 0.1, 10.0, 1e-2, 1e-3, 0.0)  # The plant's own time first.
    alpha_factors: tuple[float, ...] = (10**0.5, 10**0.25)  # Two bisections of a decade.
    # Tangent steps
    most_lifted_entries: int = 3000  # With more unknowns in Q, copies cost more than they give.
    trust_region: tuple[float, float] = (0.1, 3.0)  # The tangent is poor far from Q0.
    tangent_weight: float = 100.0  # r, in the plant's rates: large enough to stand for infinity.
    rough_gap: float = 1e-2  # Enough for a solution that is only a start or a guess.
    most_tangent_steps: int = 12  # A backstop, since slow progress ends them too.
    tangent_progress: float = 0.9  # A violation that falls more slowly will not reach zero.
    # Local search in P and K. A stage: the share of the cost given up to centre, and its steps.
    trial: tuple[float, int] = (0.3, 80)  # Long enough to rank the starts.
    long_step: tuple[float, int] = (0.7, 200)  # Far from the boundary the steps are long.
    short_step: tuple[float, int] = (
        0.03,
        200,
    )  # A narrow gap keeps what has been won, and converges.
    most_rounds: int = 6  # Room for both stages, and for raising the limit on the gain.
    few_corners: int = 8  # A polytope with more makes each step dear, and gets a shorter search.
    full_work: float = 4e4  # Past this many unknowns squared, times corners, steps are cut.
    trial_gain: float = 3.0  # A start's gain may grow this much, so that trials stay moderate.
    final_gain: float = 1.5  # The best one's may grow less, until that proves worthwhile.
    lyapunov_growth: float = 100.0  # Unbounded, P would be pushed outward by the barrier for ever.
    feasibility_steps: int = 300  # Without a feasible pair there is no design, so it gets the most.
    feasibility_gain: float = 100.0  # A gain that does not stabilize says little about the size.
    feasibility_margin: float = 1e-2  # A decay of x'Px that leaves the next stage room.


SETTINGS = Settings()
