"""The agents' laws must add up to K."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsyn import InputError, NotSolvedError, Plant, Structure, analyze, synthesize
from sparsyn.io import export


def checked(structure, n, stored=np.asarray):
    """A design whose gain has a different value in each free entry."""
    m, p = structure.shape
    K = structure.mask * np.random.default_rng(0).uniform(0.01, 0.02, (m, p))
    return analyze(Plant(stored(-9 * np.eye(n)), np.ones((n, m)), Cy=np.eye(p, n)), K, structure), K


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_named_nodes_of_unequal_size_each_compute_their_own_inputs(stored):
    graph = nx.path_graph(["pump", "tank", "blind", "valve"])
    structure = Structure.from_graph(graph, states=2, inputs=[2, 0, 1, 1], outputs=[1, 2, 0, 2])
    design, K = checked(structure, 8, stored)
    laws, y = design.laws(), np.arange(1.0, 6.0)
    assert {name: law.reads for name, law in laws.items()} == {
        "pump": ("pump", "tank"),
        "blind": ("tank", "valve"),
        "valve": ("valve",),
    }
    assert_array_equal(laws["pump"].gains["tank"], K[:2, 1:3])
    readings = {"pump": y[0], "tank": y[1:3], "valve": y[3:]}
    for law in pickle.loads(pickle.dumps(laws)).values():
        assert_allclose(law(readings), (K @ y)[law.inputs])
        for node in law.reads:
            assert_array_equal(law.gains[node], K[np.ix_(law.inputs, law.measurements[node])])


def test_a_directed_edge_is_read_one_way():
    laws = checked(Structure.from_graph(nx.DiGraph([("lead", "follow")])), 2)[0].laws()
    assert (laws["lead"].reads, laws["follow"].reads) == (("lead",), ("lead", "follow"))


def test_each_input_of_a_mask_is_an_agent():
    design, K = checked(Structure.from_mask([[1, 0, 1], [0, 0, 0]]), 3)
    laws = design.laws()
    assert repr(laws["u0"]) == f"u0 = [{K[0, 0]:.6g}] y0 + [{K[0, 2]:.6g}] y2"
    assert laws["u0"].measurements["y2"] == range(2, 3)
    assert repr(laws["u1"]) == "u1 = 0"


def test_wrong_readings_are_named():
    law = checked(Structure.from_graph(nx.path_graph(2)), 2)[0].laws()[0]
    with pytest.raises(InputError, match="no entry 1"):
        law({0: 1.0})
    with pytest.raises(InputError, match=r"readings\[1\] is 2 by 1"):
        law({0: 1.0, 1: [1, 2]})


def test_an_unsolved_design_has_no_laws():
    with pytest.raises(NotSolvedError):
        synthesize(Plant([[1]], [[0]]), method="block-diagonal").laws()


def test_the_plants_names_are_printed_and_exported_under_the_same_keys(tmp_path):
    names = {"states": ["level", "flow", "heat"], "inputs": ["valve", "pump"]}
    plant, K = Plant(-9 * np.eye(3), np.ones((3, 2)), names=names), [[1, 2, 0], [0, 0, 3]]
    design = analyze(plant, K, Structure.from_mask(K))
    assert repr(law := design.laws()["u0"]) == "valve = [1] level + [2] flow"
    assert law({"y0": 1, "y1": 1}) == 3
    export(design, tmp_path / "laws.csv", laws=True)
    assert (tmp_path / "laws.csv").read_text().splitlines()[-1] == "u1,y2,1,2,3.0,pump,heat"
    graph = Structure.from_graph(nx.empty_graph("ab"), states=[2, 1])
    assert repr(analyze(plant, K, graph).laws()["a"]) == "valve = [1 2] [level; flow]"
    plant = plant.replace(names={"inputs": ["u[0]", "u[1]"]})
    assert repr(analyze(plant, K, graph).laws()["a"]) == "u(a) = [1 2] y(a)"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"input": ["a"]}, "key 'input'"),
        ({"inputs": "a"}, "distinct strings"),
        ({"inputs": ["a", "b"]}, "has 2 names; expected 1"),
        (["a"], "expected a dict"),
    ],
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(InputError, match=message):
        Plant([[1]], [[1]], names=names)
