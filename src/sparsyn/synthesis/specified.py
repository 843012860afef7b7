"""Design a controller with states, or to a specification."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.analysis.modes.fixed import FixedMode, fixed_mode
from sparsyn.analysis.modes.obstacles import explained
from sparsyn.check.verdict import FEEDTHROUGH, Passed
from sparsyn.descent.space import gain_space
from sparsyn.engine.proposal import Method, Run
from sparsyn.methods import Descent
from sparsyn.model.controllers import PI, PID, Dynamic
from sparsyn.model.errors import UnsuitableMethodError, either
from sparsyn.model.goals import Damping, Norm
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification
from sparsyn.results.design import Design, Status, Unsolved
from sparsyn.synthesis.controllers.propose import propose_controllers
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.threads import blas_threads

_MOST_TIGHTENINGS = 3


def solve_specified(
    specification: Specification, method: Method | None, run: Run, started: float
) -> Design:
    if not (method is None or isinstance(method, Descent)):
        raise UnsuitableMethodError(
            f"method '{method.name}' designs a static gain for one norm. It cannot take "
            "controller, goals, require, link_failures or link_delay; "
            "expected 'auto' or 'descent'."
        )
    problem, nearest = specification.problem, None

    def unsolved(verdict: Unsolved, reason: str) -> Design:
        seconds = time.monotonic() - started
        return Design(problem, verdict, Descent.name, reason, seconds, None, specification)

    with blas_threads(problem):
        if (mode := proof_of_impossibility(specification)) is not None:
            return unsolved(Unsolved(Status.IMPOSSIBLE, mode.pole), mode.reason)
        if (reason := _infinite_h2(specification)) is not None:
            return unsolved(Unsolved(Status.NOT_FOUND), reason)
        aim: Specification | None = specification
        for _ in range(_MOST_TIGHTENINGS + 1):
            if aim is None:
                break
            first = None
            for controller, note in propose_controllers(aim, run):
                review = Review(specification, controller, run)
                if isinstance(review.verdict, Passed):
                    design = review.design(Descent.name, note, 0.0)
                    return replace(design, seconds=time.monotonic() - started)
                first = first or review
                nearest = review if nearest is None or review.miss < nearest.miss else nearest
                if run.remaining < -0.3:
                    break
            aim = None if first is None or run.expired else _tightened(aim, first)
        advice = _advice(specification, run)
        if nearest is None:
            # Only a static gain is pinned to zero by the feedthrough that H2 forbids.
            static = specification.form is None and specification.named_objective
            diagnosed = problem if static else problem.stabilization()
            return unsolved(Unsolved(Status.NOT_FOUND), explained(diagnosed, advice))
        return nearest.design(
            Descent.name, f"That is the nearest miss. {advice}", time.monotonic() - started
        )


def _infinite_h2(specification: Specification) -> str | None:
    """Why no controller of this form has a finite H2 norm. Its states cannot change that."""
    fewest = np.zeros_like(specification.most_states)
    problem = specification.static(specification.template(fewest))
    if gain_space(problem) is not None:
        return None
    return (
        f"Under every allowed controller {FEEDTHROUGH}. "
        "Filter the disturbance, or use an H-infinity norm."
    )


def _tightened(aim: Specification, review: Review) -> Specification | None:
    """Lower limits to search under, if only a polytope's certificates fall short of the real ones.

    The search sees the vertices alone, and a certificate must cover the plants between them.
    """
    goals, count = list(aim.requirements), len(aim.objectives)
    for case, result in zip(review.cases, review.results, strict=False):
        if result.met or case.goal is None or case.goal < count:
            continue
        goal, reached, limit = goals[case.goal - count], result.achieved, case.limit
        if reached is None or limit is None or (reached > limit) != isinstance(goal, Damping):
            return None
        if isinstance(goal, Damping):
            goals[case.goal - count] = replace(
                goal, ratio=max(goal.ratio, reached + (1 - reached) / 4 - 1e-3)
            )
        elif isinstance(goal, Norm) and goal.below is not None:
            below = reached * (limit / (result.bound or 1.2 * limit)) ** 1.1
            goals[case.goal - count] = replace(goal, below=min(goal.below, below))
    return None if goals == list(aim.requirements) else replace(aim, requirements=tuple(goals))


def _advice(specification: Specification, run: Run) -> str:
    if run.expired:
        return "The search ran out of time. Try a longer time_limit."
    problem, form = specification.problem, specification.form
    eased = {
        "looser limits": any(map(specification.limit_of, range(len(specification.goals)))),
        "a controller with more states": specification.most_states.max() < problem.first.n_states,
        "a controller that need not be stable": isinstance(form, Dynamic) and form.stable,
        "more links": not problem.structure.unrestricted,
        "a lower decay": bool(problem.decay),
        "a larger max_gain": problem.gain_limits is not None,
        "another seed": True,
    }
    return f"A local search found no controller that meets the problem. Try {either(eased)}."


def proof_of_impossibility(specification: Specification) -> FixedMode | None:
    """A mode that no controller moves: on some goal's plant, without some link, or under a PI."""
    for problem, setting in _settings(specification):
        if (mode := fixed_mode(problem)) is not None:
            reason = setting + mode.reason.replace("The", "the", bool(setting))
            return replace(mode, reason=reason)
    if isinstance(specification.form, PI | PID):
        # The derivative term is zero at rest, so a PID keeps any integrator that a PI cannot move.
        integral = Specification(replace(specification.problem.stabilization(), decay=0.0), PI())
        mode, rest = (
            fixed_mode(integral.static(integral.template())),
            specification.problem.first.discrete,
        )
        if mode is not None and mode.pole == rest:
            return FixedMode(
                mode.pole,
                f"An integrator's pole at {rest:d} cannot be moved: at rest, the inputs do not act "
                "independently on what their agents measure. The plant has a zero there, or two "
                "agents integrate one signal. Measure something else, or use Dynamic(order).",
            )
    return None


def _settings(specification: Specification) -> Iterator[tuple[Problem, str]]:
    base, links = specification.problem.stabilization(), specification.communication
    plants = {id(base.plant): (base, "")}
    for goal in specification.goals:
        if goal.plant is not None:
            other = replace(base, plant=goal.plant, decay=0.0)
            plants.setdefault(id(goal.plant), (other, f"On the plant of {goal!r}, "))
    yield from plants.values()
    for lost in [] if links is None else links.losses[1:]:
        assert links is not None
        remaining = replace(base, structure=links.remaining(lost), gain_limits=None)
        yield remaining, f"Without {links.described(lost)}, "
