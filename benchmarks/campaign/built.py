"""Problems on the plants of `plants.py`. What is planted is verified on the rounded matrices."""

from dataclasses import replace

import networkx as nx
import numpy as np

import sparsyn
from benchmarks.campaign.case import Case
from benchmarks.campaign.measures import NAMES
from benchmarks.campaign.plants import BUILDERS, pick, shape_disturbance
from sparsyn.synthesis.entry import METHODS

_MOST_STATES_FOR_LMIS = 8


def draw(seed, family):
    rng = np.random.default_rng([seed, 1])
    model = BUILDERS[family](rng)
    n = len(model.A)
    method = pick(rng, *["auto"] * 6, *["analyze"] * 3, pick(rng, *METHODS), "clique")
    objective = pick(rng, "stabilize", "h2", "h2", "hinf", "hinf")
    if model.triangular and rng.random() < 0.4:
        method = pick(rng, "block-diagonal", "block-diagonal", "clique")
        objective = objective if n <= _MOST_STATES_FOR_LMIS else "stabilize"
    elif method != "analyze" and (n > _MOST_STATES_FOR_LMIS or family == "noisy"):
        method = "auto"
    objective = "h2" if method == "yuan" else objective
    general = method in ("auto", "analyze", "descent")
    if not general or (family != "noisy" and rng.random() < 0.3):
        Dyw = np.zeros_like(model.Bw)
        model = replace(model, K=model.K @ model.Cy, Cy=np.eye(n), Dyw=Dyw)
    if objective == "h2" and not model.dt and model.Dzw.any():
        lag = np.array([[[-100.0]], [[100]], [[1]], [[0]]])
        model = shape_disturbance(rng, model, ("lag", lag)) if general else model
        model = replace(model, Dzw=0 * model.Dzw)
    if family == "noisy" and objective == "h2" and not model.dt and rng.random() < 0.7:
        model = replace(model, Dzu=0 * model.Dzu)  # Or the noise would leave only K = 0.

    state = np.array_equal(model.Cy, np.eye(len(model.A))) and not model.Dyw.any()
    kind = "none" if method == "centralized" else pick(rng, "none", "none", "mask", "graph")
    kind = "graph" if model.triangular and not general and method != "centralized" else kind
    mask, structure = _structure(rng, kind, model, state)
    labels = {
        "family": family,
        "story": model.story,
        "structure": kind,
        "sensing": "state" if state else "output",
        "sparse": False,
    }
    vertex = {name: getattr(model, name) for name in NAMES}
    options = {"objective": objective, "method": method}
    case = Case(seed, [vertex], model.dt, mask, None, structure, options, None, labels, model.K)
    _plant_gain(case, model)
    if method != "analyze":
        _add_demands(rng, case)
    elif rng.random() < 0.1:
        case.gain = case.gain * pick(rng, 0, -1, 30)
        case.planted = "any" if _works(case, case.gain) else None
    return case


def _structure(rng, kind, model, state):
    """A structure that holds the planted gain."""
    (m, p), n = model.K.shape, len(model.A)
    if kind == "none":
        return np.ones((m, p), dtype=bool), None
    if kind == "mask":
        mask = (model.K != 0) | (rng.random((m, p)) < 0.4)
        mask[0, 0] |= not mask.any()
        return mask, sparsyn.Structure.from_mask(mask)
    count = n if model.triangular else int(rng.integers(1, min(n, 5) + 1))
    of_state, of_input = np.arange(n) * count // n, np.arange(m) * count // m
    of_output = of_state if state else np.arange(p) * count // p
    graph = nx.path_graph(count)
    needed = ((int(of_input[i]), int(of_output[j])) for i, j in np.argwhere(model.K))
    graph.add_edges_from((i, j) for i, j in needed if i != j)
    reads = nx.to_numpy_array(graph) + np.eye(count) > 0
    owners = {"states": of_state, "inputs": of_input, "outputs": of_output}
    sizes = {name: np.bincount(owner, minlength=count) for name, owner in owners.items()}
    return reads[np.ix_(of_input, of_output)], sparsyn.Structure.from_graph(graph, **sizes)


def _works(case, K):
    (loop,) = case.loops(K)
    infinite = case.options["objective"] == "h2" and not case.dt and loop.parts[3].any()
    return loop.stable and not infinite


def _plant_gain(case, model):
    for share in (1, 0.1, 1e-2, 1e-4, 0):
        if _works(case, share * model.K):
            case.gain = share * model.K
            diagonal = model.triangular and share == 1 and case.labels["structure"] == "graph"
            case.planted = "diagonal" if diagonal else "any"
            return


def _add_demands(rng, case):
    if case.planted is None:
        return
    (loop,), options = case.loops(case.gain), case.options
    if rng.random() < 0.12:
        rate = -np.log(max(loop.slowest, 0.1)) / case.dt if case.dt else -loop.slowest
        options["decay"] = float(max(rate, 0) * pick(rng, 0.1, 0.5, 0.99))
    if rng.random() < 0.15:
        options["max_gain"] = float(np.abs(case.gain).max() * pick(rng, 1.2, 1.2, 10, 0.25) or 1)
    if options["objective"] != "stabilize" and rng.random() < 0.3:
        if norm := loop.norm(options["objective"]):
            options["gamma"] = norm * pick(rng, 0.02, 0.9, 0.999, 1.001, 1.02, 1.02, 2)
            # A diagonal P need not prove a level that the gain meets.
            case.planted = "any" if options["gamma"] > norm else None
    if np.abs(case.gain).max() > options.get("max_gain", np.inf) or not case.stabilizable:
        case.planted = None
