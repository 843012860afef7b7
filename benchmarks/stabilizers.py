"""Power system stabilizers for the most damping, beside a plain search that proves nothing.

Each machine's exciter gets a gain, a washout and two lead-lags on its own speed. The plain search
is what one would write in an afternoon: L-BFGS-B on a soft minimum of the damping ratios.

    python -m benchmarks.stabilizers [ROW ...]
"""

import sys
import time
from itertools import pairwise

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from sparsyn import Plant, Structure, synthesize
from sparsyn.blocks import Gain, LeadLag, Washout
from sparsyn.goals import Damping
from sparsyn.model.matrices import dense
from tests.data import DATA

GAINS, LEADS, LAG, WASHOUT = (0, 50), (0.005, 0.5), 0.05, 10
STABILIZER = Gain(GAINS) * Washout(WASHOUT) * LeadLag(LEADS, LAG) * LeadLag(LEADS, LAG)
KUNDUR = ("kundur", "kundur_heavy", "kundur_out1")
# The operating points, and how many stabilizers may be off.
ROWS = {
    "kundur": (KUNDUR, 0),
    "kundur-one-off": (KUNDUR, 1),
    "ieee39": (("ieee39", "ieee39_out1", "ieee39_out2"), 0),
    "wecc": (("wecc",), 0),
    "wecc-outages": (("wecc", *(f"wecc_out{k}" for k in range(1, 7))), 0),
    "four-weccs": ((("wecc", "wecc_out1", "wecc_out2", "wecc_out3"),), 0),
}
SHARPNESSES = (50, 300, 2000)
MOST_STATES_FOR_PLAIN = 1000
TIE_BUS, TIE_SUSCEPTANCE = "a Bus 82", 10.0


def read(names):
    """One grid, or a tuple of grids in a row, each tied to the next by a line."""
    names = [names] if isinstance(names, str) else names
    areas = [loadmat(DATA / "stabilizers" / f"{name}.mat", simplify_cells=True) for name in names]
    parts = ([area[key] for area in areas] for key in ("A", "B", "Cy", "E"))
    A, B, Cy, E = (sparse.block_diag(each, "lil") for each in parts)
    # The equation in the row of a bus's angle is its balance of active power.
    angles = np.flatnonzero(np.concatenate([x["StateName"] for x in areas]) == TIE_BUS)
    for ends in pairwise(angles):
        A[np.ix_(ends, ends)] += TIE_SUSCEPTANCE * np.array([[1, -1], [-1, 1]])
    return Plant(A.tocsr(), B.tocsr(), Cy=Cy.tocsr(), E=E.tocsr()).without_neutral_modes()


def closed_loop(plant, gain, first, second):
    """The states are the plant's, then all washouts', then those of each lead-lag in turn."""
    A, B, C = plant
    n, m = B.shape
    x, washout, one, two = np.split(np.eye(n + 3 * m), [n, n + m, n + 2 * m])
    washed = C @ x - washout
    once = one + (first / LAG)[:, None] * (washed - one)
    twice = two + (second / LAG)[:, None] * (once - two)
    motions = [washed / WASHOUT, (washed - one) / LAG, (once - two) / LAG]
    return np.vstack([A @ x + B @ (gain[:, None] * twice), *motions])


def ratios_and_slopes(plant, gain, first, second):
    """Each pole's damping ratio, and its gradient in the parameters, from the eigenvectors."""
    (_, B, C), (n, m) = plant, plant[1].shape
    poles, left, right = linalg.eig(closed_loop(plant, gain, first, second), left=True)
    left = left.conj() / (left.conj() * right).sum(axis=0)
    x, washout, one, two = np.split(right, [n, n + m, n + 2 * m])
    into_one = C @ x - washout - one
    into_two = one + (first / LAG)[:, None] * into_one - two
    on_u = B.T @ left[:n]
    on_twice = gain[:, None] * on_u
    on_once = ((second[:, None] * on_twice) + left[n + 2 * m :]) / LAG
    moves = np.vstack(
        [
            on_u * (two + (second / LAG)[:, None] * into_two),
            on_once * into_one / LAG,
            on_twice * into_two / LAG,
        ]
    )
    return -poles.real / abs(poles), poles.imag * (moves * poles.conj()).imag / abs(poles) ** 3


def cases_of(plants, failures):
    """Each is A, B and C. A stabilizer that is off has a zero column in B."""
    cases = [tuple(map(dense, (plant.A, plant.B, plant.Cy))) for plant in plants]
    lost = 1 - np.eye(plants[0].n_inputs) if failures else []
    return cases + [(A, B * kept, C) for A, B, C in cases for kept in lost]


def least_damping(matrices):
    poles = np.concatenate([np.linalg.eigvals(each) for each in matrices])
    return (-poles.real / abs(poles)).min()


def plain_search(cases):
    """The gains and the two leads. It starts in the middle of each range."""
    low, high = np.repeat([GAINS, LEADS, LEADS], cases[0][1].shape[1], axis=0).T

    def parameters(scaled):
        return np.split(low + scaled * (high - low), 3)

    def cost(scaled, sharpness):
        parts = [ratios_and_slopes(case, *parameters(scaled)) for case in cases]
        ratios, slopes = map(np.hstack, zip(*parts, strict=True))
        gradient = -slopes @ special.softmax(-sharpness * ratios) * (high - low)
        return special.logsumexp(-sharpness * ratios) / sharpness, gradient

    scaled, bounds = np.full(len(low), 0.5), optimize.Bounds(0, 1)
    for sharpness in SHARPNESSES:
        scaled = optimize.minimize(
            cost, scaled, (sharpness,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": 60}
        ).x
    return parameters(scaled)


def row(names, failures):
    plants = [read(name) for name in names]
    cases, local = cases_of(plants, failures), Structure.from_mask(np.eye(plants[0].n_inputs))
    design = synthesize(
        plants, local, controller=STABILIZER, objective=Damping(), agent_failures=failures
    )
    if not design.solved:
        return f"{design.status}. {design.reason}"
    # Both columns are measured on this file's own closed loop.
    ours = [values.diagonal() for values in design.parameters.values()]
    achieved = least_damping(closed_loop(case, *ours) for case in cases)
    proved = design.results[0].bound
    assert proved <= achieved + 1e-9, "the certificate claims more than the loop has"
    none = least_damping(A for A, _, _ in cases[: len(plants)])
    states = plants[0].n_states + design.realization.n_states
    cells = f"{states:>7}{len(cases):>6}{none:>9.4f}"
    cells += f"{achieved:>9.4f}{proved:>8.4f}{design.seconds:>9.1f}"
    if states > MOST_STATES_FOR_PLAIN:
        return cells
    with threadpool_limits(1):  # At these sizes, threads slow LAPACK's eigenvalue routine.
        started = time.perf_counter()
        plain = plain_search(cases)
        seconds = time.perf_counter() - started
    reached = least_damping(closed_loop(case, *plain) for case in cases)
    return f"{cells}{reached:>9.4f}{seconds:>9.1f}"


def main():
    if not (DATA / "stabilizers").is_dir():
        print(f"stabilizers: skipped, there is no {DATA / 'stabilizers'}; set SPARSYN_DATA")
        return
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"No row is called {', '.join(sorted(unknown))}; there are {', '.join(ROWS)}.")
    print("The least damping ratio over all cases. sparsyn's seconds include the proof.")
    print(f"{'':<15} states cases     none  sparsyn  proved  seconds    plain  seconds")
    for name in sys.argv[1:] or ROWS:
        print(f"{name:<15}{row(*ROWS[name])}", flush=True)


if __name__ == "__main__":
    main()
