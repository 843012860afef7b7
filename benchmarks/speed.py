"""Our dense path against other solvers, side by side on one thread: python -m benchmarks.speed

Each solver gets the same tolerance, and its optimal value is printed so that accuracy can be
compared. A peer that is not installed is skipped. The plants are the paper's where its data is
present, and otherwise drawn by its recipe.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from io import StringIO
from itertools import islice
from pathlib import Path
from statistics import median
from unittest import mock

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import sparsyn
from sparsyn.engine.proposal import Run
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.lmi.tangent import TangentStep
from sparsyn.model.cover import clique_cover
from sparsyn.model.problem import pose
from sparsyn.model.sensing import layout_of
from sparsyn.sdp.coefficients import (
    coefficients_of,
    diagonal_blocks,
    pattern_of,
    ranks_within,
    slopes_of,
)
from sparsyn.sdp.dense.interior_point import solve_interior_point
from sparsyn.sdp.program import Stopping
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE
from tests.data import DATA, paper_cases, weighted

TOLERANCE = 1e-6
# Seconds after which a slow peer is stopped. Its ratio is then a lower bound.
PATIENCE = 12
PEERS = {
    "SCS": {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "time_limit_secs": PATIENCE},
    "CVXOPT": {"abstol": TOLERANCE, "reltol": TOLERANCE, "feastol": TOLERANCE},
    "SDPA": {"epsilonStar": TOLERANCE, "epsilonDash": TOLERANCE, "numThreads": 1},
    "CLARABEL": {
        "tol_gap_abs": TOLERANCE,
        "tol_gap_rel": TOLERANCE,
        "max_threads": 1,
        "time_limit": PATIENCE,
    },
}


def cases(kind, graph):
    if DATA.is_dir():
        yield from paper_cases(kind, graph)
    rng = np.random.default_rng(0)
    inputs = np.array([node not in ((0, 15) if kind == "stab" else (0,)) for node in range(32)])
    shape = nx.wheel_graph(32) if graph == "wheel" else nx.cycle_graph(32)
    while True:
        plant = weighted(rng.normal(size=(32, 32)), np.eye(32)[:, inputs], np.eye(32), 1)
        yield plant, sparsyn.Structure.from_graph(shape, inputs=inputs)


def timed(work, repeats=1):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return median(seconds), result


def by_cvxpy(build, solver, whole_call):
    """Seconds and optimal value. Unless `whole_call`, CVXPY's own compilation is left out."""

    def work():
        problem = build()
        problem.solve(solver=solver, **PEERS[solver])
        return problem

    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(StringIO()):
            if whole_call:
                seconds, problem = timed(work)
            else:
                problem = build()
                seconds, _ = timed(lambda: problem.solve(solver=solver, **PEERS[solver]))
                seconds -= problem.compilation_time
    except cp.SolverError:
        return None
    return seconds, problem.value


def by_qics(program):
    """QICS has no CVXPY interface. It gets our program as the dual of its standard form."""
    try:
        import qics
    except ImportError:
        return None
    blocks, cones = [], []
    for inequality in program.inequalities:
        listed = coefficients_of(inequality)
        labels = diagonal_blocks(pattern_of(inequality))
        place = ranks_within(labels)
        for label, size in enumerate(np.bincount(labels).tolist()):
            rows, columns, scalars, values = listed.where(labels[listed.rows] == label)
            flat = place[rows] * size + place[columns]
            blocks.append(sparse.csr_matrix((values, (scalars, flat)), (program.size, size**2)))
            cones.append(size)
    order = np.argsort(cones, kind="stable")
    stacked = sparse.hstack([blocks[k] for k in order]).tocsr()
    scalars, matrices = cones.count(1), sorted(size for size in cones if size > 1)

    def work():
        model = qics.Model(
            c=stacked[[CONSTANT]].toarray().T,
            A=stacked[FIRST_FREE:],
            b=slopes_of(program.cost, program.size)[FIRST_FREE:, None],
            cones=[qics.cones.NonNegOrthant(scalars)] * bool(scalars)
            + [qics.cones.PosSemidefinite(size) for size in matrices],
        )
        return -qics.Solver(model, tol_gap=TOLERANCE, tol_feas=TOLERANCE, verbose=0).solve()[
            "p_obj"
        ]

    work()  # Its kernels are compiled on first use.
    return timed(work)


