"""The mode that limits a loop's damping, in an engineer's words. It is measured, not proved."""

import numpy as np
from scipy import linalg

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.measurement.damping import counted_ratios
from sparsyn.analysis.response import oscillation
from sparsyn.model.matrices import Array, dense
from sparsyn.model.names import Names, listed_states
from sparsyn.model.problem import Problem


def limiting_mode(problem: Problem, K: Array, states: int, names: Names | None) -> str | None:
    """The outermost pole if the loop is unstable, and otherwise the least damped that counts.

    None if no pole that counts oscillates. The first `states` are the user's plant's, and have
    these `names`.
    """
    loops = (dense(close_loop(plant, K).A) for plant in problem.vertices)
    found = [
        (poles, abs(left * right))
        for poles, left, right in (linalg.eig(A, left=True) for A in loops)
    ]
    poles, shares = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    reach, dt = abs(poles) - 1 if problem.first.discrete else poles.real, float(problem.first.dt)
    worst = int(reach.argmax() if reach.max() >= 0 else counted_ratios(problem, poles).argmin())
    if reach.max() < 0 and counted_ratios(problem, poles)[worst] >= 1:
        return None
    pole, share = complex(poles[worst]), shares[:, worst]
    taking_part = np.argsort(-share)[: np.count_nonzero(share >= 0.3 * share.max())]
    own = taking_part[taking_part < states]
    homes = [listed_states(names or Names(), own)] if len(own) else []
    homes += ["the controller or a delay"] * (len(own) < len(taking_part))
    mode = (
        f"the mode {oscillation(pole, dt)}"
        if pole.imag or reach[worst] < 0
        else f"the real pole at {pole.real:+.4g}"
    )
    if reach[worst] >= 0:
        opened = np.linalg.eigvals(dense(problem.first.A)[:states, :states])
        if abs((before := opened[abs(opened - pole).argmin()]) - pole) < 0.5 * abs(pole - bool(dt)):
            mode += f" ({before.real:+.3g} with no controller)" * (not pole.imag)
    return f"{mode}, in {', and in '.join(homes)}"
