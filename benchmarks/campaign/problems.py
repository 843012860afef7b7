"""Random matrices under diagonal scalings, most with a planted solution."""

import networkx as nx
import numpy as np
from scipy import linalg

import sparsyn
from benchmarks.campaign.case import Case
from sparsyn.synthesis.entry import METHODS

GRAPHS = {
    "ring": nx.cycle_graph,
    "path": nx.path_graph,
    "star": lambda count: nx.star_graph(count - 1),
    "complete": nx.complete_graph,
    "edgeless": nx.empty_graph,
}
STRUCTURES = (*GRAPHS, "random", "random", "directed", "mask", "mask", "basis", "none")


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    method = pick(*METHODS, "auto", "auto", "auto", "clique")
    objective = "h2" if method == "yuan" else pick("stabilize", "h2", "hinf")
    general = method in ("auto", "descent")
    labels = {
        "family": "random",
        "structure": "none" if method == "centralized" else pick(*STRUCTURES),
        "sensing": pick("state", "state", "state", "some", "mixed", "any" if general else "state"),
        "discrete": bool(rng.random() < 0.4),
        "badly scaled": bool(rng.random() < 0.5),
        "vertices": pick(2, 2, 3) if rng.random() < 0.15 else 1,
        "sparse": bool(rng.random() < 0.1),
    }
    if labels["structure"] == "basis" and not (general or method == "combined-fdr"):
        labels["structure"] = "random"
    states = rng.integers(1, 3, rng.integers(1, 6))
    inputs = rng.choice([0, 1, 1, 1, 2], states.size)
    inputs[rng.integers(states.size)] += not inputs.any()
    Cy, outputs = _sensors(rng, labels["sensing"], states)
    mask, basis, structure = _structure(rng, labels["structure"], states, inputs, outputs)
    K = mask * rng.normal(size=mask.shape)
    if basis is not None:
        K = np.tensordot(rng.normal(size=len(basis)), basis, 1)
    planted = pick("diagonal", "diagonal", "any", "any", None)
    if planted == "any" and labels["vertices"] > 1:
        planted = "diagonal"
    vertices, margin, level = _plants(rng, K, Cy, objective, planted, labels)
    options = {"objective": objective, "method": method, "seed": int(rng.integers(3))}
    options["solver"] = pick("auto", "auto", "auto", "clarabel")
    dt = 0.5 if labels["discrete"] else 0
    if rng.random() < 0.15:
        options["decay"] = -np.log(1 - margin / 2) / dt if dt else margin / 2
    if objective != "stabilize" and rng.random() < 0.25:
        options["gamma"] = level * pick(1.05, 3)
    if rng.random() < 0.1:
        options["time_limit"] = pick(0.05, 0.5)
    limited = rng.random() < 0.12
    case = Case(seed, vertices, dt, mask, basis, structure, options, planted, labels)
    if labels["badly scaled"]:
        K = _change_units(rng, case, K)
    if limited:
        options["max_gain"] = 1.2 * np.abs(K).max() or 1.0
    case.gain = K if planted else None
    return case


def _sensors(rng, kind, states):
    if kind == "state":
        return np.eye(states.sum()), states
    outputs = np.array([rng.integers(1, size + 1) for size in states])
    if kind == "any":
        return rng.normal(size=(outputs.sum(), states.sum())), outputs
    shapes = list(zip(outputs, states, strict=True))
    blocks = [np.eye(*shape) if kind == "some" else rng.normal(size=shape) for shape in shapes]
    return linalg.block_diag(*blocks), outputs


def _structure(rng, kind, states, inputs, outputs):
    shape, count = (inputs.sum(), outputs.sum()), states.size
    if kind == "none":
        return np.ones(shape, dtype=bool), None, None
    if kind == "mask":
        mask = rng.random(shape) < 0.6
        return mask, None, sparsyn.Structure.from_mask(mask)
    if kind == "basis":
        labels = rng.integers(-1, 3, shape)
        labels.flat[0] = 0
        basis = [1.0 * (labels == label) for label in np.unique(labels[labels >= 0])]
        return labels >= 0, basis, sparsyn.Structure.from_basis(basis)
    if kind in GRAPHS:
        graph = GRAPHS[kind](count)
    else:
        graph = nx.gnp_random_graph(count, 0.5, int(rng.integers(10**6)), kind == "directed")
    reads = (nx.to_numpy_array(graph).T + np.eye(count)) > 0
    mask = np.repeat(np.repeat(reads, inputs, axis=0), outputs, axis=1)
    structure = sparsyn.Structure.from_graph(graph, states=states, inputs=inputs, outputs=outputs)
    return mask, None, structure


