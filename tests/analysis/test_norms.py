import math

import numpy as np
import pytest
from scipy import linalg

from sparsyn.analysis import norms
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.analysis.schur import Schur
from tests.loops import h2_oracle, hinf_oracle, stable_loop

both_times = pytest.mark.parametrize("discrete", [False, True])


def loop_of(A, B, C, D, discrete=False):
    return Loop(*(np.atleast_2d(np.array(part, dtype=float)) for part in (A, B, C, D)), discrete)


@both_times
@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_norms_agree_with_scipy_and_slicot(n, discrete):
    for seed in range(3):
        loop = stable_loop(seed, n, discrete)
        assert h2_norm(loop) == pytest.approx(h2_oracle(loop), rel=1e-9)
        assert hinf_norm(loop) == pytest.approx(hinf_oracle(loop), rel=1e-8)


@both_times
@pytest.mark.thinned
def test_blocked_lyapunov_solver_agrees_with_scipy(discrete):
    loop = stable_loop(0, 131, discrete)
    A, Q, schur = loop.A, loop.B @ loop.B.T, Schur(loop.A, discrete)
    for found, matrix in ((schur.controllability(Q), A), (schur.observability(Q), A.T)):
        solve = linalg.solve_discrete_lyapunov if discrete else linalg.solve_continuous_lyapunov
        assert found == pytest.approx(solve(matrix, Q if discrete else -Q), abs=1e-8)


@both_times
@pytest.mark.parametrize("clock", [1e-3, 1e3])
def test_units_do_not_matter(discrete, clock):
    clock = 1.0 if discrete else clock
    for seed in range(5):
        loop = stable_loop(seed, 6, discrete)
        x = 10 ** np.random.default_rng(seed).uniform(-4, 4, 6)
        flow = clock / x[:, None]
        other = Loop(flow * loop.A * x, flow * loop.B, loop.C * x, loop.D, discrete)
        assert h2_norm(other) == pytest.approx(math.sqrt(clock) * h2_oracle(loop), rel=1e-8)
        assert hinf_norm(other) == pytest.approx(hinf_oracle(loop), rel=1e-8)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
def test_resonance_has_its_closed_form(damping):
    loop = loop_of([[0, 1], [-9, -6 * damping]], [[0], [9]], [1, 0], 0)
    assert h2_norm(loop) == pytest.approx(math.sqrt(3 / (4 * damping)), rel=1e-8)
    assert hinf_norm(loop) == pytest.approx(0.5 / damping / math.sqrt(1 - damping**2), rel=1e-8)


def test_poles_ten_decades_apart():
    # The gain of (slow + fast) s / ((s + slow)(s + fast)) peaks at exactly one.
    slow, fast = 1e-3, 1e7
    loop = loop_of([[0, 1], [-slow * fast, -slow - fast]], [[0], [1]], [0, slow + fast], 0)
    assert hinf_norm(loop) == pytest.approx(1, rel=1e-8)
    assert h2_norm(loop) == pytest.approx(math.sqrt((slow + fast) / 2), rel=1e-8)


@both_times
def test_each_search_for_the_peak_suffices_alone(discrete, monkeypatch):
    loop = stable_loop(4, 8, discrete, margin=0.01)
    with monkeypatch.context() as patch:
        patch.setattr(norms, "probes_above", lambda *_: np.zeros(0))
        assert hinf_norm(loop) == pytest.approx(hinf_oracle(loop), rel=1e-8)
    monkeypatch.setattr(norms, "_sweep_frequencies", lambda *_: np.array([0.0, 1e-9]))
    assert hinf_norm(loop) == pytest.approx(hinf_oracle(loop), rel=1e-8)


def test_peaks_at_the_ends_of_the_axis():
    assert hinf_norm(loop_of(-2, 1, 1, 0)) == pytest.approx(0.5, rel=1e-12)
    assert hinf_norm(loop_of(-2, 1, -1, 3)) == pytest.approx(3, rel=1e-12)
    assert hinf_norm(loop_of(-0.5, 1, 1, 0, discrete=True)) == pytest.approx(2, rel=1e-12)


def test_a_pure_delay_has_unit_norms():
    loop = loop_of(np.eye(3, k=1), [[0], [0], [1]], [1, 0, 0], 0, discrete=True)
    assert (h2_norm(loop), hinf_norm(loop)) == pytest.approx((1, 1), rel=1e-12)


@both_times
@pytest.mark.parametrize(("B", "C", "D"), [(0, 1, 0), (1, 0, 0), (0, 0, 2)])
def test_no_path_through_the_state_leaves_the_feedthrough(B, C, D, discrete):
    loop = loop_of(-0.5, B, C, D, discrete)
    assert hinf_norm(loop) == D
    assert h2_norm(loop) == D * discrete


@pytest.mark.parametrize(("pole", "discrete"), [(0, False), (1, False), (1, True), (-1.5, True)])
def test_unstable_loops_have_infinite_norms_even_if_unseen(pole, discrete):
    loop = loop_of(np.diag([-0.5, pole]), [[1], [0]], [1, 0], 0, discrete)
    assert h2_norm(loop) == hinf_norm(loop) == math.inf
