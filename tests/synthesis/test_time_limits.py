"""What a time limit allows for. The machine's pace is made up, so that no test is timed."""

import time
from dataclasses import replace

import numpy as np
import pytest

from sparsyn import Plant, synthesize
from sparsyn.descent import propose
from sparsyn.descent.budget import Budget
from sparsyn.descent.finish import OUT_OF_TIME
from sparsyn.descent.multistart import Multistart
from sparsyn.engine import pace
from sparsyn.synthesis import attempt

POINTS = [Plant([[0, 1], [k, 0]], [0, 1]) for k in (1, 2, 3)]


def test_the_search_leaves_time_for_the_cases_that_it_does_not_hold(monkeypatch):
    allowed, search = [], propose.on_binding_cases

    def watched(tuning, space, run, *rest):
        allowed.append(run.remaining)
        return search(tuning, space, run, *rest)

    monkeypatch.setattr(propose, "on_binding_cases", watched)
    monkeypatch.setattr(pace, "seconds_to_certify", lambda problems: 1000.0 * len(problems))
    assert all(synthesize(POINTS, objective="h2", time_limit=x).solved for x in (10_000, 1000))
    np.testing.assert_allclose(allowed, [8000, 200], atol=50)


@pytest.mark.parametrize("first", ["nothing", "cut short"])
def test_time_that_was_saved_for_other_cases_is_used_if_they_do_not_need_it(monkeypatch, first):
    clock, spent, allowed, descend = time.monotonic, [0.0], [], propose._Driver._descended

    def slow_at_first(driver, tuning, run, *rest):
        allowed.append(run.remaining)
        found = descend(driver, tuning, run, *rest)
        if len(allowed) > 1:
            return found
        spent[0], driver.out_of_time = run.remaining, True
        return [] if first == "nothing" else [found[0]._replace(note=OUT_OF_TIME)]

    monkeypatch.setattr(time, "monotonic", lambda: clock() + spent[0])
    monkeypatch.setattr(propose._Driver, "_descended", slow_at_first)
    design = synthesize(POINTS[::-1], objective="h2", max_gain=9, time_limit=10_000)
    assert design.solved and "time limit" not in design.reason
    np.testing.assert_allclose(allowed, [4000, 4800], atol=50)


def test_a_certificate_that_cannot_end_in_time_is_not_begun(monkeypatch):
    monkeypatch.setattr(attempt, "MOST_DENSE_STATES", 1)
    monkeypatch.setattr(attempt, "seconds_to_certify", lambda problems: 1e4)
    design = synthesize(POINTS[0], objective="h2", time_limit=1000)
    assert design.status == "not_found" and design.reason == attempt.TOO_LATE
    assert synthesize(POINTS[0], objective="h2", time_limit=1e5).solved


def test_the_lower_bound_is_sought_under_the_limit_too():
    design = synthesize(POINTS[0], objective="h2", time_limit=1000)
    assert 999 < design._time_limit < 1001 and design.lower_bound > 0.999 * design.achieved
    assert replace(design, _time_limit=-1.0).lower_bound is None


def test_a_round_that_gave_up_in_good_time_is_not_repeated(monkeypatch):
    clock, spent, rounds = time.monotonic, [0.0], []

    def fails_slowly(search):
        rounds.append(search.budget.run.remaining)
        spent[0] += 3500

    monkeypatch.setattr(time, "monotonic", lambda: clock() + spent[0])
    monkeypatch.setattr(Budget, "expired", property(lambda budget: budget.run.expired))
    monkeypatch.setattr(Multistart, "stable_gain", fails_slowly)
    design = synthesize(POINTS, objective="h2", max_gain=9, time_limit=10_000)
    assert not design.solved and "time_limit" not in design.reason
    np.testing.assert_allclose(rounds, [4000], atol=50)
