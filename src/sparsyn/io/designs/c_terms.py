"""Each agent's law as a program: by its matrices, or in the terms of a PID or of its blocks.

All keep the states of the design's realization.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import singledispatch

import numpy as np

from sparsyn.io.designs.c_program import StepProgram, Term
from sparsyn.model.forms.blocks import Block, Gain, Parallel, Series
from sparsyn.model.forms.copies import Copies
from sparsyn.model.forms.pid import PI, PID
from sparsyn.model.matrices import Array
from sparsyn.results.design import Design
from sparsyn.results.labels import labels


@dataclass(frozen=True, eq=False)
class Agent:
    """`gain` is ``[C D; A B]``. The indices are those of the whole controller.

    `ages` says how old each reading is.
    """

    title: str
    states: list[int]
    reads: list[int]
    ages: list[float]
    inputs: list[int]
    gain: Array


def by_matrices(agent: Agent, input_names: Sequence[str]) -> StepProgram:
    program = StepProgram(order := len(agent.states))
    sources = [f"state[{k}]" for k in range(order)] + [f"y[{k}]" for k in range(len(agent.reads))]
    targets = [(f"u[{place}]", input_names[k]) for place, k in enumerate(agent.inputs)]
    targets += [(f"next[{k}]", "") for k in range(order)]
    for (target, note), row in zip(targets, agent.gain.tolist(), strict=True):
        program.let(target, zip(row, sources, strict=True), note)
    return program


@singledispatch
def in_own_terms(form: object, design: Design, agents: list[Agent]) -> list[StepProgram] | None:
    """None for a form that has no terms. The caller must compare them with the realization."""
    return None


@in_own_terms.register(PI)
@in_own_terms.register(PID)
def _pids(form: object, design: Design, agents: list[Agent]) -> list[StepProgram] | None:
    return [_Pid(design, agent).program for agent in agents]


class _Pid:
    """A state sits after a term's gains, at one input, or before them, at one reading."""

    def __init__(self, design: Design, agent: Agent) -> None:
        plant, self.terms, self.agent = design._problem.first, design.terms, agent
        self.u, self.y = labels(plant, "inputs"), labels(plant, "measurements")
        self.program = program = StepProgram(order := len(agent.states))
        m, dt = len(agent.inputs), float(plant.dt)
        parts = [[program.let(self._of("proportional", i), self._row("Kp", i))] for i in range(m)]
        for k in range(order):
            own, entering = agent.gain[:m, k], agent.gain[m + k, order:]
            if (pole := agent.gain[m + k, k]) == 1:
                program.constant("dt", dt, "the sampling period")
            else:
                tau = self.terms.filter or 0.0
                program.constant(
                    "rate", 1 / (tau + dt), f"1 / (filter + dt), with filter = {tau!r}"
                )
                program.constant("pole", pole, "filter / (filter + dt)")
            if np.count_nonzero(own) == 1 and own.sum() == 1:
                i = int(own.argmax())
                parts[i].append((self._integral if pole == 1 else self._derivative)(k, i))
                continue
            j = int(abs(entering).argmax())
            name, signal = ("Ki", self._area(k, j)) if pole == 1 else ("Kd", self._slope(k, j))
            for i in np.flatnonzero(own).tolist():
                term = self._of("integral" if pole == 1 else "derivative", i) + f"_y{j}"
                parts[i].append(program.let(term, [(self._gain(name, i, j), signal)]))
        for i, own_parts in enumerate(parts):
            program.let(f"u[{i}]", [(1, part) for part in own_parts], self.u[agent.inputs[i]])

    def _of(self, name: str, i: int) -> str:
        return name + f"_u{i}" * (len(self.agent.inputs) > 1)

    def _gain(self, name: str, i: int, j: int) -> str | float:
        row, column = self.agent.inputs[i], self.agent.reads[j]
        if not (value := getattr(self.terms, name)[row, column]):
            return 0
        name = self._of(name, i) + f"_y{j}" * (len(self.agent.reads) > 1)
        return self.program.constant(name, value, f"from {self.y[column]} to {self.u[row]}")

    def _row(self, name: str, i: int) -> list[Term]:
        return [(self._gain(name, i, j), f"y[{j}]") for j in range(len(self.agent.reads))]

    def _integral(self, k: int, i: int) -> str:
        let, name = self.program.let, self._of("integral", i)
        let(name, [(1, f"state[{k}]")], "the integrator")
        growth = let(self._of("growth", i), self._row("Ki", i))
        let(f"next[{k}]", [(1, name), ("dt", growth)])
        return name

    def _derivative(self, k: int, i: int) -> str:
        let, name = self.program.let, self._of("derivative", i)
        kick = let(self._of("kick", i), [("rate", let(self._of("scaled", i), self._row("Kd", i)))])
        let(name, [(1, f"state[{k}]"), (1, kick)])
        let(f"next[{k}]", [("pole", name), (-1, kick)], "the derivative's filter")
        return name

    def _area(self, k: int, j: int) -> str:
        self.program.let(f"next[{k}]", [(1, f"state[{k}]"), (1, f"y[{j}]")], "the integrator")
        return self.program.let(f"area{k}", [("dt", f"state[{k}]")])

    def _slope(self, k: int, j: int) -> str:
        let = self.program.let
        let(f"next[{k}]", [("pole", f"state[{k}]"), (1, f"y[{j}]")], "the derivative's filter")
        change = let(f"change{k}", [(1, f"next[{k}]"), (-1, f"state[{k}]")])
        return let(f"slope{k}", [("rate", change)])


