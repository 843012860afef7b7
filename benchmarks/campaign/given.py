"""Problems in the forms that users hand us, each with the `originals` of its numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import control
import numpy as np
from scipy import signal, sparse

from benchmarks.campaign import originals as true
from benchmarks.campaign.delayed import DelayedLoop
from benchmarks.campaign.digits import digits, exact
from benchmarks.campaign.plants import pick
from sparsyn import PI, PID, Dynamic, Plant, Structure
from sparsyn.goals import Complementary, Effort, Sensitivity

# Short searches: what is tested is the truth of the claims, and not how good they are.
_EFFORT = 0.15


@dataclass
class Given:
    """`plant` builds what the package is given, and `truths` holds each operating point's original.

    `known` is a controller's original. With the method "analyze", `gain` is how it is spelt, and
    otherwise it has the form that is asked for. `weights` maps each goal's id to its weight's.
    With `delays`, each truth is a system, before its dead time.
    """

    story: str
    plant: Callable[[], Any]
    truths: list
    dt: float = 0.0
    options: dict = field(default_factory=dict)
    known: tuple | None = None
    gain: Any = None
    structure: Structure | None = None
    weights: dict = field(default_factory=dict)
    delays: np.ndarray | None = None
    tied: bool = False
    labels: dict = field(default_factory=dict)
    planted: bool = False

    must_be_feasible = property(lambda self: self.planted)

    def loop(self, controller, point=0, goal=None):
        weight = self.weights.get(id(goal))
        if self.delays is not None:
            return DelayedLoop(self.truths[point], self.delays, controller, goal, weight)
        return true.closed(self.truths[point], controller, bool(self.dt), goal, weight)

    def is_stable(self, loop):
        if loop is None or self.delays is not None:
            return loop is not None and loop.stable
        return loop.within(bool(self.dt) - true.BOUNDARY)

    def variants(self, controller):
        """Each operating point, with each controller that a loss leaves."""
        lost = range(len(controller[3]) * self.options.get("agent_failures", 0))
        controllers = [controller, *(true.without_input(controller, row) for row in lost)]
        return [(each, point) for point in range(len(self.truths)) for each in controllers]

    def stabilized_by(self, controller):
        return all(self.is_stable(self.loop(*each)) for each in self.variants(controller))

    def __str__(self):
        options = (f"{k}={v!r:.70}" for k, v in self.options.items() if k != "effort")
        return " ".join(f"{self.story}, dt={self.dt:.3g}, {', '.join(options)}".split())


def draw(seed, family):
    rng = np.random.default_rng([seed, 3])
    with digits(true.DIGITS):
        case = BUILDERS[family](rng)
        case.labels["family"], options = family, case.options
        options.setdefault("objective", "stabilize")
        options["method"] = "auto" if case.gain is None else "analyze"
        options |= {"effort": _EFFORT} if case.gain is None else {}
        case.planted = case.known is not None and not case.tied and case.stabilized_by(case.known)
        if case.planted and (goal := options.pop("limited", None)):
            _limit(rng, case, *goal)
        options.pop("limited", None)
    return case


def _limit(rng, case, kind, weight=None, original=None):
    """Require a norm near that of the known controller."""
    case.weights[id(probe := kind())] = original
    norm = max(case.loop(*each, probe).norm("hinf") for each in case.variants(case.known))
    del case.weights[id(probe)]
    if 0 < norm < np.inf:
        share = pick(rng, 0.8, 0.99, 1.02, 1.02, 1.3)
        case.options["require"] = goal = kind(below=share * norm, weight=weight)
        case.weights[id(goal)], case.planted = original, share > 1


def _decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def _gain(K):
    K = exact(np.array(K, float, ndmin=2))
    return true.zeros(0, 0), true.zeros(0, K.shape[1]), true.zeros(len(K), 0), K


def _spelt(rng, top, bottom, dt=0, pair=True):
    """The system in one library's spelling, and the polynomials that it then holds."""
    kind = pick(rng, "control", "control", "scipy", "pair" if pair else "control")
    if kind == "scipy" and abs(top[0]) > 1e-12 * abs(bottom[0]):
        system = signal.dlti(top, bottom, dt=dt) if dt else signal.lti(top, bottom)
        return system, (system.num, system.den)
    return (list(top), list(bottom)) if kind == "pair" else control.tf(top, bottom, dt), (
        top,
        bottom,
    )


