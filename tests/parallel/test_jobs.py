"""What a problem's fingerprint depends on."""

import control
import pytest

from sparsyn import PI, PID, Dynamic, InputError, Plant, batch, compare
from sparsyn.goals import Damping, Hinf, Sensitivity
from sparsyn.parallel.jobs import job_of
from tests.parallel.test_batches import Serial
from tests.specified import PATH, SAMPLED


def named(*inputs):
    return Plant.from_statespace(control.ss(-1, [[1, 1]], [[1], [1]], 0, inputs=inputs), 1, 1)


def test_a_static_problem_keeps_the_fingerprint_that_release_0_1_gave_it():
    assert job_of("a", Plant(1, 1), {"effort": 1.0}).fingerprint() == "0cb9529a4039"
    options = {"objective": "hinf", "gamma": 2, "seed": 1}
    assert job_of("b", named("d", "f"), options).fingerprint() == "28c5f9c0c351"


def test_every_argument_changes_the_fingerprint():
    forms = [None, PI(), PID(), PID(1), Dynamic(1), Dynamic([1, 0, 1]), Dynamic(1, stable=True)]
    goals = [
        *(Hinf(below=2, **more) for more in ({}, {"w": 0}, {"z": 0}, {"plant": SAMPLED})),
        *(Hinf(below=2, weight=each) for each in (2, ([1], [1, 0.5]), ([1], [1, 0.4]))),
        *(Sensitivity(below=2, at=at) for at in ("inputs", "outputs")),
        Hinf(below=3),
    ]
    options = [
        *({"controller": form} for form in forms),
        *({role: goal} for role in ("objective", "require") for goal in goals),
        *({"require": Damping(ratio)} for ratio in (0.1, 0.2)),
        *({key: 2} for key in ("link_failures", "link_delay", "effort")),
    ]
    assert len({job_of("a", (SAMPLED, PATH), each).fingerprint() for each in options}) == len(
        options
    )


def test_a_rerun_reuses_designs_with_states_under_the_callers_names(tmp_path):
    def run(*inputs):
        options = {"controller": Dynamic(1), "require": iter([Hinf(below=5)])}
        return batch([named(*inputs)] * 2, tmp_path, executor=Serial(), **options)

    first, again = run("d", "f"), run("d", "valve")
    assert [each.reused for each in first + again] == [False, False, True, True]
    assert [len(each.design.results) for each in first + again] == [1] * 4
    assert again[0].design.controller().output_labels == ["valve"]


@pytest.mark.parametrize("asked", [{"objective": [Hinf(), Hinf(z=0)]}, {"controller": PI()}])
def test_compare_says_that_it_is_for_static_gains(asked):
    with pytest.raises(InputError, match="static gain for one norm"):
        compare(SAMPLED, **asked)
