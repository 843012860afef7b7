"""This engine's tuning. Work is counted, not timed, so every machine gives the same result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SparseLmiSettings:
    linked_states: int = 8  # P links a node to about this many states, which keeps cones small,
    fewest_links: int = 4  # but to no fewer nodes than a lattice does.
    rough_gap: float = 1e-2  # Enough for a start or a repair, since more steps follow.
    within_limits: float = 0.95  # A start must lie strictly inside max_gain.
    least_gain: float = 0.1  # A step from a zero gain is sized as if it moved a pole this far.
    # Repair
    dampings: tuple[float, ...] = (0.25, 0.25, 0.5, 0.5, 0.5)  # In all they can treble a gain.
    states_in_a_repair: int = 3000  # Fewer would pay too often for setting up an LMI.
    most_rounds: int = 40  # A backstop, for a repair that keeps gaining a little.
    most_idle_rounds: int = 8  # By then each radius, step length and set of links has been tried.
    largest_radius: int = 3  # Moving entries more links from a violation makes a step global.
    buffer: int = 2  # An entry of P reaches rows two links away, which must be constrained too.
    first_margin: float = 0.02  # Small beside the scaled plant's rates, large beside rounding.
    margin_cut: int = 3  # For each idle round: slow modes have no large margin to give.
    enough_margin: float = 1e-2  # A rough solve reaches only a share of the margin aimed for.
    repair_region: tuple[float, float] = (0.2, 10.0)  # P stays definite, and may change much.
    step_lengths: tuple[float, float] = (1.0, 4.0)  # They take turns, as either can get stuck.
    # Steps on a norm
    gap: float = 1e-3  # Below the least progress, so that the solver's error does not pass for it.
    least_progress: float = 2e-3  # A smaller fall of the bound is not worth another solve.
    norm_region: tuple[float, float] = (0.05, 3.0)  # Limits P's change where the bound does not.
    entries_in_all_steps: int = 50_000  # Divided by P's entries, this is the budget of steps.
    most_steps: int = 10  # Most of the fall comes early. A budget of twice this tries all starts.
    near_best: float = 1.02  # Of designs this near the best, start from the one of least gain.


SETTINGS = SparseLmiSettings()
