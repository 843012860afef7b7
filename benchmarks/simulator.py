"""Stabilizers designed on a linearisation, then tried on faults in the nonlinear simulator ANDES.

ANDES is GPL, so it is no dependency of sparsyn. Give it an environment of its own:

    python -m venv .venv-andes && .venv-andes/bin/pip install . andes==2.0.0
    .venv-andes/bin/python -m benchmarks.simulator [kundur] [wecc] [--picture docs/grid.png]
"""

import argparse
import importlib.util
import logging
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot
from scipy import signal, sparse
from scipy.sparse.linalg import splu

from sparsyn import Plant, Structure, synthesize
from sparsyn.blocks import Gain, LeadLag, Washout
from sparsyn.goals import Damping

LAG, WASHOUT, LIMIT, LATE = 0.05, 10, 0.1, 0.1
FAULT, CLEARED, SETTLED, END, STEP = 1.0, 1.1, 17, 20, 1 / 60
STOCK, EXCITERS = ("IEEEST", "ST2CUT", "BusFreq"), ("EXDC2", "ESDC2A", "EXST1", "ESST3A")
COLOURS = {"none": "0.6", "stock": "C1", "sparsyn": "C0", "sparsyn, remote": "C2"}


class Grid(NamedTuple):
    title: str
    file: str
    faults: tuple[tuple[int, str | None], ...]
    """A bus, and the line that is opened to clear it. The design sees the grid without each too."""
    remote: tuple[tuple[int, int], ...] = ()
    """A machine, and the one in another area whose speed it may also read."""


GRIDS = {
    "kundur": Grid(
        "Kundur's two areas",
        "kundur/kundur_full.xlsx",
        ((8, "Line_4"),),
        ((0, 3), (3, 0)),
    ),
    # Malin, on the tie between Oregon and California; then Palo Verde, in Arizona.
    "wecc": Grid("WECC, 179 buses", "wecc/wecc_full.xlsx", ((82, None), (15, None))),
}


@cache
def sheets(file):
    import andes
    import pandas

    tables = pandas.read_excel(andes.get_case(file), sheet_name=None)
    return {model: table.to_dict("records") for model, table in tables.items()}


def devices_of(file, stock=False):
    """Pairs of a model and its parameters, without the events that the case comes with."""
    dropped = ("Toggler", *(() if stock else STOCK))
    return [
        (model, row) for model, rows in sheets(file).items() if model not in dropped for row in rows
    ]


def at_rest(devices):
    """The system, at the equilibrium of its power flow."""
    import andes

    system = andes.System(default_config=True, no_output=True)
    for model, row in devices:
        system.add(model, dict(row))
    system.setup()
    system.PFlow.config.tol = 1e-10
    system.TDS.config.update(tf=END, tstep=STEP, tol=1e-6, no_tqdm=1)
    if not system.PFlow.run():
        raise RuntimeError("the power flow did not converge")
    system.TDS.init()
    if not system.TDS.test_ok:
        raise RuntimeError("the simulator's first state is no equilibrium")
    return system


def exciters_of(devices):
    """Each machine's exciter, in the order of the machines."""
    own = {row["syn"]: row["idx"] for model, row in devices if model in EXCITERS}
    return [own[row["idx"]] for model, row in devices if model == "GENROU"]


def jacobians(devices, line_out):
    """The system, and A and E of ``E dx/dt = A x`` over its states and algebraic variables."""
    system = at_rest(
        (model, row | {"u": 0} if model == "Line" and row["idx"] == line_out else row)
        for model, row in devices
    )
    system.j_update(system.exist.pflow_tds)
    dae = system.dae

    def block(matrix):
        values, rows, columns = (np.ravel(each) for each in (matrix.V, matrix.I, matrix.J))
        return sparse.coo_array((values, (rows, columns)), matrix.size)

    A = sparse.block_array([[block(dae.fx), block(dae.fy)], [block(dae.gx), block(dae.gy)]])
    return system, A, sparse.diags_array(np.pad(dae.Tf, (0, dae.m)))


def linearised(devices, line_out):
    """u is added to each exciter's voltage error, as a stabilizer's output is. y is the speeds."""
    system, A, E = jacobians(devices, line_out)
    errors = system.dae.n + np.array(system.Exciter.get("vi", exciters_of(devices), "a"), int)
    pick = sparse.eye_array(A.shape[0], format="csr")
    return Plant(A, pick[:, errors], Cy=pick[system.GENROU.omega.a], E=E).without_neutral_modes()