def report(title, ours, peers):
    print(f"\n{title}\n  {'sparsyn':<10}{ours[0]:9.3f} s  {ours[1]:.6g}")
    finished = {name: result for name, result in peers.items() if result is not None}
    for name, (seconds, value) in finished.items():
        print(f"  {name:<10}{seconds:9.3f} s  {value:<12.6g}{seconds / ours[0]:7.1f} times ours")
    if missing := set(peers) - set(finished):
        print("  failed or not installed:", ", ".join(sorted(missing)))


def block_variable(sizes, symmetric):
    """A block-diagonal CVXPY matrix, as one sparse map of its blocks, and the blocks."""
    blocks = [cp.Variable((size, size), symmetric=symmetric) for size in sizes]
    rows, columns = sparse.block_diag([np.ones((size, size)) for size in sizes], "csr").nonzero()
    return scattered(
        cp.hstack([cp.vec(b, "C") for b in blocks]), rows, columns, (sum(sizes),) * 2
    ), blocks


def scattered(values, rows, columns, shape):
    places = (rows * shape[1] + columns, np.arange(rows.size))
    spread = sparse.csr_array((np.ones(rows.size), places), (shape[0] * shape[1], rows.size))
    return cp.reshape(spread @ values, shape, "C")


def patterned(pattern):
    return scattered(cp.Variable(pattern.nnz), *pattern.nonzero(), pattern.shape)


def lifted(plant, structure):
    problem = pose(plant, structure)
    layout = layout_of(problem, problem.network)
    return layout, clique_cover(layout, problem.network.cliques)


def tangent_step(compared=True):
    plant, structure = next(cases("stab", "wheel"))
    layout, cover = lifted(plant, structure)
    relaxed = Relaxed(layout, cover)
    point = relaxed.solve(Run()).points[0]
    size = np.linalg.norm(relaxed.Q.at(point), 2)
    Q0, Y0 = relaxed.Q.at(point) / size, relaxed.shares(point) / size
    r, E, M = 100 * np.linalg.norm(plant.A, 2), cover.E, cover.M.toarray()

    def ours():
        step = TangentStep(layout, cover, Q0, r)
        solution = solve_interior_point(step.program, Stopping(TOLERANCE, start=step.start(Y0)))
        return step.violation.at(solution.points[-1])[0, 0]

    if not compared:
        return ours

    def build():
        Q, blocks = block_variable(np.bincount(cover.blocks), symmetric=True)
        Y, t = patterned(cover.readable), cp.Variable()
        half = (E @ plant.A @ cover.average - r * Q0 @ M) @ Q + E @ plant.B @ Y
        constraints = [half + half.T + r * Q0 @ M @ Q0 - t * Q0 << 0]
        for label, block in enumerate(blocks):
            own = Q0[np.ix_(cover.blocks == label, cover.blocks == label)]
            constraints += [block >> 0.1 * own, block << 3 * own]
        return cp.Problem(cp.Minimize(t), constraints)

    peers = {name: by_cvxpy(build, name, whole_call=False) for name in PEERS}
    peers["QICS"] = by_qics(TangentStep(layout, cover, Q0, r).program)
    report("One tangent step on the 32-node wheel, to its optimum", timed(ours, 5), peers)
    return ours


