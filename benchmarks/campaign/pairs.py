"""A problem, and an easier one: with looser limits, a higher order or a wider structure.

The first's controller serves the second, so it is a planted solution that the search should match.
"""

from dataclasses import replace

import numpy as np

from benchmarks.campaign import specified
from benchmarks.campaign.plants import pick
from sparsyn import PI, PID, Dynamic
from sparsyn.goals import Damping

# By more than this share, the easier problem's norm counts as worse.
_WORSE = 1.02


def draw(seed):
    """The problem, and the easier one."""
    rng = np.random.default_rng([seed, 4])
    while True:
        case = specified.draw(int(rng.integers(10**9)))
        case.options.pop("time_limit", None)
        change = pick(rng, _looser_limits, _higher_order, _wider_structure)
        if changes := change(case):
            story = f"{change.__name__.replace('_', ' ').strip()}: {case.labels.get('story', '')}"
            labels = case.labels | {"family": "pairs", "story": story}
            return case, replace(case, labels=labels, **changes)


def _looser_limits(case):
    factors = {"gamma": 2, "max_gain": 10, "decay": 0.5}
    looser = {name: case.options[name] * factors[name] for name in factors.keys() & case.options}
    if goals := case.options.get("require"):
        looser["require"] = [
            Damping(each.ratio / 2)
            if isinstance(each, Damping)
            else replace(each, below=2 * each.below)
            for each in goals
        ]
    return looser and {"options": case.options | looser}


def _higher_order(case):
    form = case.options["controller"]
    if isinstance(form, Dynamic):
        form = replace(form, order=form.order + 1)
    elif isinstance(form, PI):
        form = PID()
    elif form is None and case.basis is None:
        form = Dynamic(1)
    else:
        return None
    return {"options": case.options | {"controller": form}}


def _wider_structure(case):
    """One agent would share its states, where each had its own, so a `Dynamic` is left out."""
    networked = {"link_failures", "link_delay"} & set(case.options)
    if networked or case.mask.all() or isinstance(case.options["controller"], Dynamic):
        return None
    return {"structure": None, "mask": np.ones_like(case.mask), "basis": None}


def compared(first, second):
    """The second design's faults in the light of the first, and what it lost, if anything."""
    if not first.solved:
        return [], ""
    if second.status == "impossible":
        return [("impossible", "though a harder problem was solved")], ""
    if not second.solved or first.objective == "stabilize":
        return [], ""
    if (second.lower_bound or 0) > first.certificate.bound:
        return [("lower bound", "it is above a norm that a harder problem reached")], ""
    figures = [each.certificate.bound for each in (first, second)]
    if second._problem.gamma is None and figures[1] > _WORSE * figures[0]:
        return [], f"{figures[1] / figures[0]:.3g} times the harder problem's bound"
    return [], ""
