"""Controllers with states, goals, and lost or late links, on the campaign's smaller problems.

The oracle wires each loop by hand, exactly, from the plant and the realization.
"""

from itertools import count

import mpmath
import numpy as np

import sparsyn
from benchmarks.campaign import built, problems
from benchmarks.campaign.digits import dense, exact, exactly, eye
from benchmarks.campaign.measures import NAMES, Loop
from benchmarks.campaign.oracle import proves
from benchmarks.campaign.plants import BUILDERS, pick
from sparsyn.goals import H2, Complementary, Damping, Effort, Hinf, Sensitivity

_MOST_STATES = 6
# Short searches: what is tested is the truth of the claims, and not how good they are.
_EFFORT = 0.15


def draw(seed):
    """A plain problem, and the arguments that are added to it."""
    rng = np.random.default_rng([seed, 2])
    for other in count(int(rng.integers(10**9))):
        family = pick(rng, *BUILDERS, *["random"] * len(BUILDERS))
        case = problems.draw(other) if family == "random" else built.draw(other, family)
        if len(case.vertices[0]["A"]) <= _MOST_STATES and case.options["method"] != "analyze":
            break
    case.seed, case.labels["family"], options = seed, "specified", case.options
    options |= {"method": "auto", "effort": _EFFORT}
    forms = [None, sparsyn.PI(), sparsyn.PID(), sparsyn.PID(0.1)]
    if case.basis is None:
        forms += [
            sparsyn.Dynamic(k, stable=stable) for k in (1, 1, 2, 6) for stable in (False, k < 2)
        ]
    if len(case.vertices) > 1:
        forms = [None, *forms[4:6]]
    options["controller"] = pick(rng, *forms)
    if options["controller"] is None or rng.random() < 0.3:
        weight = ([0.5, 0.1], [1, -0.5 if case.dt else 2.0])
        goals = [
            Sensitivity(below=pick(rng, 1.2, 3), at=pick(rng, "outputs", "inputs")),
            Complementary(below=pick(rng, 1.2, 3), weight=weight),
            Effort(below=10 ** rng.uniform(0, 3)),
            Hinf(w=0, z=0, below=10 ** rng.uniform(0, 3), weight=2),
            Damping(pick(rng, 0.05, 0.5)),
        ]
        options["require"] = [goals[k] for k in rng.choice(5, rng.integers(1, 3), replace=False)]
    if getattr(case.structure, "agents", None) and len(case.vertices) == 1 and rng.random() < 0.4:
        options |= {"link_delay": 1} if case.dt and rng.random() < 0.5 else {"link_failures": 1}
    free = isinstance(options["controller"], sparsyn.Dynamic)
    if not free or {"require", "link_delay", "link_failures"} & set(options):
        case.planted = None
    return case


def loop_of(case, vertex, controller, goal=None, lost=()):
    """The closed loop over [x; the last measurements, if they are late; the controller]."""
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = _channel(vertex, goal)
    Ak, Bk, Ck, Dk = (
        dense(each) for each in (controller.A, controller.B, controller.C, controller.D)
    )
    gain, (m, p), n, k = np.vstack([Dk, Bk]), Dk.shape, len(A), len(Ak)
    now, late = gain, 0 * gain
    if lost or case.options.get("link_delay"):
        agents = case.structure.agents
        drives = np.abs(Ck) @ np.linalg.matrix_power(np.eye(k) + (Ak != 0), k) != 0
        readers = np.append(agents.input_nodes, agents.input_nodes[drives.argmax(axis=0)])[:, None]
        two_way = not (agents.reads != agents.reads.T).nnz
        for source, reader in (pair for link in lost for pair in (link, link[::-1])[: 1 + two_way]):
            now = now * ~((readers == reader) & (agents.output_nodes == source))
        if case.options.get("link_delay"):
            now, late = (
                now * (readers == agents.output_nodes),
                now * (readers != agents.output_nodes),
            )
    held = p * case.options.get("link_delay", 0)
    with exactly():
        # Each matrix acts on [x; held; c; w].
        y = exact(np.hstack([Cy, np.zeros((p, held + k)), Dyw]))
        rest = np.hstack(
            [
                np.zeros((m + k, n)),
                late[:, :held],
                np.vstack([Ck, Ak]),
                np.zeros((m + k, Bw.shape[1])),
            ]
        )
        both = exact(now) @ y + exact(rest)
        x = exact(np.hstack([A, np.zeros((n, held + k)), Bw])) + exact(B) @ both[:m]
        z = exact(np.hstack([Cz, np.zeros((len(Cz), held + k)), Dzw])) + exact(Dzu) @ both[:m]
        flow, size = np.vstack([x, y[:held], both[m:]]), n + held + k
        parts = flow[:, :size], flow[:, size:], z[:, :size], z[:, size:]
        return Loop(_weighted(parts, getattr(goal, "weight", None)), bool(case.dt))


