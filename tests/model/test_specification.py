"""The cases that a specification comes to, against loops that are wired by hand."""

import networkx as nx
import numpy as np
import pytest

from sparsyn import PI, Dynamic, InputError, Plant, Realization, Structure
from sparsyn.check.controller import gain_of
from sparsyn.goals import H2, Damping, Sensitivity
from sparsyn.model.errors import TooLargeError
from sparsyn.model.forms.template import closed_in_part, enlarged, evened, state_owners
from sparsyn.model.specify import specify
from tests.exact import response

RANDOM = np.random.default_rng(0)
A, B, C, D = RANDOM.normal(size=(4, 3, 3))
PATH = Structure.from_graph(nx.path_graph("abc"))
# Each agent has one state.
LAW = Realization(np.diag([0.1, 0.2, 0.3]), B * PATH.mask, np.diag([1, 2, 3]), 0.3 * C * PATH.mask)
POINT = 0.4 + 0.9j


def transfer(A, B, C, D, point=POINT):
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def closed(plant, K):
    K = K @ np.linalg.inv(np.eye(K.shape[1]) - plant.Dyu @ K)
    return (
        plant.A + plant.B @ K @ plant.Cy,
        plant.Bw + plant.B @ K @ plant.Dyw,
        plant.Cz + plant.Dzu @ K @ plant.Cy,
        plant.Dzw + plant.Dzu @ K @ plant.Dyw,
    )


def sensitivities(plant, **arguments):
    """For each variant, its labels and its loop's S under the law."""
    specification = specify(plant, PATH, Sensitivity(), **arguments)
    gain, owners = gain_of(specification, LAW)
    return [
        (specification.labels(case.variant), transfer(*closed(case.problem.first, gain.value)))
        for case in specification.cases(owners)
    ]


def assert_is_sensitivity(found, plant, factors=1):
    K = transfer(LAW.A, LAW.B, LAW.C, LAW.D) * factors
    np.testing.assert_allclose(found, np.linalg.inv(np.eye(3) - response(plant, POINT) @ K))


def test_lost_and_late_links():
    plant = Plant(A, B, Cy=C, Dyu=D, dt=1)
    found = sensitivities(plant, link_failures=1, link_delay=2)
    assert [labels["lost"] for labels, _ in found] == [(), (("a", "b"),), (("b", "c"),)]
    for k, (_, S) in enumerate(found):
        factors = np.where(np.eye(3), 1, POINT**-2)
        if k:
            factors[k - 1, k] = factors[k, k - 1] = 0
        assert_is_sensitivity(S, plant, factors)


def test_a_one_way_link_is_lost_alone():
    structure = Structure.from_graph(nx.DiGraph([(0, 1), (1, 0), (1, 2)]))
    specification = specify(Plant(A, B), structure, link_failures=1)
    (links,) = specification.variations
    masks = [links.weakened(specification.problem, lost).structure.mask for lost in links.variants]
    gone = [np.argwhere(masks[0] & ~mask).tolist() for mask in masks[1:]]
    assert gone == [[[1, 0]], [[0, 1]], [[2, 1]]]
    assert links.described(links.variants[3]) == "without the link from 1 to 2"


def test_lost_agents_at_each_operating_point():
    plants = [Plant(A, B, Cy=C, Dyu=D), Plant(-np.eye(4), np.ones((4, 3)), Cy=np.eye(3, 4))]
    found = sensitivities(plants, agent_failures=1)
    assert len({(labels["point"], labels["failed"]) for labels, _ in found}) == len(found) == 8
    for labels, S in found:
        running = [[name not in labels["failed"]] for name in "abc"]
        assert_is_sensitivity(S, plants[labels["point"]], np.array(running))


def test_a_lost_agents_states_are_gone():
    specification = specify(Plant(A, B), PATH, agent_failures=1)
    sizes = [case.problem.first.n_states for case in specification.cases([0, 0, 2])]
    assert sizes == [6, 4, 6, 5]


def test_variations_that_cannot_be_met_are_refused():
    with pytest.raises(InputError, match=r"plant\[1\]"):
        specify([Plant(A, B), Plant(A, B, dt=1)])
    with pytest.raises(TooLargeError, match="cases"):
        specify(Plant(np.eye(9), np.eye(9)), Structure.from_graph(np.ones((9, 9))), link_failures=3)


