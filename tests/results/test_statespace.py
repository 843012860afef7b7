"""python-control closes the loop itself, which pins the sign and the partition."""

import sys

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsyn import InputError, Plant, Polytope, SparsynError, analyze, examples, synthesize


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_lft_with_our_controller_gives_our_closed_loop(dt):
    random = np.random.default_rng(1)
    D = 0.1 * random.standard_normal((5, 3))
    D[2:, 1:] = 0
    A = np.diag([1.1, -0.5, -0.2])
    system = control.ss(A, random.standard_normal((3, 3)), random.standard_normal((5, 3)), D, dt)
    design = synthesize(Plant.from_statespace(system, nmeas=3, ncon=2))
    ours, theirs = design.closed_loop(), system.lft(design.controller(), nu=2, ny=3)
    for name in "ABCD":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10)
    assert ours.dt == design.controller().dt == dt and (ours.dt is True) == (dt is True)
    assert (np.abs(theirs.poles()) < 1 if dt else theirs.poles().real < 0).all()


@pytest.mark.parametrize("names", [{}, {"inputs": ["gust", "flap"], "outputs": ["load", "pitch"]}])
def test_interconnect_closes_the_designed_loop(names):
    system = control.ss(1, [[2, 1]], [[3], [1]], [[0, 1], [0, 0]], states="angle", **names)
    plant = Plant.from_statespace(system, nmeas=1, ncon=1)
    design = analyze(Polytope([plant, plant]), [[-5]])
    ours, w, z = design.closed_loop(), system.input_labels[:1], system.output_labels[:1]
    theirs = control.interconnect([system, design.controller()], inputs=w, outputs=z)
    for name in "ABCD":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8)
    assert (ours.input_labels, ours.output_labels, ours.state_labels) == (w, z, ["angle"])


def test_interconnect_closes_the_loop_around_a_transfer_function():
    G = control.tf(1, [1, -1], inputs="valve", outputs="level")
    controller = analyze(Plant.from_system(G), [[-5]]).controller()
    loop = control.interconnect([G, controller], inplist="valve", outlist="level")
    assert_allclose(loop.poles(), [-4])


def test_the_gain_is_minus_lqr_and_needs_positive_feedback():
    A, B = np.array([[0, 1], [2, 0]]), np.array([[0], [1]])
    design = synthesize(Plant(A, B), objective="h2")
    gain, _, poles = control.lqr(A, B, np.eye(2), 1)
    loop = control.feedback(control.ss(A, B, np.eye(2), 0), design.controller(), sign=1)
    assert_allclose(design.controller().D, -gain, rtol=1e-4)
    assert_allclose(np.sort_complex(loop.poles()), np.sort_complex(poles), rtol=1e-3)


def test_a_sparse_design_gives_systems_with_named_signals():
    design = synthesize(*examples.platoon(2, sparse=True))
    assert design.controller().output_labels == ["u[0]", "u[1]"]
    assert design.closed_loop().input_labels == ["w[0]", "w[1]"]


def test_a_polytope_is_closed_at_its_centre_or_on_a_given_plant():
    polytope = Polytope([Plant([[a]], [[1]]) for a in (0, 2)])
    design = analyze(polytope, [[-5]])
    assert design.closed_loop().A == [[-4]]
    assert design.closed_loop(polytope.vertices[1]).A == [[-3]]
    with pytest.raises(InputError, match="plant is Plant"):
        design.closed_loop(Plant([[0]], [[1, 1]]))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(SparsynError, match=r'pip install "\.\[control\]"'):
        analyze(Plant([[-1]], [[1]]), [[0]]).controller()