def _sampled(build, dt):
    return (lambda: build().sampled(dt)) if dt else build


def _process(rng, story, system, original, dt=0, hold=0):
    """A scalar plant around this system, which is sampled if `hold` is a period."""
    original = true.sampled(original, hold) if hold else original
    build = _sampled(partial(Plant.from_system, system), hold)
    return Given(story, build, [true.around(original)], dt or hold)


def _loop_goal(rng):
    return pick(rng, Sensitivity, Sensitivity, Complementary, Effort)


def _ask(rng, case, K):
    """Analyse the gain K, or ask for a form that contains it."""
    case.known = _gain(K)
    if rng.random() < 0.4:
        case.gain = np.array(K, float, ndmin=2)
    else:
        case.options["controller"] = pick(rng, None, None, Dynamic(1))
    case.options["objective"] = pick(rng, "stabilize", "hinf", "h2" if case.dt else "hinf")
    case.options["limited"] = pick(rng, None, (_loop_goal(rng),))
    return case


def polynomials(rng):
    """Slow poles, on either side of the axis, beside a fast one."""
    slow, fast = _decades(rng, -4, -2), _decades(rng, 2, 5)
    if rng.random() < 0.5:
        system, held = _spelt(rng, [1.0], np.polymul([1, 0, -slow * slow], [1 / fast, 1]))
        case = _process(rng, "a slow saddle", system, true.ratio(*held))
        law = [-slow, -slow * slow * pick(rng, 0.5, 0.5, 0.99, 1.5)], [0.01 / slow, 1]
        case.known, case.gain = true.ratio(*law), control.tf(*law)
        return case
    poles = np.append(
        -_decades(rng, -1, 1, rng.integers(1, 4)), [slow * pick(rng, -1, 0, 1), -fast]
    )
    zeros = poles[: rng.integers(2)] * (1 + pick(rng, 0.5, 1e-4, 1e-12, 0))
    top = np.atleast_1d(np.poly(zeros)) * np.prod(-np.delete(poles, -2)) / np.prod(-zeros)
    system, held = _spelt(rng, top, np.poly(poles))
    case = _process(rng, "lags", system, true.ratio(*held), hold=pick(rng, 0, 0, 0.05))
    return _ask(rng, case, -slow * pick(rng, 0.5, 2, 2))


def roots(rng):
    """SciPy's zeros and poles, crowded by fast sampling."""
    dt = pick(rng, 0, 1e-3, 1e-3, 1e-2)
    rates = [pick(rng, 0.1, 0.1, -0.1), *-np.sort(_decades(rng, 0, 1, rng.integers(3, 6)))]
    rates += [-1 + 3j, -1 - 3j] * int(rng.integers(2))
    zeros, poles = (np.exp(dt * np.array(x)) if dt else np.array(x) for x in ([-4.0], rates))
    gain = float(abs(np.prod(bool(dt) - poles) / np.prod(bool(dt) - zeros)))
    system = signal.ZerosPolesGain(zeros, poles, gain, **({"dt": dt} if dt else {}))
    original = true.ratio(true.multiplied_out(zeros) * Decimal(gain), true.multiplied_out(poles))
    return _ask(rng, _process(rng, "zeros and poles", system, original, dt), pick(rng, 0, 0, -1.5))


def conserved(rng):
    """Tanks in which the input only moves what there is."""
    n, dt = int(rng.integers(3, 5)), pick(rng, 0, 0.1, _decades(rng, -2, 0))
    pipes = np.triu(rng.integers(1, 5, (n, n)), 1)
    A, B = pipes + pipes.T - np.diag((pipes + pipes.T).sum(axis=1)), np.eye(n, 1) - np.eye(n, 1, -1)
    sizes = rng.choice([3, 5, 7, 11], n) if not dt or rng.random() < 0.3 else np.ones(n)
    build = partial(Plant, A, B, E=np.diag(sizes))
    system = true.explicit(np.diag(sizes), A, B, np.eye(n), np.zeros((n, 1)))
    if dropped := rng.random() < 0.3:
        # The last tank holds the rest of a total of zero.
        whole = np.vstack([true.eye(n - 1), -exact(sizes[:-1]) / exact(sizes[-1:])])
        system = system[0][:-1] @ whole, system[1][:-1], whole, system[3]
    truth, build = true.around(true.sampled(system, dt) if dt else system), _sampled(build, dt)
    if dropped:
        plant = lambda: build().without_neutral_modes()  # noqa: E731
        return Given("a total, dropped", plant, [truth], dt, known=_gain(np.zeros(n)))
    return Given("a conserved total", build, [truth], dt)


