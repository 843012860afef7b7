"""Run one problem and say what, if anything, was wrong."""

import time
import traceback
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import sparsyn
from benchmarks.campaign import built, given, given_oracle, pairs, problems, specified
from benchmarks.campaign.named import NAMED
from benchmarks.campaign.oracle import Claims, faults
from benchmarks.campaign.plants import BUILDERS

FAMILIES = ("random", "specified", "pairs", *BUILDERS, *given.BUILDERS)
# Seeds take these in turn.
_TURNS = (*BUILDERS, "digital", "combined", "combined", *["random"] * 4)
_TURNS += (*given.BUILDERS, "specified", "pairs")


@dataclass
class Verdict:
    """`expected` says that a planted solution is within the method's reach, with time to find it.

    `withheld` maps each figure that the design could have given to whether it was None.
    `worse` says by how much a design lost to that for a harder problem.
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
    worse: str = ""
    cpu_seconds: float = 0.0

    @property
    def missed(self):
        return self.expected and self.status != "solved"


def draw(seed, family=None):
    """The problem of a seed, or the one of that name."""
    if seed in NAMED:
        return NAMED[seed](name=seed)
    family = family or _TURNS[seed % len(_TURNS)]
    if family in given.BUILDERS:
        return given.draw(seed, family)
    if family == "pairs":
        harder, case = pairs.draw(seed)
        return replace(case, harder=harder)
    if family == "specified":
        return specified.draw(seed)
    return problems.draw(seed) if family == "random" else built.draw(seed, family)


def claims_of(case):
    """What the package says, and the seconds that the design took."""
    plant, started, K = case.plant(), time.monotonic(), None
    if case.options["method"] == "analyze":
        K = case.gain
        asked = {name: case.options[name] for name in {"objective", "require"} & set(case.options)}
        design = sparsyn.analyze(plant, K, case.structure, **asked)
    else:
        design = sparsyn.synthesize(plant, case.structure, **case.options)
    seconds = time.monotonic() - started
    least = design.lower_bound if design.solved else None
    figures = design.achieved, design.certificate, least, design.mode
    if "controller" in case.options or isinstance(case, given.Given):
        return Claims(str(design.status), None, *figures, design), seconds
    return Claims(str(design.status), design.K if design.solved else K, *figures), seconds


def judge(seed, family=None, timed=False):
    started, case, found, worse = time.process_time(), draw(seed, family), [], ""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            claims, seconds = claims_of(case)
            if getattr(case, "harder", None):
                first = claims_of(case.harder)[0].design
                case.planted = "any" if first.solved else None
                found, worse = pairs.compared(first, claims.design)
        except Exception as error:
            claims, seconds = Claims("crashed"), 0.0
            frame = traceback.extract_tb(error.__traceback__)[-1]
            found.append(("crash", f"{error!r} at {Path(frame.filename).name}:{frame.lineno}"))
    for each in caught[:1]:
        found.append(("warning", f"{each.message!r} at {Path(each.filename).name}:{each.lineno}"))
    if claims.design is None:
        found += faults(case, claims)
    else:
        oracle = given_oracle if isinstance(case, given.Given) else specified
        found += oracle.faults(case, claims.design)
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
    figures = found, withheld, seconds, worse, time.process_time() - started
    return Verdict(seed, family, method, str(case), claims.status, expected, *figures)
