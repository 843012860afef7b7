"""What to say where the optimum needs an unbounded gain or a pole on the stability boundary."""

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.model.matrices import Matrix, largest_entry
from sparsyn.model.problem import Problem

UNBOUNDED_GAIN = (
    "The optimum seems to need an unbounded gain, so the search stopped where a tenfold larger "
    "one buys less than 0.1%. To choose its size, require an Effort or set max_gain."
)
HELD_BACK = (
    "The goals reward unlimited gain, so the search stopped where the loop is {:g} times as fast "
    "as the plant's fastest pole. To choose the gain, require an Effort, or give it bounds."
)
EXHAUSTED_GAIN = (
    "The optimum seems to need an unbounded gain, so the search stopped before rounding took "
    "over. For a smaller one, weight the inputs, require an Effort or set max_gain."
)
SLOW_POLE = (
    "The optimum seems to need a pole on the stability boundary, so the search stopped where a "
    "tenfold slower one buys less than 0.1%. To ask for a faster one, set decay."
)
CRAWLING_POLE = (
    "The loop has a pole over a thousand times slower than any of the plant's that is not at rest, "
    "so some error dies away very slowly. To ask for a faster one, set decay."
)
EXHAUSTED_POLE = (
    "The optimum seems to need a pole on the stability boundary, so the search stopped before "
    "rounding took over. Weight every state or set decay for a faster one."
)


def gain_ran_away(note: str) -> bool:
    return UNBOUNDED_GAIN in note or EXHAUSTED_GAIN in note


def runaway(problem: Problem, best: Matrix, near: Matrix) -> str:
    """Why the best gain is not worth having over one that is nearly as good, if it is not."""
    if largest_entry(best) > 10 * largest_entry(near):
        return UNBOUNDED_GAIN
    if problem.large:
        return ""

    def margin(K: Matrix) -> float:
        loops = (close_loop(plant, K).densified() for plant in problem.vertices)
        return float(problem.first.discrete) - max(map(stability_measure, loops))

    return SLOW_POLE if 10 * margin(best) < margin(near) else ""
