"""This engine's tuning. No claim rests on it: a poor value can only lose a design."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LmiSettings:
    # One LMI
    h2_tolerance: float = 1e-8  # H2 must match Riccati's six digits.
    tolerance: float = 1e-6  # H-infinity optima are singular, and are backed off from.
    rescalings: int = 5  # A last search for a first point must cross many decades.
    most_folded: int = 16  # A column of W with more entries would fill in W W'.
    least_span: float = 1e3  # Units that differ by less from state to state hide no solution.
    side_time: float = 0.3  # A start or a rebalancing leaves most of the time to the search.
    ridge: float = 1e-6  # Stops large moves of Y's shares that change next to nothing.
    rho_margin: float = 1.5  # Over the least rho that would do: a clear margin, a modest gain.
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
    # Local search in P and K. A gap is the share of the bound's square that a centre may give up.
    few_corners: int = 8  # With more, the search begins on some of them alone.
    some_corners: int = 2
    most_states_for_peaks: int = 24  # Over all corners. Past it, H2's gain is as good a start.
    widest_gap: float = 0.5  # For a held gain. At one, the barriers would outweigh the cost.
    hinf_gap: float = 0.1  # The first one. Far from the boundary the steps are long.
    h2_gap: float = 0.03  # Every slack costs H2 norm, and a wider gap forgets the start.
    gap_cut: float = 0.2  # Mild, so that a few Newton steps reach the next centre.
    narrow_gap: float = 0.01  # Above it, the search resumes under a higher limit on the gain.
    deciding_gap: float = 2e-3  # Narrow enough to tell whether that was worthwhile.
    least_gap: float = 1e-9  # For a first point. Rounding decides the slacks of a smaller one.
    coarse_tolerance: float = 5e-5  # What a narrower gap must gain, at `full_work`.
    zero_level: float = 1e-24  # A bound with a smaller square is rounding.
    stage_steps: int = 50  # For each gap. Slower progress is left to the next, or to a repeat.
    trial_stages: int = 12  # A modest gain can start a hundred times behind, and still win.
    patience: int = 8  # A trial ends unless this many stages like its last would win.
    fast: float = 0.03  # A gap is repeated if it gained this share of itself,
    least_repeated: float = 10.0  # and this many times what a narrower one must gain.
    most_repeats: int = 12  # In all. A search from a high gain could creep for ever.
    full_work: float = 4e4  # Past this many entries squared, times corners, steps are cut,
    least_share: float = 0.6  # down to this share.
    trial_gain: float = 3.0  # A start's gain may grow this much, so that trials stay moderate.
    final_gain: float = 1.5  # The best one's may grow less, until that proves worthwhile.
    binding: float = 0.7  # An entry at this share of its limit is held back by the barrier.
    most_raises: int = 3  # Of that limit, each tenfold.
    lyapunov_growth: float = 100.0  # Unbounded, P would be pushed outward by the barrier for ever.
    feasibility_steps: int = 90  # For each gap. Without a feasible pair there is no design.
    most_unsettled: int = 4  # Gaps whose centre was not reached, before that search is given up.
    hopeless: float = 2.0  # Gaps of violation left at a centre. One would do if it were exact.
    feasibility_gains: tuple[float, ...] = (5.0, 100.0)  # Its growth. A modest gain starts best.
    feasibility_margin: float = 1e-2  # A decay of x'Px that leaves the next stage room.
    pulled_back: float = 0.9  # A start past max_gain moves this far inside, clear of the barrier.
    # Its Newton steps
    centred: float = 0.5  # At this decrement, squared, more centring gains little.
    least_decrease: float = 1e-6  # The line search cannot see a smaller fall of the barrier.
    armijo: float = 0.1  # Lenient, because the products make Newton's model rough.
    backtrack: float = 0.5  # Gentle, because a trial costs far less than a step.
    most_backtracks: int = 40  # By then the step is too short to matter.
    extend: float = 0.6  # An exact model gains half of what its slope says. More, and it is damped.
    shift: float = 1e-13  # On the Hessian's diagonal, to cover its rounding.
    metric_shift: float = 1e-10  # The same for the damping, which must be definite.
    least_damping: float = 1e-2  # Less is nothing beside the barrier of P, which counts for one.
    damping_rise: float = 3.0  # Small, since the least damping that will do gives the best step.
    damping_fall: float = 2.0  # After a step that was not cut below `good_length`.
    good_length: float = 0.2
    most_dampings: int = 60  # Their rises span the range of doubles' digits twice.
    inverse_iterations: int = 8  # Any direction of negative curvature will do.
    gain_weight: float = 2.0  # Of K's change beside P's. Tenfold either way is slower.


SETTINGS = LmiSettings()