def _channel(vertex, goal):
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (dense(vertex[name]) for name in NAMES)
    (n, m), p, zeros = B.shape, len(Cy), np.zeros
    if isinstance(goal, H2 | Hinf) and goal.w is not None:
        return A, B, Bw[:, :1], Cz[:1], Dzu[:1], Dzw[:1, :1], Cy, Dyw[:, :1]
    if isinstance(goal, Effort):
        return A, B, zeros((n, p)), zeros((m, n)), np.eye(m), zeros((m, p)), Cy, np.eye(p)
    if isinstance(goal, Sensitivity | Complementary):
        direct = isinstance(goal, Sensitivity)
        if goal.at == "inputs":
            return A, B, B, zeros((m, n)), np.eye(m), direct * np.eye(m), Cy, zeros((p, m))
        return A, B, zeros((n, p)), Cy, zeros((p, m)), direct * np.eye(p), Cy, np.eye(p)
    return A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw


def _weighted(parts, weight):
    A, B, C, D = parts
    if not isinstance(weight, tuple):
        return A, B, C * (weight or 1), D * (weight or 1)
    (high, low), (_, pole), each = *map(exact, weight), eye(len(C))
    A = np.block([[A, 0 * C.T], [C, each * -pole]])
    return A, np.vstack([B, D]), np.hstack([C * high, each * (low - high * pole)]), D * high


def _least_damping(loop):
    with mpmath.workdps(120):
        A = mpmath.matrix([[mpmath.mpf(str(entry)) for entry in row] for row in loop.parts[0]])
        poles = mpmath.eig(A, right=False) if A.rows > 1 else [A[0, 0]]
        poles = [mpmath.log(z) if z else -1 for z in poles] if loop.discrete else poles
        return float(min(-mpmath.re(s) / abs(s) if s else 0 for s in poles))


def faults(case, design):
    """Every way in which the design's claims are wrong."""
    if design.status == "impossible" and case.planted:
        yield "impossible", "with a planted solution"
    if design.solved:
        yield from _of_controller(case, design)
        if not all(row.met for row in design.results):
            yield "met", "solved, with a goal that is not met"
    if (controller := design._controller) is None:
        return
    for row in design.results:
        for result in row.cases:
            loops = [
                loop_of(case, each, controller, row.goal, result.lost) for each in case.vertices
            ]
            yield from _of_goal(row.goal, result, loops)
    if design.solved and design.objective != "stabilize" and design.achieved is not None:
        if not 0 < (design.lower_bound or 1e-300) <= max(design.certificate.bound, 1e-300):
            yield "lower bound", f"{design.lower_bound} beside {design.certificate.bound}"


def _of_controller(case, design):
    controller, form = design.realization, case.options["controller"]
    paths = np.linalg.matrix_power(
        np.eye(controller.n_states) + (controller.A != 0), controller.n_states
    )
    reads = (controller.C != 0) @ paths @ (controller.B != 0) + (dense(controller.D) != 0)
    if reads[~case.mask].any() or abs(controller.D).max() > case.options.get("max_gain", np.inf):
        yield "gain", "it reads outside the structure, or exceeds max_gain"
    if getattr(form, "stable", False) and controller.n_states:
        if not Loop([exact(controller.A)], bool(case.dt)).stable:
            yield "gain", "the controller is not stable"
    losses = [()]
    if case.options.get("link_failures"):
        losses += [
            ((int(j), int(i)),)
            for i, j in np.argwhere(dense(case.structure.agents.reads))
            if i != j
        ]
    loops = [
        loop_of(case, each, controller, None, lost) for lost in losses for each in case.vertices
    ]
    if not all(loop.within(case.pole_limit) for loop in loops):
        yield "unstable", "solved, with a pole past its limit"
    if design.objective != "stabilize" and design.certificate.bound > case.options.get(
        "gamma", np.inf
    ):
        yield "bound", "it is above gamma"
    if len(loops) == 1 and not case.options.get("link_delay"):
        with exactly():
            if not proves(
                loops[0], design.certificate, exact([1]), design.objective, case.pole_limit
            ):
                yield "certificate", "its inequalities do not hold"


def _of_goal(goal, result, loops):
    if damping := isinstance(goal, Damping):
        true = min(map(_least_damping, loops))
    else:
        true = max(loop.norm("h2" if isinstance(goal, H2) else "hinf") for loop in loops)
    if result.achieved is not None and not abs(result.achieved - true) <= 1e-4 * abs(true):
        yield "achieved", f"{goal!r}: {result.achieved:.9g} for a true {true:.9g}"
    for level in (result.bound, goal.limit if result.met else None):
        if level is not None and (true < level if damping else true > level * (1 + 1e-14)):
            yield "bound", f"{goal!r}: {level:.9g} is claimed, for a true {true:.9g}"