def least_damping(devices, line_out):
    """From the simulator's Jacobians alone, so it tests the design and the writing of it too."""
    _, A, E = jacobians(devices, line_out)
    moving = np.flatnonzero(E.diagonal())
    # The eigenvalues of (A - E)^-1 E are 1 / (s - 1), and zero for the algebraic variables.
    inverted = np.linalg.eigvals(splu((A - E).tocsc()).solve(E.toarray()[:, moving])[moving])
    poles = 1 + 1 / inverted[abs(inverted) > 1e-4]
    poles = poles[abs(poles) > 1e-5]  # Not the common angle.
    return (-poles.real / abs(poles)).min()


def designed(plants, remote=()):
    """A remote speed may need either sign. Its delay calls for a band, here up to 5 Hz."""
    own = np.eye(plants[0].n_inputs)
    far = np.zeros_like(own)
    for pair in remote:
        far[pair] = 1
    lead = LeadLag((0.005, 0.5), LAG)
    return synthesize(
        plants,
        Structure.from_mask(own + far),
        controller=Gain((-50 * far, 50)) * Washout(WASHOUT) * lead * lead,
        objective=Damping(band=(0, 30) if remote else None),
        link_delay=LATE * far,
    )


def ieeest(design, exciters):
    """The design's local terms, as ANDES's stabilizers on speed with their input filters unused."""
    tuned = zip(exciters, *(each.diagonal() for each in design.parameters.values()), strict=True)
    fixed = {"MODE": 1, "T2": LAG, "T4": LAG, "T5": WASHOUT, "T6": WASHOUT}
    fixed |= {"LSMAX": LIMIT, "LSMIN": -LIMIT} | {f"A{k}": 0 for k in range(1, 7)}
    return [
        ("IEEEST", fixed | {"avr": exciter, "KS": gain, "T1": first, "T3": second})
        for exciter, gain, first, second in tuned
    ]


class RemoteTerm:
    """IEEEST reads only its own machine, so this runs beside it before each step of the simulator.

    It filters a speed that is truly `LATE` old, and keeps the sum of both terms within the limit.
    """

    def __init__(self, system, exciter, design, reader, source):
        gain, first, second = (each[reader, source] for each in design.parameters.values())
        zeros, poles = [0, -1 / first, -1 / second], [-1 / WASHOUT, -1 / LAG, -1 / LAG]
        self.A, self.B, self.C, self.D = signal.zpk2ss(zeros, poles, gain * first * second / LAG**2)
        self.reader, self.source, self.exciter = reader, source, exciter
        self.reference = system.Exciter.get("vref0", self.exciter)
        self.times, self.speeds = [0.0], []
        self.state, self.reading = np.zeros((3, 1)), 0.0

    def __call__(self, t, system):
        if t <= self.times[-1]:  # The simulator is trying a step again.
            return
        self.speeds.append(system.GENROU.omega.v[self.source] - 1)  # That of the last step.
        reading, half = np.interp(t - LATE, self.times, self.speeds), (t - self.times[-1]) / 2
        driven = self.state + half * (self.A @ self.state + self.B * (self.reading + reading))
        self.state, self.reading = np.linalg.solve(np.eye(3) - half * self.A, driven), reading
        self.times.append(float(t))
        local, wanted = system.IEEEST.vsout.v[self.reader], self.C @ self.state + self.D * reading
        added = np.clip(local + wanted.item(), -LIMIT, LIMIT) - local
        system.Exciter.set("vref0", self.exciter, attr="v", value=self.reference + added)


def simulated(devices, fault, design):
    """The times, and the swing: how far any machine's frequency is from the mean, in mHz.

    The devices hold the design's local terms. Its remote ones are added here.
    """
    bus, line = fault
    events = [("Fault", {"bus": bus, "tf": FAULT, "tc": CLEARED, "xf": 0.01})]
    events += [("Toggle", {"model": "Line", "dev": line, "t": CLEARED})] * (line is not None)
    system, exciters = at_rest(devices + events), exciters_of(devices)
    terms = [RemoteTerm(system, exciters[i], design, i, j) for i, j in remote_entries(design)]
    system.TDS.callpert = lambda t, system: [term(t, system) for term in terms]
    system.TDS.run()
    speeds = system.dae.ts.x[:, system.GENROU.omega.a]
    swing = abs(speeds - speeds.mean(axis=1, keepdims=True)).max(axis=1)
    return system.dae.ts.t, 1e3 * system.config.freq * swing