def filters(rng):
    dt, order = pick(rng, 0, 0.01, 0.01, 1e-3), int(rng.integers(1, 5))
    lag = ([0.01], [1, -0.99]) if dt else ([1.0], [1, 1])
    case = _process(rng, "a weight", control.tf(*lag, dt), true.ratio(*lag), dt)
    spelling = pick(rng, "polynomials", "polynomials", "roots", "filter", "in s")
    zeros, poles = np.full(order, -_decades(rng, 0, 0.5)), np.full(order, -_decades(rng, -0.8, 0))
    if spelling == "in s":
        held = np.poly(zeros), np.poly(poles)
        weight, held = control.tf(*held), true.tustin(*held, dt) if dt else held
    elif spelling == "polynomials":
        both = (np.poly(np.exp(0.01 * each) if dt else each) for each in (zeros, poles))
        weight, held = _spelt(rng, *both, dt)
    else:
        zeros, poles, gain = *(np.exp(dt * each) if dt else each for each in (zeros, poles)), 1.0
        if spelling == "filter":
            band = {"fs": 1000} if dt else {"analog": True}
            zeros, poles, gain = signal.butter(2 * order, 5, output="zpk", **band)
        weight = signal.ZerosPolesGain(zeros, poles, gain, **({"dt": dt} if dt else {}))
        held = true.multiplied_out(zeros) * Decimal(gain), true.multiplied_out(poles)
    case.story += f" ({spelling})"
    _ask(rng, case, -_decades(rng, -0.5, 1))
    case.options["limited"] = _loop_goal(rng), weight, true.ratio(*held)
    return case


def ties(rng):
    """Two agents that must share a law, with slow parts that may differ."""
    fast, slow = (
        _decades(rng, 2, 4),
        np.poly([-_decades(rng, -2.5, -1.5)] * int(rng.integers(2, 4))),
    )
    laws, other = [], pick(rng, 1, 1, 1.01, 5)
    for k in (1, other):
        top = np.polyadd(-0.1 * fast * slow, -k * slow[-1] * np.array([1, fast]))
        laws.append((top, np.polymul([1, fast], slow)))
    nothing, lag = ([0.0], [1.0]), true.ratio([1.0], [1, 1])
    table = [[laws[0], nothing], [nothing, laws[1]]]
    gain = control.tf(*([[list(each[k]) for each in row] for row in table] for k in (0, 1)))
    known = true.entrywise([[true.ratio(*each) for each in row] for row in table])
    truth = true.around(tuple(true.diagonal([each] * 2) for each in lag))
    build, shared = partial(Plant, -np.eye(2), np.eye(2)), Structure.from_basis([np.eye(2)])
    return Given("two laws", build, [truth], 0, {}, known, gain, shared, tied=other != 1)


def descriptor(rng):
    """E is full or diagonal, in any units, and may leave algebraic equations."""
    n, extra, dt = int(rng.integers(2, 4)), pick(rng, 0, 1, 2), pick(rng, 0, 0, 0.1)
    size, masses = n + extra, rng.normal(size=(n, n)) * pick(rng, 0, 1)
    E = np.pad(masses @ masses.T + np.diag(_decades(rng, -2, 2, n)), (0, extra))
    skew, K = rng.normal(size=(size, size)), rng.normal(size=(1, 2))
    B, C = rng.normal(size=(size, 2)), rng.normal(size=(3, size))
    A = skew - skew.T - np.diag(_decades(rng, -1, 1, size)) - B[:, 1:] @ K @ C[1:]
    system, stored = true.explicit(E, A, B, C, np.zeros((3, 2)), extra), pick(rng, 0, 0, 1)
    order, units = rng.permutation(size), np.exp2(rng.integers(-20, 20, (size, 1)))
    E, A, B = (units * E)[order], (units * A)[order], (units * B)[order]
    A = sparse.csr_array(A) if stored else A
    build = _sampled(partial(Plant, A, B[:, 1:], Bw=B[:, :1], Cz=C[:1], Cy=C[1:], E=E), dt)
    truth = true.partitioned(true.sampled(system, dt) if dt else system, 1, 1)
    case = _ask(rng, Given(f"E with {extra} algebraic", build, [truth], dt), K)
    case.options |= {"max_gain": float(10 * abs(K).max())} if case.gain is None else {}
    return case