def _plants(rng, K, Cy, objective, planted, labels):
    """The vertices, the planted loop's distance from instability, and a level that it meets."""
    (m, p), n, discrete = K.shape, Cy.shape[1], labels["discrete"]
    nw, nz = rng.integers(1, n + 2, 2)
    B = rng.normal(size=(n, m)) * (rng.random((n, m)) < 0.6)
    shared = {
        "B": B,
        "Bw": rng.normal(size=(n, nw)),
        "Cz": np.vstack([rng.normal(size=(nz, n)), np.zeros((m, n))]),
        "Dzu": np.eye(nz + m, m, -nz) * rng.choice([1, 1, 1, 0.1, 0]),
        "Dzw": np.zeros((nz + m, nw)),
        "Cy": Cy,
        "Dyw": np.zeros((p, nw)),
    }
    if discrete or objective == "hinf":
        shared["Dzw"] += 0.3 * rng.normal(size=(nz + m, nw)) * (rng.random() < 0.3)
        shared["Dyw"] += 0.3 * rng.normal(size=(p, nw)) * (labels["sensing"] == "any")
    margin, vertices, level = 10 ** rng.uniform(-2, -0.3), [], 0.0
    centre = rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.choice([0.5, 1])) + 1e-3 * np.eye(
        n
    )
    for _ in range(labels["vertices"]):
        loop = centre + 0.2 * rng.normal(size=(n, n)) * (labels["vertices"] > 1)
        if planted == "diagonal":
            size = (
                np.linalg.norm(loop, 2) if discrete else np.linalg.eigvalsh(loop + loop.T)[-1] / 2
            )
        else:
            poles = np.linalg.eigvals(loop)
            size = max(np.abs(poles).max(), 0.3) if discrete else poles.real.max()
        loop = loop * (1 - margin) / size if discrete else loop - (size + margin) * np.eye(n)
        A = loop - B @ K @ Cy if planted else centre + 0.1 * rng.normal(size=(n, n)) * (centre != 0)
        vertices.append({"A": A, **shared})
        Bcl, Ccl = shared["Bw"] + B @ K @ shared["Dyw"], shared["Cz"] + shared["Dzu"] @ K @ Cy
        Dcl = shared["Dzw"] + shared["Dzu"] @ K @ shared["Dyw"]
        level = max(level, _level(loop, Bcl, Ccl, Dcl, objective, discrete, margin, planted))
    return vertices, margin, level


def _level(A, B, C, D, objective, discrete, margin, planted):
    """A bound that a multiple of I proves, or for a general loop one from its Gramians."""
    size = np.linalg.norm
    if planted == "diagonal":
        if objective == "hinf":
            return size(B, 2) * size(C, 2) / margin + size(D, 2)
        return np.sqrt((size(B) * size(C, 2)) ** 2 / margin + size(D) ** 2)
    if discrete:
        X, Y = (linalg.solve_discrete_lyapunov(a, b @ b.T) for a, b in ((A, B), (A.T, C.T)))
    else:
        X, Y = (linalg.solve_continuous_lyapunov(a, -b @ b.T) for a, b in ((A, B), (A.T, C.T)))
    if objective == "hinf":
        return 2 * np.sqrt(np.abs(np.linalg.eigvals(X @ Y))).sum() + size(D, 2)
    return np.sqrt(np.trace(C @ X @ C.T) + size(D) ** 2)


def _change_units(rng, case, K):
    """Rescale states and inputs by 1e-4 to 1e4, and the clock by 1e-3 to 1e3."""
    n, (m, p) = len(case.vertices[0]["A"]), K.shape
    x, u = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, m)
    y = x if case.labels["sensing"] == "state" else 10 ** rng.uniform(-2, 2, p)
    clock = 1.0 if case.dt else 10 ** rng.uniform(-3, 3)
    for index, vertex in enumerate(case.vertices):
        flow = clock * x[:, None]
        case.vertices[index] = vertex | {
            "A": flow * vertex["A"] / x,
            "B": flow * vertex["B"] / u,
            "Bw": flow * vertex["Bw"],
            "Cz": vertex["Cz"] / x,
            "Dzu": vertex["Dzu"] / u,
            "Cy": y[:, None] * vertex["Cy"] / x,
            "Dyw": y[:, None] * vertex["Dyw"],
        }
    if "decay" in case.options:
        case.options["decay"] *= clock
    if case.options["objective"] == "h2":
        if "gamma" in case.options:
            case.options["gamma"] *= np.sqrt(clock)
    if case.basis is not None:
        case.basis = [u[:, None] * S / y for S in case.basis]
        case.structure = sparsyn.Structure.from_basis(case.basis)
    return u[:, None] * K / y