@in_own_terms.register(Block)
def _chains(form: Block, design: Design, agents: list[Agent]) -> list[StepProgram] | None:
    copies, plant = Copies(form, design._problem), design._problem.first
    values = design.realization._values
    assert values is not None
    (copy, rows, weights), table, order = copies._sites, copies.table(values), copies._order
    names, programs = labels(plant, "inputs"), []
    for agent in agents:
        sites = np.flatnonzero(np.isin(rows, agent.inputs))
        # The check may give the states of a chain whose gain is zero to another agent.
        if (order * sites[:, None] + np.arange(order)).ravel().tolist() != agent.states:
            return None
        chain = _Chain(StepProgram(len(agent.states)), Fraction(plant.dt))
        outputs: list[list[Term]] = [[] for _ in agent.inputs]
        for site in sites:
            blend = [(weight, f"y[{j}]") for j, weight in enumerate(weights[site, agent.reads])]
            blend = [term for term in blend if term[0]]
            plain = len(blend) == 1 and blend[0][0] == 1
            signal = blend[0][1] if plain else chain.program.let(chain.named("blend"), blend)
            output = chain.through(form, iter(table[:, copy[site]].tolist()), signal)
            outputs[agent.inputs.index(rows[site])].append((1, output))
        for place, terms in enumerate(outputs):
            chain.program.let(f"u[{place}]", terms, names[agent.inputs[place]])
        programs.append(chain.program)
    return programs


class _Chain:
    """Each block is sampled in powers of z - 1, so its states move by small increments."""

    def __init__(self, program: StepProgram, dt: Fraction) -> None:
        self.program, self.dt, self.states, self.counts = program, dt, 0, Counter[str]()

    def named(self, kind: str) -> str:
        self.counts[kind] += 1
        return f"{kind}{self.counts[kind]}"

    def through(self, block: Block, values: Iterator[float], signal: str) -> str:
        """Write the block's lines, and return the name of its output."""
        program = self.program
        if isinstance(block, Series):
            for part in block.parts:
                signal = self.through(part, values, signal)
            return signal
        if isinstance(block, Parallel):
            branches = [(1, self.through(part, values, signal)) for part in block.parts]
            return program.let(self.named("sum"), branches)
        given = [next(values) for _ in block._arguments()]
        name = self.named(type(block).__name__.lower())
        if isinstance(block, Gain):
            return program.let(f"{name}_out", [(program.constant(name, given[0]), signal)])
        exact = (np.array([Fraction(value)]) for value in given)
        A, _, C, D = (M[0] for M in block._stack(exact, np.array([Fraction(1)]), self.dt))
        own = [self.states + k for k in range(len(A))]
        self.states += len(A)
        words = f"{type(block).__name__}({', '.join(map(repr, given))})"
        output: list[Term] = [(program.constant(f"{name}_direct", D[0, 0], words), signal)]
        change: list[Term] = [(1, signal)]
        for place, k in enumerate(own):
            tail, pull = f"{place + 1}" * (len(own) > 1), A[0, place] - (place == 0)
            output.append((program.constant(f"{name}_c{tail}", C[0, place]), f"state[{k}]"))
            change.append((pull and program.constant(f"{name}_a{tail}", pull), f"state[{k}]"))
        program.let(f"{name}_out", output)
        program.let(f"next[{own[0]}]", [*change, (1, f"state[{own[0]}]")])
        for k in own[1:]:
            program.let(f"next[{k}]", [(1, f"state[{k - 1}]"), (1, f"state[{k}]")])
        return f"{name}_out"
