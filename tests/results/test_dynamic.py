"""Laws, loops and responses of controllers with states, and with late links."""

import control
import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn import Dynamic, InputError, Realization, Structure, analyze, simulate
from tests.specified import GAIN, LAG, NAMES, PATH, PLANT, SAMPLED, design_of, reviewed


@pytest.mark.parametrize("kind", ["links", "late gain"])
def test_agents_that_step_their_laws_on_late_readings_give_the_response(kind):
    design, count = design_of(kind), 25
    w = np.random.default_rng(0).standard_normal((count, 3))
    response = simulate(design, 0.1 * np.arange(count), x0=[1, -2, 3], w=w)
    laws, delay = design.laws(), {"links": 2, "late gain": 1}[kind]
    x, history, states = np.array([1.0, -2, 3]), [np.zeros(3)] * delay, dict.fromkeys(laws, 0)
    for k in range(count):
        history.append(x)
        u = np.zeros(3)
        for agent, law in laws.items():
            readings = {
                node: history[-1 if node == agent else -1 - delay][columns]
                for node, columns in law.measurements.items()
            }
            if kind == "late gain":
                u[law.inputs] = law(readings)
                continue
            if k:
                own = response.controller_states[k, list(law.states)]
                np.testing.assert_allclose(states[agent], own, atol=1e-12)
            u[list(law.inputs)], states[agent] = law.step(readings, states[agent])
        for found, expected in ((response.x, x), (response.y, x), (response.u, u)):
            np.testing.assert_allclose(found[k], expected, atol=1e-12)
        np.testing.assert_allclose(response.z[k], [*x, *u], atol=1e-12)
        x = SAMPLED.A @ x + SAMPLED.B @ u + w[k]
    loop = design.closed_loop()
    start = np.pad([1, -2, 3], (0, loop.nstates - 3))
    theirs = control.forced_response(loop, response.t, w.T, start)
    np.testing.assert_allclose(theirs.outputs.T, response.z, atol=1e-10)


def test_a_law_in_continuous_time_prints_and_steps_under_a_hold():
    laws = design_of("dynamic").laws()
    assert [law.states for law in laws.values()] == [(1,), (), (0, 2)]
    law, readings = laws[NAMES[0]], {NAMES[0]: 1, NAMES[1]: 2}
    assert repr(law).splitlines() == [
        "d/dt c(<b>west</b>) = [-3] c(<b>west</b>) + [1] y(<b>west</b>) + [0.5] y(('bus', 2))",
        "u(<b>west</b>) = [-0.7] c(<b>west</b>) + [-1] y(<b>west</b>) + [-0.3] y(('bus', 2))",
    ]
    u, after = law.step(readings, [5], dt=0.2)
    assert u == pytest.approx([-3.5 - 1.6])
    assert after == pytest.approx([2 / 3 + (5 - 2 / 3) * np.exp(-0.6)])
    with pytest.raises(InputError, match="state is None"):
        law(readings)
    with pytest.raises(InputError, match="length of the step"):
        law.step(readings, 0)


def test_laws_can_be_stepped_though_the_search_used_no_state():
    design = reviewed(Realization([], [], [], GAIN), PLANT, PATH, Dynamic(2))
    u, state = design.laws()[NAMES[0]].step({NAMES[0]: 1, NAMES[1]: 2}, 0, dt=0.1)
    assert u == pytest.approx([-1.6]) and state.shape == (0,)


def test_equal_rows_of_a_mask_are_one_agent():
    mask = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]])
    shared = Realization([[-1]], [[1, 0, 2]], [[-0.1], [0], [-0.2]], 0)
    laws = analyze(PLANT, shared, Structure.from_mask(mask)).laws()
    assert {name: (law.inputs, law.reads, law.states) for name, law in laws.items()} == {
        "u0,u2": ((0, 2), ("y0", "y2"), (0,)),
        "u1": ((1,), ("y1",), ()),
    }


def test_the_loop_is_the_one_that_python_control_closes():
    design = design_of("named")
    plant, controller = design.plant, design.controller()
    system = control.ss(plant.A, np.hstack([plant.Bw, plant.B]), np.vstack([plant.Cz, plant.Cy]), 0)
    assert (controller.input_labels, controller.nstates) == (["p", "q", "r"], 3)
    assert design.closed_loop()(0.7j) == pytest.approx(system.lft(controller, 3, 3)(0.7j))


def test_a_sparse_plant_is_simulated_with_the_controllers_states():
    design = analyze(PLANT.replace(A=sparse.csr_array(PLANT.A)), LAG, PATH)
    response = simulate(design, [0, 1, 2], x0=1)
    loop = np.block([[PLANT.A + GAIN, LAG.C], [LAG.B, LAG.A]])
    x, c = np.split(linalg.expm(2 * loop) @ [1, 1, 1, 0, 0, 0], 2)
    np.testing.assert_allclose([response.x[-1], response.controller_states[-1]], [x, c])
    np.testing.assert_allclose(response.u[-1], GAIN @ x + LAG.C @ c)
    assert simulate(analyze(PLANT, GAIN), [0, 1], x0=1).controller_states.shape == (2, 0)