def relaxation3(compared=True, count=7):
    """Margins of order one make the printed LMI as easy for SCS as it can be."""
    listed = list(islice(cases("stab", "wheel"), count))
    designs = [partial(sparsyn.synthesize, *case, method="relaxation3") for case in listed]
    if not compared:
        return designs[0]

    def build(plant, cover):
        sizes, E = np.bincount(cover.blocks), cover.E
        (Q, blocks), (Z, _) = block_variable(sizes, True), block_variable(sizes, False)
        # The paper pads B with zero columns, which for these plants gives B B'.
        A, B = (E @ matrix @ cover.average for matrix in (plant.A, plant.B @ plant.B.T))
        half = A @ Q + B @ Z
        lyapunov = half + half.T + cp.Variable() * cover.M << -np.eye(sizes.sum())
        return cp.Problem(cp.Minimize(0), [lyapunov, *(b >> np.eye(b.shape[0]) for b in blocks)])

    ours, theirs = [], []
    for design, case in zip(designs, listed, strict=True):
        seconds, result = timed(design, 3)
        assert result.solved
        ours.append(seconds)
        printed = partial(build, case[0], lifted(*case)[1])
        theirs.append(by_cvxpy(printed, "SCS", whole_call=True)[0])
    title = f"relaxation3 on that wheel, whole call, median of {count} plants"
    report(title, (median(ours), 0), {"SCS": (median(theirs), 0)})
    return designs[0]


def block_diagonal(compared=True):
    def design():
        return sparsyn.synthesize(plant, structure, objective="hinf", method="block-diagonal")

    for plant, structure in cases("Hinf", "ring"):  # noqa: B007
        if design().solved:
            break

    if not compared:
        return design

    def build():
        q, Z, g = cp.Variable(32, nonneg=True), patterned(structure.pattern), cp.Variable()
        F, H = plant.A @ cp.diag(q) + plant.B @ Z, plant.Cz @ cp.diag(q) + plant.Dzu @ Z
        on_w, on_z, D = -g * np.eye(32), -g * np.eye(H.shape[0]), plant.Dzw
        matrix = cp.bmat([[F + F.T, plant.Bw, H.T], [plant.Bw.T, on_w, D.T], [H, D, on_z]])
        return cp.Problem(cp.Minimize(g), [matrix << 0])

    peers = {name: by_cvxpy(build, name, whole_call=True) for name in PEERS}
    ours = timed(lambda: design().certificate.bound, 5)
    report("Block-diagonal H-infinity at 32 states, whole call with its check", ours, peers)
    return design


@contextmanager
def default_threads():
    with mock.patch("sparsyn.synthesis.solve.blas_threads", lambda problem: nullcontext()):
        yield


def repeat(case, seconds=6):
    work, started = CASES[case](compared=False), time.perf_counter()
    with threadpool_limits(1):
        while time.perf_counter() - started < seconds:
            work()


def blas_share(case):
    """The share of sampled native stacks inside the timed work that are in BLAS or LAPACK."""
    profiler = shutil.which("py-spy", path=Path(sys.executable).parent)
    if profiler is None:
        return "unknown: py-spy is not installed"
    with tempfile.TemporaryDirectory() as folder:
        record = [profiler, "record", "--native", "--format=raw", "--rate=40", "--output"]
        script = f"from benchmarks.speed import repeat; repeat({case!r})"
        output = Path(folder, "stacks")
        subprocess.run([*record, output, "--", sys.executable, "-c", script], capture_output=True)
        lines = output.read_text().splitlines() if output.exists() else []
    counted = [line.rsplit(" ", 1) for line in lines if "repeat (" in line]
    total = sum(int(count) for _, count in counted)
    inside = sum(int(count) for stack, count in counted if "blas" in stack)
    return (
        f"{inside / total:.0%} of {total} samples" if total else "unknown: py-spy could not sample"
    )


CASES = {"tangent": tangent_step, "relaxation3": relaxation3, "block-diagonal": block_diagonal}


def main():
    with threadpool_limits(1):
        *_, design = (case() for case in CASES.values())
        one = timed(design, 7)[0]
    shipped = timed(design, 7)[0]
    with default_threads():
        unlimited = timed(design, 7)[0]
    print(f"\nThat design: {one:.3f} s on one thread, {shipped:.3f} s as shipped,")
    print(f"and {unlimited:.3f} s if BLAS is left to use every core.\n")
    for case in CASES:
        print(f"Time inside BLAS and LAPACK, {case}: {blas_share(case)}")


if __name__ == "__main__":
    main()
