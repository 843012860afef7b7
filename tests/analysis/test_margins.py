"""Margins agree with python-control, and a loop goes unstable just past each of them."""

import math

import control
import numpy as np
import pytest
from scipy import linalg

from sparsyn import Plant
from sparsyn.analysis.margins import BrokenLoop
from sparsyn.model.delays import unfolded


def input_margins(plant, K, count):
    return BrokenLoop(plant, K, count).each()


def single(system):
    """The margins of unit negative feedback."""
    plant = Plant.from_system(system)
    return next(input_margins(plant, -np.eye(1), 1))


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2], [1, 3, 2, 0]),
        control.tf([30, 30], [1, 3, 12, -16, 0]),
        control.tf([0.5, 0.05, 50], [1, 1.02, 90.02, 90, 0]),
        control.tf([2], [1, 3, 2, 0]).sample(0.2),
        control.tf([3], [1, -1]).sample(0.1),
    ],
    ids=["integrator", "unstable", "resonant", "sampled", "sampled and unstable"],
)
@pytest.mark.filterwarnings("ignore:stability_margins")
def test_one_loop_has_the_margins_of_python_control(system):
    found = single(system)
    gains, phases, _, _, crossovers, _ = control.stability_margins(system, returnall=True)
    if system.dt and (nyquist := system(-1).real) < 0:  # It leaves out this end.
        gains = [*gains, -1 / nyquist]
    if (rest := system.dcgain()) < 0:
        gains = [*gains, -1 / rest]
    assert found.least_gain == pytest.approx(max([g for g in gains if g < 1], default=0), abs=1e-6)
    assert found.most_gain == pytest.approx(min([g for g in gains if g > 1], default=math.inf))
    assert found.phase == pytest.approx(np.abs(phases).min())
    assert found.delay == pytest.approx((np.radians(phases % 360) / crossovers).min())
    omega = np.geomspace(1e-3, math.pi / system.dt if system.dt else 1e3, 20_000)
    S = 1 / (1 + control.frequency_response(system, omega).complex)
    assert found.disk == pytest.approx(1 / np.abs(S - 0.5).max(), rel=1e-4)


def test_closed_forms():
    found = single(control.tf([2], [1, -1]))
    assert (found.least_gain, found.most_gain) == (pytest.approx(0.5), math.inf)
    assert (found.phase, found.delay) == pytest.approx((60, math.pi / 3 / math.sqrt(3)))
    idle = next(input_margins(Plant([[-1]], [[1]]), np.zeros((1, 1)), 1))
    assert list(vars(idle).values()) == [0, math.inf, math.inf, math.inf, 2]


def test_a_crossing_that_barely_happens_is_found():
    """The loop gain of this resonance peaks at 1.00001."""
    peak = 1 / (2 * 0.3 * math.sqrt(1 - 0.3**2))
    assert single(control.tf([1.00001 / peak], [1, 0.6, 1])).phase < 110
    assert single(control.tf([0.99999 / peak], [1, 0.6, 1])).phase == math.inf


