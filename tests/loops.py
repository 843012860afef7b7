"""Random loops and plants, and oracles for them that share no code with the package."""

import numpy as np
from scipy import linalg, optimize

from sparsyn import Plant
from sparsyn.analysis.loop import Loop


def stable_loop(seed, n, discrete, margin=0.2):
    random = np.random.default_rng(seed)
    A = random.standard_normal((n, n))
    poles = np.linalg.eigvals(A)
    if discrete:
        A *= (1 - margin) / np.abs(poles).max()
    else:
        A -= (poles.real.max() + margin) * np.eye(n)
    B, C, D = (random.standard_normal(shape) for shape in ((n, 2), (3, n), (3, 2)))
    return Loop(A, B, C, D, discrete)


def random_plant(seed, n, m, dt=0):
    """Unstable as a rule, with a regular cost."""
    random = np.random.default_rng(seed)
    A, B = random.standard_normal((n, n)) * 1.3 / np.sqrt(n), random.standard_normal((n, m))
    return Plant(A, B, Bw=random.standard_normal((n, n)), dt=dt)


def in_other_units(plant, seed, clock=1.0):
    """The same plant with states and inputs rescaled by up to 1e4 either way.

    Also returns the function that carries a gain over.
    """
    random = np.random.default_rng(seed)
    x, u = (10 ** random.uniform(-4, 4, size) for size in plant.B.shape)
    flow = clock / x[:, None]
    other = plant.replace(
        A=flow * plant.A * x,
        B=flow * plant.B * u,
        Bw=flow * plant.Bw,
        Cz=plant.Cz * x,
        Dzu=plant.Dzu * u,
        Cy=plant.Cy if plant.state_feedback else plant.Cy * x,
    )
    return other, lambda K: K / u[:, None] * (x if plant.state_feedback else 1)


def closed(plant, K):
    K = np.asarray(K)
    return Loop(
        plant.A + plant.B @ K @ plant.Cy,
        plant.Bw + plant.B @ K @ plant.Dyw,
        plant.Cz + plant.Dzu @ K @ plant.Cy,
        plant.Dzw + plant.Dzu @ K @ plant.Dyw,
        plant.discrete,
    )


def is_stable(loop):
    poles = np.linalg.eigvals(loop.A)
    return np.abs(poles).max() < 1 if loop.discrete else poles.real.max() < 0


def h2_oracle(loop):
    if not is_stable(loop):
        return np.inf
    if loop.discrete:
        X = linalg.solve_discrete_lyapunov(loop.A, loop.B @ loop.B.T)
        return np.sqrt(np.trace(loop.C @ X @ loop.C.T + loop.D @ loop.D.T))
    X = linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
    return np.sqrt(np.trace(loop.C @ X @ loop.C.T))


def hinf_oracle(loop):
    """SLICOT's, which is reliable on well-scaled loops."""
    from slycot import ab13dd

    if not is_stable(loop):
        return np.inf
    (n, m), p = loop.B.shape, len(loop.C)
    time = "D" if loop.discrete else "C"
    return ab13dd(time, "I", "S", "D", n, m, p, loop.A, np.eye(n), loop.B, loop.C, loop.D, 1e-12)[0]


ORACLES = {"h2": h2_oracle, "hinf": hinf_oracle}


def regulator(plant):
    """SciPy's optimal gain and H2 norm, for ``z = [x; u]``."""
    A, B, (n, m) = plant.A, plant.B, plant.B.shape
    if plant.discrete:
        P = linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m))
        K = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    else:
        P = linalg.solve_continuous_are(A, B, np.eye(n), np.eye(m))
        K = -B.T @ P
    return K, np.sqrt(np.trace(plant.Bw.T @ P @ plant.Bw))


def least_on_a_line(function, low, high):
    """The minimum of a function of one variable, by a grid and then Brent's method."""
    grid = np.linspace(low, high, 200)
    k = int(np.argmin([function(x) for x in grid]))
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        lambda x: min(function(x), 1e9), bounds=bounds, options={"xatol": 1e-10}
    )
    return min(found.fun, function(grid[k]))
