"""Run one random problem and say what, if anything, was wrong."""

import time
import traceback
from dataclasses import dataclass

import sparsyn
from benchmarks.campaign.oracle import faults_of_solved
from benchmarks.campaign.problems import draw


@dataclass
class Verdict:
    seed: int
    method: str
    status: str
    planted: bool
    faults: list
    seconds: float = 0.0
    certified: bool = True


def judge(seed, timed=False):
    case = draw(seed)
    method, planted = case.options["method"], case.planted is not None
    started = time.monotonic()
    try:
        design = sparsyn.synthesize(case.plant(), case.structure, **case.options)
        seconds = time.monotonic() - started
        lower_bound = design.lower_bound
    except Exception:
        return Verdict(seed, method, "crashed", planted, [traceback.format_exc(limit=-3)])
    faults = []
    if design.solved:
        faults += faults_of_solved(case, design.K, design.achieved, design.certificate)
        if (
            lower_bound is not None
            and lower_bound > design.achieved * (1 + 1e-6) + 1e-8 * case.scale
        ):
            faults.append(f"a lower bound {lower_bound:.9g} above the norm {design.achieved:.9g}")
    elif design.status == "impossible" and planted:
        faults.append("impossible, with a planted solution")
    elif design.status == "infeasible" and case.must_be_feasible:
        faults.append("infeasible, with a planted solution")
    limit = case.options.get("time_limit")
    if timed and limit is not None and seconds > limit + max(limit / 5, 1.0):
        faults.append(f"{seconds:.2f} s under a time limit of {limit} s")
    expected = planted if method in ("auto", "descent") else case.must_be_feasible
    certified = not design.solved or design.certificate is not None
    return Verdict(
        seed, method, str(design.status), expected and limit is None, faults, seconds, certified
    )
