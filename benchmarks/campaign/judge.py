"""Run one problem and say what, if anything, was wrong."""

import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path

import sparsyn
from benchmarks.campaign import built, problems, specified
from benchmarks.campaign.named import NAMED
from benchmarks.campaign.oracle import Claims, faults
from benchmarks.campaign.plants import BUILDERS

FAMILIES = ("random", "specified", *BUILDERS)
# Seeds take these in turn, so a fifth of them are random.
_TURNS = (*BUILDERS, "digital", "combined", "combined", *["random"] * 4)


@dataclass
class Verdict:
    """`expected` says that a planted solution is within the method's reach, with time to find it.

    `withheld` maps each figure that the design could have given to whether it was None.
    """

    seed: int | str
    family: str
    method: str
    description: str
    status: str
    expected: bool
    faults: list
    withheld: dict
    seconds: float

    @property
    def missed(self):
        return self.expected and self.status != "solved"


def draw(seed, family=None):
    """The problem of a seed, or the one of that name."""
    if seed in NAMED:
        return NAMED[seed](name=seed)
    family = family or _TURNS[seed % len(_TURNS)]
    if family == "specified":
        return specified.draw(seed)
    return problems.draw(seed) if family == "random" else built.draw(seed, family)


def claims_of(case):
    """What the package says, and the seconds that the design took."""
    plant, started, K = case.plant(), time.monotonic(), None
    if case.options["method"] == "analyze":
        K = case.gain
        design = sparsyn.analyze(plant, K, case.structure, objective=case.options["objective"])
    else:
        design = sparsyn.synthesize(plant, case.structure, **case.options)
    seconds = time.monotonic() - started
    least = design.lower_bound if design.solved else None
    figures = design.achieved, design.certificate, least, design.mode
    if "controller" in case.options:
        return Claims(str(design.status), None, *figures, design), seconds
    return Claims(str(design.status), design.K if design.solved else K, *figures), seconds


def judge(seed, family=None, timed=False):
    case, found = draw(seed, family), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            claims, seconds = claims_of(case)
        except Exception as error:
            claims, seconds = Claims("crashed"), 0.0
            frame = traceback.extract_tb(error.__traceback__)[-1]
            found.append(("crash", f"{error!r} at {Path(frame.filename).name}:{frame.lineno}"))
    for each in caught[:1]:
        found.append(("warning", f"{each.message!r} at {Path(each.filename).name}:{each.lineno}"))
    found += (
        faults(case, claims) if claims.design is None else specified.faults(case, claims.design)
    )
    limit = case.options.get("time_limit")
    if timed and limit is not None and seconds > limit + max(limit / 5, 1.0):
        found.append(("late", f"{seconds:.2f} s under a time limit of {limit} s"))
    withheld = {}
    if claims.status == "solved":
        withheld["achieved"] = claims.achieved is None
        if case.options["objective"] != "stabilize":
            withheld["lower_bound"] = claims.lower_bound is None
    family, method = case.labels["family"], case.options["method"]
    reachable = bool(case.planted) if method in ("auto", "descent") else case.must_be_feasible
    expected = reachable and limit is None
    return Verdict(
        seed, family, method, str(case), claims.status, expected, found, withheld, seconds
    )