def kinds(plant=None, **arguments):
    cases = specify(plant or Plant(A, B), **arguments).cases()
    return [(case.problem.objective, case.problem.gamma, case.problem.decay) for case in cases]


def test_decay_and_dead_time_always_have_a_case():
    assert kinds(objective="h2", decay=1) == [("h2", None, 1)]
    assert kinds(objective=H2(w=0), decay=1) == [("h2", None, 0), ("stabilize", None, 1)]
    assert kinds(objective=Damping(), decay=1) == [("damping", None, 0), ("stabilize", None, 1)]
    assert kinds(objective=H2(plant=Plant(-A, B))) == [("h2", None, 0), ("stabilize", None, 0)]
    delayed = kinds(Plant(A, B, input_delay=1), decay=1)
    assert delayed == [("stabilize", None, 1), ("dead_time", None, 1)]
    assert [each[0] for each in kinds(structure=PATH, link_delay=0.1)] == ["stabilize", "dead_time"]
    elsewhere = kinds(require=H2(below=1, plant=Plant(A, B, output_delay=1)))
    assert [each[0] for each in elsewhere] == ["stabilize", "h2", "dead_time"]


def test_the_stricter_of_two_limits_holds():
    assert kinds(objective=H2(below=3), gamma=2) == kinds(objective=H2(below=2), gamma=3)
    assert kinds(objective=H2(below=3), gamma=2) == [("h2", 2, 0)]


@pytest.mark.parametrize("form", [PI(), Dynamic(1)])
def test_the_search_and_the_check_see_one_loop(form):
    plant = Plant(A, B, Cy=C, Dyu=D, dt=1)
    specification = specify(plant, PATH, "h2", controller=form, link_delay=1)
    template = specification.template()
    free = template.free.gain(RANDOM.normal(size=template.free.pattern.nnz))
    controller = Realization._of_gain(specification.whole_gain(template, free), (3, 3))
    gain, owners = gain_of(specification, controller)
    searched = closed(specification.tuning(template).first.first, free)
    checked = closed(specification.cases(owners)[0].problem.first, gain.value)
    np.testing.assert_allclose(transfer(*searched), transfer(*checked))
    np.testing.assert_allclose(specification.free_gain(template, controller), free)


def test_a_gain_can_be_applied_in_two_parts():
    plant, fixed = enlarged(Plant(A, B, Cy=C, Dyu=D), 3), LAW._gain.copy()
    fixed[:3, :3] = 0
    parts = closed(closed_in_part(plant, fixed), LAW._gain - fixed)
    np.testing.assert_allclose(transfer(*parts), transfer(*closed(plant, LAW._gain)))


def test_each_state_has_one_owner_who_may_read_what_drives_it():
    assert state_owners(PATH, LAW).tolist() == [0, 1, 2]
    coupled = Realization(LAW.A + np.eye(3, k=2), LAW.B, LAW.C, LAW.D)
    assert "two agents" in state_owners(PATH, coupled)
    assert "outside the structure" in state_owners(PATH, Realization(LAW.A, B, LAW.C, LAW.D))
    relayed = Realization([[-1, 1], [0, -1]], [[0, 0, 0], [0, 0, 1]], np.eye(3, 2) * [1, 0], 0)
    assert "outside the structure" in state_owners(PATH, relayed)


def test_a_template_knows_its_own_controllers():
    template = PI()._template(specify(Plant(A, B), PATH).problem)
    own = Realization._of_gain(template.fixed + 2.0 * template.free.mask, (3, 3))
    assert template.fault(own, 2) is None
    assert template.fault(own, 1.9) and template.fault(LAW, np.inf)
    assert "states" in template.fault(Realization([], [], [], LAW.D), np.inf)


def test_evening_changes_no_response():
    uneven = Realization(LAW.A, 1e9 * LAW.B, 1e-9 * LAW.C, LAW.D)
    even = Realization._of_gain(evened(uneven._gain, np.arange(3)), (3, 3))
    assert 0.1 < abs(even.B).max() / abs(even.C).max() < 10
    np.testing.assert_allclose(*(transfer(x.A, x.B, x.C, x.D) for x in (even, LAW)))