def remote_entries(design):
    return [(i, j) for i, j in np.argwhere(design.structure.mask) if i != j] if design else []


def figures(t, swing):
    if t[-1] < END - STEP:
        return f"  ANDES stops at {t[-1]:.1f} s"
    after = t >= CLEARED
    rms = np.sqrt(np.trapezoid(swing[after] ** 2, t[after]) / (END - CLEARED))
    return f"{swing.max():>10.1f}{rms:>10.1f}{swing[t >= SETTLED].max():>14.3f}"


def trial(grid, axes):
    lines = dict.fromkeys([None, *(line for _, line in grid.faults)])
    bare = devices_of(grid.file)
    plants = [linearised(bare, line) for line in lines]
    print(f"\n{grid.title}: {plants[0].n_states} states, operating points: {len(plants)}")
    runs = {"none": (bare, None)}
    if len(stock := devices_of(grid.file, stock=True)) > len(bare):
        runs["stock"] = stock, None
    for name, remote in [("sparsyn", ()), *[("sparsyn, remote", grid.remote)] * bool(grid.remote)]:
        if not (design := designed(plants, remote)).solved:
            raise SystemExit(f"{name}: {design.reason}")
        runs[name] = bare + ieeest(design, exciters_of(bare)), design
    print(f"{'least damping ratio':<32}{'in ANDES':>10}{'proved':>10}{'seconds':>14}")
    for name, (devices, design) in runs.items():
        found = "-"  # The simulator's Jacobians do not hold the remote terms.
        if not remote_entries(design):
            found = f"{min(least_damping(devices, line) for line in lines):.4f}"
        proved = f"{design.results[0].bound:>10.4f}{design.seconds:>14.1f}" if design else ""
        print(f"  {name:<30}{found:>10}{proved}", flush=True)
    for fault in grid.faults:
        event = f"fault at bus {fault[0]}" + f", {fault[1]} lost" * (fault[1] is not None)
        print(f"{event:<32}{'peak':>10}{'rms':>10}{f'after {SETTLED} s':>14}")
        for name, (devices, design) in runs.items():
            t, swing = simulated(devices, fault, design)
            print(f"  {name:<30}{figures(t, swing)}", flush=True)
            if fault == grid.faults[0]:
                axes.semilogy(
                    t[t > FAULT], swing[t > FAULT], color=COLOURS[name], label=name, linewidth=1
                )
                axes.set(title=f"{grid.title}: fault at bus {fault[0]}", xlabel="Time (s)")
    axes.set(ylabel="Swing (mHz)", xlim=(0, END), ylim=(1e-2, 1e3))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("grids", nargs="*", help=f"some of {', '.join(GRIDS)}; by default all")
    parser.add_argument("--picture", help="a file for the plot of the swings")
    arguments = parser.parse_args()
    if unknown := set(arguments.grids) - set(GRIDS):
        parser.error(f"no grid is called {', '.join(sorted(unknown))}")
    if importlib.util.find_spec("andes") is None:
        print("simulator: skipped, ANDES is not installed; see the head of benchmarks/simulator.py")
        return
    logging.getLogger("andes").setLevel(logging.ERROR)  # It remarks on the cases' own data.
    names = arguments.grids or list(GRIDS)
    figure, axes = pyplot.subplots(
        1, len(names), figsize=(5 * len(names), 3.4), layout="constrained", squeeze=False
    )
    print("The swing is how far any machine's frequency is from the mean of all, in mHz.")
    for name, own in zip(names, axes[0], strict=True):
        trial(GRIDS[name], own)
    if arguments.picture:
        lines = {line.get_label(): line for own in axes[0] for line in own.lines}
        figure.legend(handles=lines.values(), loc="outside lower center", ncols=len(lines))
        figure.savefig(arguments.picture, dpi=100)


if __name__ == "__main__":
    main()
