"""A slice of the soundness campaign, and proof that its oracle is right and can object."""

import warnings
from dataclasses import replace
from decimal import Decimal
from itertools import count
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest

import sparsyn
from benchmarks.campaign import given, given_oracle, originals, pairs, specified
from benchmarks.campaign.delayed import DelayedLoop
from benchmarks.campaign.digits import digits, exact, exactly, is_positive
from benchmarks.campaign.judge import claims_of, draw, judge
from benchmarks.campaign.measures import Loop
from benchmarks.campaign.named import case_of
from benchmarks.campaign.oracle import Claims, faults
from benchmarks.campaign.regulator import least_h2
from sparsyn.goals import Sensitivity


def seeds(quick, total):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, total))]


@pytest.mark.parametrize("seed", seeds(13, 20))
def test_the_oracle_finds_no_fault(seed):
    assert judge(seed).faults == []


@pytest.mark.parametrize(
    "seed", [355, 539], ids=["a weight's pole at -2e-10", "a delay sampled in nanoseconds"]
)
def test_a_stable_plant_with_very_slow_poles_is_solved(seed):
    case = draw(seed)
    design = sparsyn.synthesize(case.plant(), case.structure, **case.options)
    assert design.solved and case.loops(design.K)[0].stable


@pytest.mark.parametrize("seed", seeds(9, 15))
@pytest.mark.thinned
def test_the_oracle_finds_no_fault_on_random_matrices(seed):
    assert judge(seed, "random").faults == []


@pytest.mark.parametrize("seed", seeds(3, 8))
@pytest.mark.thinned
def test_the_oracle_finds_no_fault_under_a_specification(seed):
    assert judge(seed, "specified").faults == []


def test_the_oracle_objects_to_another_controller():
    case = next(
        each
        for each in (draw(seed, "specified") for seed in count())
        if each.planted and each.options["objective"] == "h2"
    )
    design = claims_of(case)[0].design
    found = design.realization
    other = sparsyn.Realization(found.A, found.B, 1.2 * found.C, 1.2 * found.D)
    assert design.solved and "achieved" in dict(
        specified.faults(case, replace(design, _controller=other))
    )


@pytest.mark.parametrize("family", given.BUILDERS)
def test_the_oracle_finds_no_fault_in_what_users_hand_us(family):
    assert judge(0, family).faults == []


def test_the_oracle_judges_the_numbers_that_were_given():
    def lag(pole, gain=1.0):
        with digits(originals.DIGITS):
            return originals.around(originals.ratio([gain], [1, -pole]))

    def kinds(truth):
        case = given.Given("a lag", None, [truth], options={"objective": "hinf"})
        return set(dict(given_oracle.faults(case, design)))

    design = sparsyn.analyze(sparsyn.Plant.from_system(([1], [1, 1])), 0, objective="hinf")
    assert kinds(lag(-1)) == set()
    assert kinds(lag(0)) == kinds(lag(1e-30)) == {"unstable"}
    assert kinds(lag(-0.99)) == {"achieved", "bound"}
    assert kinds(lag(-1, 0.1)) == {"achieved", "lower bound"}


def test_the_sweep_finds_a_delay_margin():
    """Under u = -2 y, the lag 1 / (s + 1) has its crossover at the root of 3, with 120 degrees."""
    G, K, margin = originals.ratio([1], [1, 1]), originals.ratio([-2], [1]), 2 * np.pi / 3**1.5
    near, past = (DelayedLoop(G, np.array([[x * margin]]), K, Sensitivity()) for x in (0.99, 1.01))
    assert near.stable and not past.stable and 50 < near.norm("hinf") < np.inf


def test_an_easier_problem_may_not_lose():
    plant = sparsyn.Plant(1, 1)
    good, poor = (sparsyn.analyze(plant, K, objective="h2") for K in (-2.4, -9))
    assert pairs.compared(poor, good) == ([], "") and "times" in pairs.compared(good, poor)[1]
    assert dict(pairs.compared(good, sparsyn.synthesize(sparsyn.Plant(1, 0)))[0]).keys() == {
        "impossible"
    }


def loop_of(A, B, C, D, discrete=False):
    return Loop([exact(np.array(part, dtype=float, ndmin=2)) for part in (A, B, C, D)], discrete)


