"""Laws that are tied must be equal at every frequency, however they are realized."""

import numpy as np
import pytest
from scipy import linalg, signal

import sparsyn
from sparsyn import Plant, Realization, Structure
from sparsyn.check.ties import tie_fault
from sparsyn.model.problem import pose

SHARED = Structure.from_basis([np.eye(2)])


def lag(pole, gain=1.0, dt=0):
    """Its gain at rest is `gain`."""
    return np.array([[pole]]), np.array([[dt - pole]]), np.array([[gain]]), np.zeros((1, 1))


def constant(gain):
    return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]])


def series(*laws):
    A, B, C, D = laws[0]
    for a, b, c, d in laws[1:]:
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    return A, B, C, D


def parallel(*laws):
    As, Bs, Cs, Ds = zip(*laws, strict=True)
    return linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), sum(Ds)


def ratio(numerator, denominator):
    """In companion form."""
    n = len(denominator) - 1
    top = np.pad(np.array(numerator, float), (n + 1 - len(numerator), 0))
    A = np.vstack([-np.array(denominator[1:], float), np.eye(n - 1, n)])
    return A, np.eye(n, 1), (top[1:] + top[0] * A[0])[None], top[:1, None]


def mixed(law, seed=0):
    A, B, C, D = law
    T = np.random.default_rng(seed).normal(size=A.shape) + 2 * np.eye(len(A))
    return np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D


def together(*laws):
    return Realization(*(linalg.block_diag(*each) for each in zip(*laws, strict=True)))


def hidden(k, fast=-1e3, slow=-1e-2, dt=0):
    return parallel(lag(fast, -0.1, dt), series(*[lag(slow, 1, dt)] * 3, constant(-k)))


def resonant(k, damping=1e-6):
    peak = ratio([2 * damping, 0], [1, 2 * damping, 1])
    return parallel(lag(-1.0), series(peak, peak, peak, constant(k)))


def sampled_resonant(k, radius=1 - 1e-6, angle=2.0):
    peak = ratio([1 - radius], [1, -2 * radius * np.cos(angle), radius**2])
    return parallel(lag(0.5, 1, 1), series(peak, peak, peak, constant(k)))


def test_laws_that_differ_only_behind_a_fast_pole_are_not_solved():
    plant = Plant(-np.eye(2), np.eye(2))
    assert sparsyn.analyze(plant, together(hidden(1), mixed(hidden(1))), SHARED).solved
    design = sparsyn.analyze(plant, together(hidden(1), hidden(5)), SHARED)
    assert not design.solved
    assert "span of the basis" in design.reason


DIFFERENT = {
    "slow lags": (hidden, False),
    "eighteen decades": (lambda k: hidden(k, -1e9, -1e-9), False),
    "dense coordinates": (lambda k: mixed(hidden(k)), False),
    "sampled": (lambda k: hidden(k, 0.1, 1 - 1e-7, 1), True),
    "narrow resonance": (resonant, False),
    "sampled resonance": (sampled_resonant, True),
    "faint integrator": (lambda k: parallel(lag(-1.0), ratio([1e-30 * k], [1, 0])), False),
    "only an integrator": (lambda k: ratio([k], [1, 0]), False),
    "zero far above the poles": (lambda k: ratio([k, 1], [1, 2e-15, 1e-30]), False),
    "ninth digit": (lambda k: lag(-1.0, 1 + 1e-9 * k), False),
    "terms that cancel": (
        lambda k: parallel(lag(-1.0, 1e20), lag(-1.0, -1e20), lag(-2.0, k)),
        False,
    ),
    "last taps": (
        lambda k: ratio([1, *[0] * 9, *(1e-14 * k * np.poly([1] * 12))], [1, *[0] * 23]),
        True,
    ),
}


@pytest.mark.parametrize("name", DIFFERENT)
def test_a_difference_is_found_wherever_it_lies(name):
    law, discrete = DIFFERENT[name]
    assert tie_fault(SHARED, together(law(1), law(1)), discrete) is None
    assert "span" in tie_fault(SHARED, together(law(1), law(5)), discrete)


EQUAL = {
    "PID": (parallel(constant(3.0), ratio([0.7], [1, 0]), lag(-30.0, -2.0)), False),
    "sampled PID": (parallel(constant(3.0), ratio([0.01], [1, -1]), lag(0.9, -2.0, 1)), True),
    "washout": (series(ratio([1, 0], [1, 0.1]), ratio([3, 7], [1, 20])), False),
    "notch": (ratio([1, 0, 4], [1, 0.4, 4]), False),
    "roll-off": (series(lag(-1.0), lag(-3.0), lag(-7.0)), False),
    "oscillator": (parallel(lag(-2.0), ratio([1, 0], [1, 0, 9])), False),
}


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("name", EQUAL)
def test_equal_laws_pass_in_any_realization(name):
    law, discrete = EQUAL[name]
    numerator, denominator = signal.ss2tf(*law)
    others = [mixed(law, seed) for seed in range(3)]
    if name in ("PID", "sampled PID", "notch"):
        others.append(ratio(numerator[0], denominator))
    for other in others:
        assert tie_fault(SHARED, together(law, other), discrete) is None


def test_each_part_of_a_basis_is_judged_by_its_own_size():
    structure = Structure.from_basis([np.diag([1, 3e-9, 0, 0]), np.diag([0, 0, 1, 1])])
    first, large = [lag(-2.0), lag(-2.0, 3e-9)], lag(-1.0, 1e20)
    assert tie_fault(structure, together(*first, large, large), False) is None
    assert tie_fault(structure, together(first[0], lag(-2.0, 3.00001e-9), large, large), False)


def test_states_that_drive_nothing_break_no_tie():
    controller = Realization(-np.eye(1), [[1, 0]], [[0], [0]], np.eye(2))
    assert tie_fault(SHARED, controller, False) is None


def test_a_response_that_doubles_cannot_hold_is_refused():
    huge = ratio([1e300], [1, 1e-300])
    assert "range" in tie_fault(SHARED, together(huge, huge), False)


@pytest.mark.parametrize("seed", range(12))
def test_every_pid_of_a_tied_form_passes(seed):
    rng, dt = np.random.default_rng(seed), [0, 1e-3][seed % 2]
    shape = (2, *rng.integers(2, 4, 2))
    basis = rng.normal(size=shape) * 10.0 ** rng.integers(-3, 4, shape) * (rng.random(shape) < 0.6)
    basis[0, 0, 0], basis[:, -1] = 1.0, basis[:, -1] * (seed % 3)
    structure = Structure.from_basis(basis)
    m, p = structure.shape
    problem = pose(Plant(-np.eye(m), np.eye(m), Cy=np.eye(p, m), dt=dt), structure)
    template = sparsyn.PID(10.0 ** rng.uniform(-4, 2))._template(problem)
    span = template.free.basis
    weights = rng.normal(size=span.shape[1]) * 10.0 ** rng.integers(-3, 4, span.shape[1])
    controller = Realization._of_gain(template.fixed + template.free.gain(span @ weights), (m, p))
    assert tie_fault(structure, controller, bool(dt)) is None