def random_loop(seed, dt):
    """An unstable plant with lightly damped modes, under an observer, as one static gain."""
    random = np.random.default_rng(seed)
    n, m = 2 * random.integers(1, 4), random.integers(1, 4)
    speeds = 10 ** random.uniform(-1, 1, n // 2)
    blocks = [w * np.array([[d := random.normal(0, 0.1), 1], [-1, d]]) for w in speeds]
    plant = Plant(linalg.block_diag(*blocks), random.standard_normal((n, m)))
    plant = plant.sampled(dt) if dt else plant
    A, B, C = plant.A, plant.B, random.standard_normal((2, n))
    lqr = control.dlqr if dt else control.lqr
    F, L = lqr(A, B, np.eye(n), np.eye(m))[0], lqr(A.T, C.T, np.eye(n), np.eye(2))[0].T
    whole = np.block([[A, 0 * A], [L @ C, A - B @ F - L @ C]])
    return Plant(whole, np.vstack([B, 0 * B]), dt=dt), np.hstack([0 * F, -F])


def stable(plant, K, index, factor=1.0, through=None):
    """With one input multiplied by a factor, or passed through a system."""
    b, k = plant.B[:, [index]], K[[index]]
    A = plant.A + plant.B @ K + (factor - 1) * b @ k
    if through is not None:
        A = np.block([[A + (through.D - 1) * b @ k, b @ through.C], [through.B @ k, through.A]])
    poles = np.linalg.eigvals(A)
    return np.abs(poles).max() < 1 if plant.discrete else poles.real.max() < 0


def late(delay, dt):
    if dt:
        return control.ss(np.eye(delay, k=-1), np.eye(delay, 1), np.eye(1, delay, delay - 1), 0)
    step = control.ss(control.tf(*control.pade(1, 6)))
    step = control.ss(step.A * 8 / delay, step.B * 8 / delay, step.C, step.D)
    return control.series(*[step] * 8)


def check_by_perturbing(plant, K):
    dt, inside, outside = plant.dt, 1 - 1e-4, 1 + 1e-4
    for index, found in enumerate(input_margins(plant, K, plant.n_inputs)):
        low, high = max(found.least_gain, 1e-3) * outside, min(found.most_gain, 1e3) * inside
        assert all(stable(plant, K, index, f) for f in np.geomspace(low, high, 25))
        assert not found.least_gain or not stable(plant, K, index, found.least_gain * inside)
        assert found.most_gain == math.inf or not stable(plant, K, index, found.most_gain * outside)
        turn = 1j * math.radians(min(found.phase, 180))
        assert all(stable(plant, K, index, np.exp(s * turn)) for s in np.linspace(0, inside, 9))
        assert found.phase == math.inf or not stable(plant, K, index, np.exp(outside * turn))
        rim = found.disk * np.exp(1j * np.linspace(0, math.pi, 60))
        assert all(stable(plant, K, index, (2 + d) / (2 - d)) for d in inside * rim)
        assert not all(stable(plant, K, index, (2 + d) / (2 - d)) for d in 1.02 * rim)
        if dt:
            first = math.ceil(min(found.delay / dt, 40))
            held = [stable(plant, K, index, through=late(d, dt)) for d in range(1, first + 1)]
            assert all(held[:-1]) and (first == 40 or not held[-1])
        elif found.delay < math.inf:
            assert stable(plant, K, index, through=late(0.99 * found.delay, 0))
            assert not stable(plant, K, index, through=late(1.01 * found.delay, 0))


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(4))
def test_each_loop_goes_unstable_at_its_margins(seed, dt):
    check_by_perturbing(*random_loop(seed, dt))


def test_a_high_gain_at_half_the_sampling_rate_withstands_no_delay():
    plant, K = Plant([[-1.2]], [[1]], dt=0.5), np.array([[0.5]])
    assert next(input_margins(plant, K, 1)).delay == 0.5
    check_by_perturbing(plant, K)


def test_an_unstable_loop_has_none():
    with pytest.raises(np.linalg.LinAlgError):
        single(control.tf([0.5], [1, -1]))


def test_an_integrator_with_dead_time_has_its_textbook_margins():
    found = next(
        input_margins(unfolded(Plant([[0]], [[1]], input_delay=2)), np.array([[-0.25]]), 1)
    )
    assert (found.least_gain, found.most_gain) == (0, pytest.approx(math.pi))
    assert (found.phase, found.delay) == pytest.approx((90 - math.degrees(0.5), 2 * math.pi - 2))


def test_feedthrough_is_in_the_loop():
    """``(1 - s) / (1 + s)`` under the gain 1/4 is lost at 1, and twice any gain bears no delay."""
    assert single(control.tf([-0.25, 0.25], [1, 1])).most_gain == pytest.approx(4)
    assert single(control.tf([2, 6], [1, 1])).delay == 0


def test_loops_that_can_each_be_opened_cannot_all_fall():
    """Either of two inputs holds the pole at 1 alone."""
    broken = BrokenLoop(Plant([[1]], [[1, 1]]), np.array([[-2.0], [-2.0]]), 2)
    assert [each.least_gain for each in broken.each()] == [0, 0]
    together = broken.together()
    assert (together.least_gain, together.disk) == pytest.approx((0.25, 1.2))
    assert together.phase == pytest.approx(math.degrees(math.acos(0.25)))


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(4))
def test_all_loops_go_unstable_at_their_joint_margins(seed, dt):
    plant, K = random_loop(seed, dt)
    found = BrokenLoop(plant, K, plant.n_inputs).together()

    def holds(factor):
        poles = np.linalg.eigvals(plant.A + factor * plant.B @ K)
        return np.abs(poles).max() < 1 if dt else poles.real.max() < 0

    low, high = max(found.least_gain, 1e-3), min(found.most_gain, 1e3)
    turn = 1j * math.radians(found.phase)
    assert all(map(holds, np.geomspace(1.0001 * low, 0.9999 * high, 25)))
    assert all(map(holds, np.exp(np.linspace(0, 0.9999, 9) * turn)))
    beyond = [0.9999 * low] * (low > 1e-3) + [1.0001 * high] * (high < 1e3)
    assert not any(map(holds, [*beyond, np.exp(1.0001 * turn)]))