def test_the_norms_of_a_resonance_too_narrow_for_any_sweep():
    loop = loop_of([[0, 1], [-9, -1e-13]], [[0], [1]], [0, 1], 0)
    assert loop.norm("hinf") == pytest.approx(1e13, rel=1e-10)
    assert loop.norm("h2") == pytest.approx(2e-13**-0.5, rel=1e-14)
    assert loop.slowest == pytest.approx(-5e-14, rel=1e-12, abs=0)


def test_a_peak_is_found_in_a_channel_that_is_elsewhere_the_weaker():
    A = [[-1, 0, 0], [0, 0, 1], [0, -49, -1e-9]]
    loop = loop_of(A, [[1, 0], [0, 0], [0, 1]], [[1, 0, 0], [0, 0, 1.001e-9]], np.zeros((2, 2)))
    assert loop.norm("hinf") == pytest.approx(1.001, rel=1e-10)


def test_a_pole_on_the_boundary_is_not_stable():
    assert not loop_of([[0, 1, 0], [0, 0, 1], [-21, -7, -3]], 0, 0, 0).stable
    assert not loop_of(-1, 0, 0, 0, discrete=True).stable
    assert loop_of(np.nextafter(-1, 0), 0, 0, 0, discrete=True).stable


@pytest.mark.parametrize("family", ["digital", "analogue", "weights", "jordan", "sampled"])
def test_poles_and_norms_agree_with_mpmath(family):
    cases = (draw(seed, family) for seed in count())
    case = next(case for case in cases if case.planted and 3 < len(case.vertices[0]["A"]) < 7)
    (loop,) = case.loops(case.gain)
    with mpmath.workdps(120):
        A, B, C, D = (mpmath.matrix(part.astype(str).tolist()) for part in loop.parts)
        poles, V = mpmath.eig(A)
        B, C = V**-1 * B, C * V
        inward, outward, square = B * B.H, C.H * C, mpmath.mnorm(D, "f") ** 2
        for i, j in np.ndindex(A.rows, A.rows):
            p, q = poles[i], mpmath.conj(poles[j])
            square += inward[i, j] * outward[j, i] / (1 - p * q if case.dt else -p - q)
        h2 = float(mpmath.sqrt(square.real))
        slowest = float(max(abs(pole) if case.dt else pole.real for pole in poles))
    assert loop.slowest == pytest.approx(slowest, rel=1e-12, abs=0)
    finite = case.dt or not loop.parts[3].any()
    assert loop.norm("h2") == pytest.approx(h2 if finite else np.inf, rel=1e-12, abs=0)


def test_the_riccati_optimum_of_a_barely_controllable_plant():
    case = draw("barely-controllable")
    start = 2 * case.gain
    assert case.loops(start)[0].norm("h2") > 4.9e9
    assert least_h2(case.vertices[0], False, [start]) == pytest.approx(4648936425.65, rel=1e-11)


def test_definiteness_is_decided_exactly():
    with exactly():
        for last, positive in (("1e-200", True), ("0", False), ("-1e-200", False)):
            assert is_positive(exact([[9, 3], [3, 1 + Decimal(last)]])) is positive


# With K = -2 the loop is dx/dt = -x + w, z = [x; -2 x]. Its H2 norm is the root of P = 2.5, and
# the least that any gain has is the root of 1 + 2^0.5.
NORM, OPTIMUM = 2.5**0.5, (1 + 2**0.5) ** 0.5


def proof(P=2.501, bound=1.582, **others):
    fields = {"P": np.array([[P]]), "bound": bound, "sparse": False, "P_decay": None}
    return SimpleNamespace(**fields | others)


def kinds(options=(), **changes):
    case = case_of("lag", sparsyn.Plant(1, 1), -2, **{"objective": "h2", **dict(options)})
    claims = Claims("solved", case.gain, NORM, proof(), OPTIMUM * (1 - 1e-9))
    return {kind for kind, _ in faults(case, replace(claims, **changes))}


UNSOLVED = {"K": None, "achieved": None, "certificate": None}
STABILIZE = {"certificate": proof(bound=None), "lower_bound": None}
PEAK = {"achieved": 5**0.5, "lower_bound": None}
TINY = np.array([[[1e-40]]])