def feedthrough(rng):
    poles, direct = -_decades(rng, -1, 1, 2) * [pick(rng, 1, 1, -1), 1], pick(rng, 0.01, 0.5, -2)
    system, held = _spelt(rng, direct * np.poly(-_decades(rng, -1, 2, 2)), np.poly(poles))
    case = _process(rng, "biproper", system, true.ratio(*held), hold=pick(rng, 0, 0, 0.05))
    _ask(rng, case, pick(rng, 0.999, -0.5, -0.5, -3, 3) / direct)
    if case.gain is None and rng.random() < 0.4:
        case.options["controller"], case.known = pick(rng, PI(), PID(0.1)), None
    return case


def _lags(rng, size):
    """First-order lags, strongest on the diagonal."""
    gains = _decades(rng, -0.3, 0.3, (size, size)) * (0.25 + 0.75 * np.eye(size))
    times = _decades(rng, 0, 1, (size, size))
    system = control.tf(gains[..., None].tolist(), np.dstack([times, times**0]).tolist())
    rows = zip(gains, times, strict=True)
    ratios = [[true.ratio([k], [t, 1]) for k, t in zip(*row, strict=True)] for row in rows]
    return system, true.entrywise(ratios)


def _each_input(law, size):
    return tuple(true.diagonal([each] * size) for each in true.ratio(*law))


def dead_time(rng):
    size, dt = pick(rng, (1, 0), (1, 0), (2, 0), (1, 0.7))
    (system, original), delays = _lags(rng, size), _decades(rng, -0.7, 0.5, (size, size))
    build = _sampled(partial(Plant.from_system, system, delay=delays), dt)
    truth = true.around(true.sampled(original, dt, delays.item())) if dt else original
    case = Given("dead time", build, [truth], dt, delays=None if dt else delays)
    case.structure, case.options["limited"] = Structure.from_mask(np.eye(size)), (_loop_goal(rng),)
    if rng.random() < 0.5:
        case.gain = -_decades(rng, -0.3, 1) * np.eye(size)
        case.known = _gain(case.gain)
    else:
        case.known = _each_input(([-0.2, 0.2 - 0.03 * dt if dt else -0.03], [1, -bool(dt)]), size)
        case.options["controller"] = PI()
    return case


def variations(rng):
    """Blocks or a PI, at several operating points, with or without an agent lost."""
    dt, lags = pick(rng, 0, 0, 0.2), [_lags(rng, 2) for _ in range(pick(rng, 1, 2))]
    builds = [_sampled(partial(Plant.from_system, system), dt) for system, _ in lags]
    truths = [true.around(true.sampled(each, dt) if dt else each) for _, each in lags]
    case = Given("two loops", lambda: [build() for build in builds], truths, dt)
    if rng.random() < 0.5:
        from sparsyn.blocks import Gain, LeadLag

        form, law = Gain((-3, -0.1)) * LeadLag((0.1, 5), 0.5), ([-1, -1], [0.5, 1])
        law = true.tustin(*law, dt) if dt else law
    else:
        form, law = PI(), ([-0.5, 0.5 - 0.05 * dt if dt else -0.05], [1, -bool(dt)])
    case.structure, case.known = Structure.from_mask(np.eye(2)), _each_input(law, 2)
    case.options |= {"controller": form, "limited": (_loop_goal(rng),)}
    case.options |= {"agent_failures": 1} if rng.random() < 0.5 else {}
    return case


BUILDERS = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(polynomials, roots, conserved, filters, ties),
        *(descriptor, feedthrough, dead_time, variations),
    )
}
