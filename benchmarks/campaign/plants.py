"""Plants as people build them, each with a gain that should stabilize it before rounding."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from math import factorial

import numpy as np
from scipy import linalg, signal

from benchmarks.campaign.digits import exact
from benchmarks.campaign.measures import Loop


@dataclass
class Model:
    """`triangular` says that the planted loop is, so that it has a diagonal Lyapunov matrix."""

    A: np.ndarray
    B: np.ndarray
    Bw: np.ndarray
    Cz: np.ndarray
    Dzu: np.ndarray
    Dzw: np.ndarray
    Cy: np.ndarray
    Dyw: np.ndarray
    K: np.ndarray
    dt: float
    story: str
    triangular: bool = False

    def then(self, words, **changes):
        return replace(self, story=f"{self.story} + {words}", triangular=False, **changes)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def _order(rng, usual, most):
    return int(rng.integers(2, (most if rng.random() < 0.04 else usual) + 1))


def _model(story, A, B, Bw, C, Cy, K, dt=0.0):
    """z = [C x; u], with no other feedthrough."""
    A, B, Bw, C, Cy, K = (np.array(each, dtype=float, ndmin=2) for each in (A, B, Bw, C, Cy, K))
    (n, m), nw, nz = B.shape, Bw.shape[1], len(C)
    Cz, Dzu = np.vstack([C, np.zeros((m, n))]), np.eye(nz + m, m, -nz)
    Dzw, Dyw = np.zeros((nz + m, nw)), np.zeros((len(Cy), nw))
    return Model(A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw, K, dt, story)


def _companion(numerator, denominator):
    # tf2ss drops leading coefficients below 1e-14, with a warning. People use the result.
    with warnings.catch_warnings(action="ignore", category=signal.BadCoefficients):
        return signal.tf2ss(numerator, denominator)


def _filter(rng, discrete):
    name, ripples = pick(
        rng, ("butter", ()), ("bessel", ()), ("cheby1", (1,)), ("cheby2", (40,)), ("ellip", (1, 40))
    )
    edge = _decades(rng, -2.7, -0.5) if discrete else _decades(rng, -3, 4)
    order, kind = _order(rng, 7, 14), "lowpass"
    if rng.random() < 0.35:
        order, kind = (order + 1) // 2, "bandpass"
        edge = [edge, edge * (1 + _decades(rng, -3, 0))]
    with warnings.catch_warnings(action="ignore", category=signal.BadCoefficients):
        design = getattr(signal, name)(order, *ripples, edge, kind, analog=not discrete)
    return f"{name} {kind} {order}", _companion(*design)


def _stable_filter(rng, discrete):
    """Rounding makes many narrow filters unstable. Keep a few of those, and redraw the rest."""
    while True:
        name, system = _filter(rng, discrete)
        if rng.random() < 0.15 or Loop([*map(exact, system)], discrete).stable:
            return name, system


def small(rng, discrete=None):
    """A harmless plant of up to three states, for the changes below to act on."""
    discrete = rng.random() < 0.5 if discrete is None else discrete
    if rng.random() < 0.5:
        pole = pick(rng, 1.01, 1, 0.9) if discrete else pick(rng, 1, 0.01, 0, -1)
        return _model("lag", pole, 1, 1, 1, 1, -0.5 if discrete else -2, float(discrete))
    n, m, p = rng.integers(2, 4), rng.integers(1, 3), rng.integers(1, 3)
    B, Bw, Cy, K, loop = (rng.normal(size=s) for s in ((n, m), (n, m), (p, n), (m, p), (n, n)))
    K *= rng.random(K.shape) < 0.75
    poles = np.linalg.eigvals(loop)
    loop = 0.8 * loop / max(abs(poles)) if discrete else loop - (max(poles.real) + 0.3) * np.eye(n)
    return _model("small", loop - B @ K @ Cy, B, Bw, np.eye(n), Cy, K, float(discrete))


def shape_disturbance(rng, model, shaping=None):
    """The first disturbance passes through a filter."""
    name, (A, B, C, D) = shaping or _stable_filter(rng, bool(model.dt))
    (n, nw), k = model.Bw.shape, len(A)
    through = linalg.block_diag(D, np.eye(nw - 1))
    return model.then(
        f"{name} on w",
        A=np.block([[model.A, model.Bw[:, :1] @ C], [np.zeros((k, n)), A]]),
        B=np.pad(model.B, ((0, k), (0, 0))),
        Bw=np.vstack([model.Bw @ through, B @ np.eye(1, nw)]),
        Cz=np.hstack([model.Cz, model.Dzw[:, :1] @ C]),
        Cy=np.hstack([model.Cy, model.Dyw[:, :1] @ C]),
        Dzw=model.Dzw @ through,
        Dyw=model.Dyw @ through,
    )


def _dual(model):
    pairs = {"A": "A", "B": "Cy", "Bw": "Cz", "Dzu": "Dyw", "Dzw": "Dzw", "K": "K"}
    pairs |= {second: first for first, second in pairs.items()}
    return replace(model, **{name: getattr(model, other).T for name, other in pairs.items()})


def weigh_output(rng, model, weight=None):
    """The first output passes through a filter."""
    name, (A, B, C, D) = weight or _stable_filter(rng, bool(model.dt))
    weighted = _dual(shape_disturbance(rng, _dual(model), (name, (A.T, C.T, B.T, D))))
    return replace(weighted, story=f"{model.story} + {name} on z")


def _change_states(model, words, T, inverse):
    entering = {name: T @ getattr(model, name) for name in ("B", "Bw")}
    leaving = {name: getattr(model, name) @ inverse for name in ("Cz", "Cy")}
    return model.then(words, A=T @ model.A @ inverse, **entering, **leaving)


def mix_states(rng, model):
    n = len(model.A)
    left, right = (linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    T = left * np.geomspace(1, pick(rng, 1, 1, 10, 1000), n) @ right
    return _change_states(model, "dense states", T, np.linalg.inv(T))


def change_units(rng, model):
    units = 10.0 ** rng.integers(-4, 5, len(model.A))
    return _change_states(model, "units", np.diag(units), np.diag(1 / units))


def sample(rng, model):
    """A zero-order hold, far faster than the loop needs."""
    if model.dt:
        return model
    rate = max(abs(np.linalg.eigvals(model.A + model.B @ model.K @ model.Cy)))
    dt, (n, m) = float(_decades(rng, -7, -1.5) / max(rate, 1e-2)), model.B.shape
    flow = np.hstack([model.A, model.B, model.Bw])
    with np.errstate(all="ignore"):
        held = linalg.expm(dt * np.pad(flow, ((0, flow.shape[1] - n), (0, 0))))[:n]
    if not np.isfinite(held).all():  # The open loop is far faster than the closed one.
        return model
    A, B, Bw = np.split(held, [n, n + m], axis=1)
    return model.then("sampled", A=A, B=B, Bw=Bw, dt=dt)


def add_noise(rng, model):
    p = len(model.Cy)
    Bw, Dzw = (np.pad(each, ((0, 0), (0, p))) for each in (model.Bw, model.Dzw))
    Dyw = np.hstack([model.Dyw, _decades(rng, -6, 2) * np.eye(p)])
    return model.then("noise", Bw=Bw, Dzw=Dzw, Dyw=Dyw)


def cheapen(rng, model):
    if rng.random() < 0.3:
        strength = _decades(rng, -9, -3)
        return model.then("weak input", B=model.B * strength, K=model.K / strength)
    return model.then("cheap input", Dzu=model.Dzu * pick(rng, 1e-2, 1e-4, 1e-6, 1e-8, 0))


def _filtered(rng, discrete):
    if rng.random() < 0.25:
        name, (A, B, C, _) = _stable_filter(rng, discrete)
        return _model(name, A, B, B, C, C, pick(rng, 0, -0.1), float(discrete))
    return pick(rng, shape_disturbance, shape_disturbance, weigh_output)(rng, small(rng, discrete))


def _process(rng):
    """Lags and perhaps a resonance, with a gain of 1 at rest."""
    denominator = np.poly(-(10 ** rng.uniform(-2, 1.5, rng.integers(1, 4))))
    if rng.random() < 0.3:
        w = _decades(rng, -1, 2)
        denominator = np.polymul(denominator, [1, 2 * _decades(rng, -3, -1) * w, w * w])
    return denominator[-1:], denominator


def mixed_sensitivity(rng):
    """The error r - G u is measured, and weighted by nearly an integrator or a resonator."""
    A, B, C, _ = _companion(*_process(rng))
    model = _model("tracking", A, B, 0 * B, -C, -C, 0.5)
    model.Dzw[0], model.Dyw[0], model.Dzu[1] = 1, 1, _decades(rng, -3, 0)
    band, leak, order = _decades(rng, -3, 1), _decades(rng, -9, -2), pick(rng, 1, 1, 2, 3)
    weight = np.poly([-2 * band] * order) / 2, np.poly([-band * leak] * order)
    if rng.random() < 0.25:
        weight = [0.5, band, band**2 / 2], [1, band * leak, band**2]
    return weigh_output(rng, model, (f"weight with leak {leak:.0e}", _companion(*weight)))


def delay(rng):
    order, lag = _order(rng, 6, 16), _decades(rng, -3, 1.5)
    pade = np.array(
        [
            factorial(2 * order - k) / (factorial(k) * factorial(order - k)) * lag ** (k - order)
            for k in range(order, -1, -1)
        ]
    )
    numerator, denominator = _process(rng)
    if rng.random() < 0.25:
        denominator = np.append(denominator, 0)
    signs = (-1) ** np.arange(order, -1, -1)
    A, B, C, _ = _companion(numerator * pade * signs, np.polymul(denominator, pade))
    return _model(f"Pade {order}", A, B, B, C, C, -0.3)


def jordan(rng):
    n, discrete, margin = _order(rng, 4, 10), rng.random() < 0.4, _decades(rng, -3, -0.3)
    poles = discrete - margin * (1 + pick(rng, 0, 1e-6, 1e-2) * rng.random(n))
    # Any stronger, and rounding the dense matrix would move the poles across the axis.
    coupling = margin * 10 ** (rng.uniform(5, 15) / n)
    loop = np.diag(poles) + coupling * np.eye(n, k=1)
    B, Bw, C, Cy = (rng.normal(size=s) for s in ((n, 1), (n, 1), (1, n), (pick(rng, 1, 2), n)))
    K = rng.normal(size=(1, len(Cy))) * pick(rng, 0, 1)
    return mix_states(rng, _model("Jordan", loop - B @ K @ Cy, B, Bw, C, Cy, K, float(discrete)))


def cascade(rng):
    n = int(rng.integers(20, 31) if rng.random() < 0.08 else rng.integers(2, 11))
    discrete = rng.random() < 0.3
    coupling = pick(rng, 1.02, 2, 3, 10, 100 if n < 10 else 5)
    A = coupling * np.eye(n, k=-1) + (0.5 if discrete else -1) * np.eye(n)
    A[0, 0] += 1.5
    first, states = np.eye(n, 1), np.eye(n)
    C = pick(rng, states, states[-1:])
    model = _model(f"cascade of {coupling}", A, first, first, C, states, -1.5 * first.T)
    return replace(model, dt=float(discrete), triangular=True)


def integrators(rng):
    n, speed = _order(rng, 6, 14), _decades(rng, -2, 2)
    states, K = np.eye(n), -np.poly([-speed] * n)[:0:-1]
    last, C = states[:, -1:], pick(rng, states, states[:1])
    return _model("integrators", np.eye(n, k=1), last, last, C, states, K)


def stiff(rng):
    g = _decades(rng, 3, 10)
    e = g * _decades(rng, -15, -7)
    A = [[-g - e, g, 0], [g, -g - e, 0], [1, 0, pick(rng, 1, 0.1, -1)]]
    B, states = [[pick(rng, 0, 0, 1)], [0], [1]], np.eye(3)
    Cy = pick(rng, states, states[2:])
    return _model("stiff pair", A, B, states, states, Cy, -2 * Cy[:, 2] * (1 - B[0][0] / 4))


def fixed_mode(rng):
    """A mode that the input reaches by `reach`, which may be 0. Transposed, a hidden one."""
    reach = pick(rng, 0, _decades(rng, -12, -3), _decades(rng, -7, -2))
    pole = pick(rng, -1, 1 if reach else -1, 1, 0) * _decades(rng, -9, 0)
    A, B, states = np.array([[pole, reach], [0, 1]]), np.array([[0], [1]]), np.eye(2)
    K = np.array([[-6 * (abs(pole) + 1e-3) / reach if reach else 0, -4 - 2 * abs(pole)]])
    story = f"mode at {pole:.0e} by {reach:.0e}"
    if rng.random() < 0.3:
        model = _model(f"seen {story}", A.T, states, states, states, B.T, K.T)
    else:
        model = _model(f"reached {story}", A, B, states, states, states, K)
    return pick(rng, mix_states, sample, _unchanged, _unchanged)(rng, model)


def _unchanged(rng, model):
    return model


def _ordinary(rng):
    return pick(rng, small, small, integrators, delay)(rng)


def combination(rng):
    model = pick(rng, *(build for build in BUILDERS.values() if build is not combination))(rng)
    changes = [
        shape_disturbance,
        weigh_output,
        sample,
        add_noise,
        cheapen,
        change_units,
        mix_states,
    ]
    for index in sorted(rng.choice(len(changes), 2, replace=False)):
        changed = changes[index](rng, model)
        if len(changed.A) <= (12 if changes[index] in (sample, mix_states) else 30):
            model = changed
    return model


BUILDERS = {
    "digital": lambda rng: _filtered(rng, True),
    "analogue": lambda rng: _filtered(rng, False),
    "weights": mixed_sensitivity,
    "delay": delay,
    "jordan": jordan,
    "cascade": cascade,
    "integrators": integrators,
    "sampled": lambda rng: sample(
        rng, pick(rng, integrators, delay, partial(small, discrete=False))(rng)
    ),
    "stiff": stiff,
    "noisy": lambda rng: add_noise(rng, _ordinary(rng)),
    "cheap": lambda rng: cheapen(rng, _ordinary(rng)),
    "fixed": fixed_mode,
    "combined": combination,
}