@pytest.mark.parametrize(
    ("options", "changes", "expected"),
    [
        ({}, {}, None),
        ({}, {"certificate": None}, "no certificate"),
        ({}, {"certificate": proof(2.5)}, "certificate"),
        ({}, {"certificate": proof(2.5, P_rest=TINY)}, None),
        ({}, {"certificate": proof(2.5, P_rest=np.vstack([TINY, -2 * TINY]))}, "certificate"),
        ({}, {"certificate": proof(2.6)}, "certificate"),
        ({"decay": 0.5}, {"certificate": proof(P_decay=0 * TINY[0])}, "certificate"),
        ({"decay": 0.5}, {"certificate": proof(P_decay=0 * TINY[0], P_decay_rest=TINY)}, None),
        ({"decay": 1.0}, {}, ("unstable", "certificate")),
        ({"max_gain": 1.9}, {}, "gain"),
        ({"mask": np.array([[False]])}, {}, "gain"),
        ({"gamma": 1.5815}, {}, "bound"),
        ({}, {"certificate": proof(bound=1.58)}, ("bound", "certificate")),
        ({}, {"certificate": proof(bound=1.6)}, "loose"),
        ({"method": "analyze"}, {"certificate": proof(bound=1.6)}, "loose"),
        ({"method": "clique"}, {"certificate": proof(bound=1.6)}, None),
        ({"gamma": 2}, {"certificate": proof(bound=1.6)}, None),
        ({"objective": "hinf"}, PEAK | {"certificate": proof(2.24, 2.24)}, None),
        ({"objective": "hinf"}, PEAK | {"certificate": proof(2.5, 2.24)}, "certificate"),
        ({}, {"achieved": NORM * 1.00009}, None),
        ({}, {"achieved": NORM * 1.00011}, "achieved"),
        ({}, {"achieved": None}, None),
        ({}, {"status": "not_found", "certificate": None, "achieved": 0.0}, "achieved"),
        ({"objective": "stabilize"}, STABILIZE | {"achieved": -1.00009}, None),
        ({"objective": "stabilize"}, STABILIZE | {"achieved": -1.00011}, "achieved"),
        ({"objective": "stabilize"}, STABILIZE | {"achieved": -0.99989}, "achieved"),
        ({}, {"lower_bound": 0.0}, "zero lower bound"),
        ({}, {"lower_bound": OPTIMUM * (1 + 1e-9)}, "lower bound"),
        ({"objective": "hinf"}, UNSOLVED | {"status": "not_found", "lower_bound": 2.2}, None),
        (
            {"objective": "hinf"},
            UNSOLVED | {"status": "not_found", "lower_bound": 2.3},
            "lower bound",
        ),
        ({}, UNSOLVED | {"status": "impossible"}, "impossible"),
        ({"planted": None}, UNSOLVED | {"status": "impossible", "mode": 1}, "impossible"),
        ({}, UNSOLVED | {"status": "infeasible"}, "infeasible"),
        ({"method": "clique"}, UNSOLVED | {"status": "infeasible"}, None),
    ],
)
def test_each_judgement_objects_when_it_should(options, changes, expected):
    expected = {expected} if isinstance(expected, str) else set(expected or ())
    assert kinds(options, **changes) == expected


def test_the_oracle_objects_to_a_false_certificate_for_a_polytope():
    cases = (draw(seed, "random") for seed in count())
    case = next(
        case
        for case in cases
        if len(case.vertices) > 1 and case.must_be_feasible and "time_limit" not in case.options
    )
    claims, _ = claims_of(case)
    assert claims.status == "solved"
    assert "certificate" not in dict(faults(case, claims))
    false = replace(claims.certificate, P=-claims.certificate.P)
    assert "certificate" in dict(faults(case, replace(claims, certificate=false)))


def test_a_warning_and_a_crash_are_faults(monkeypatch):
    def broken(*arguments, **options):
        warnings.warn("ill-conditioned", RuntimeWarning, stacklevel=1)
        raise ValueError

    monkeypatch.setattr(sparsyn, "synthesize", broken)
    assert set(dict(judge("long-filter").faults)) == {"crash", "warning"}
