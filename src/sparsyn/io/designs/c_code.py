"""A controller as C99 that needs no library and allocates nothing.

Each agent's law is written out term by term. The whole controller calls those same functions, and
hands each its readings through tables of indices.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparsyn.io.designs.c_claim import claim
from sparsyn.io.designs.c_text import comment, prefix_of, remark, suffixes_of
from sparsyn.model.matrices import Array
from sparsyn.results.design import Design
from sparsyn.results.dynamic_laws import DynamicLaw
from sparsyn.results.labels import given_names, labels
from sparsyn.results.laws import Law

_PARAMETERS = "(double *state, const double *y, double *u)"
_INCLUDABLE = re.compile(r"[A-Za-z0-9_.+ -]+")


@dataclass(frozen=True, eq=False)
class _Agent:
    """`gain` is ``[C D; A B]``. The indices are those of the whole controller."""

    title: str
    suffix: str
    states: Sequence[int]
    reads: list[int]
    late: list[bool]
    inputs: Sequence[int]
    gain: Array


def header_path(source: Path) -> Path:
    return source.with_suffix(".h")


def c_files(design: Design, path: Path) -> dict[Path, bytes]:
    """The header and the source, for a controller that is static or in discrete time."""
    code, header = _Code(design, prefix_of(path.stem)), header_path(path)
    preface, declarations = comment(claim(design)), "\n".join(code.declarations())
    # C has no way to escape a character in the name of a header.
    include = f'#include "{header.name}"' if _INCLUDABLE.fullmatch(header.name) else declarations
    source = "\n".join([preface, "", include, *code.definitions(), ""])
    return {header: f"{preface}\n\n{declarations}\n".encode("ascii"), path: source.encode("ascii")}


def _agents(design: Design) -> Iterator[_Agent]:
    laws, delayed = list(design.laws().values()), design._specification.argument("link_delay") > 0
    titles = [law._title for law in laws]
    for law, title, suffix in zip(laws, titles, suffixes_of(titles), strict=True):
        read = [(k, node) for node, columns in law.measurements.items() for k in columns]
        late = [delayed and node != law.agent for _, node in read]
        states = law.states if isinstance(law, DynamicLaw) else ()
        yield _Agent(title, suffix, states, [k for k, _ in read], late, law.inputs, _gain(law))


def _gain(law: Law) -> Array:
    if isinstance(law, DynamicLaw):
        return np.vstack(
            [np.hstack([law.C, *law.gains.values()]), np.hstack([law.A, *law.B.values()])]
        )
    return np.hstack([np.zeros((len(law.inputs), 0)), *law.gains.values()])


class _Code:
    def __init__(self, design: Design, prefix: str) -> None:
        self.prefix, self.macro, self.plant = prefix, prefix.upper(), design._problem.first
        self.agents = list(_agents(design))
        self.u, self.y = labels(self.plant, "inputs"), labels(self.plant, "measurements")
        self.order, self.delay = (
            design.realization.n_states,
            design._specification.argument("link_delay"),
        )
        self.sent = sorted(
            {
                k
                for each in self.agents
                for k, late in zip(each.reads, each.late, strict=True)
                if late
            }
        )
        self.held = self.delay * len(self.sent)

    def declarations(self) -> Iterator[str]:
        macro, dt, names = self.macro, self.plant.dt, given_names(self.plant)
        yield f"#ifndef {macro}_H_INCLUDED\n#define {macro}_H_INCLUDED\n"
        yield '#ifdef __cplusplus\nextern "C" {\n#endif\n'
        yield f"#define {macro}_STATES {self.order + self.held}"
        yield f"#define {macro}_MEASUREMENTS {len(self.y)}"
        yield f"#define {macro}_INPUTS {len(self.u)}"
        if dt and dt is not True:
            yield f"#define {macro}_PERIOD {dt!r}"
        if self.delay:
            yield f"#define {macro}_LINK_DELAY {self.delay}"
        for letter, given in (("y", names.measurements), ("u", names.inputs)):
            if given:
                yield f"\n/* Places in the {letter} of {self.prefix}_step. */"
                for k, (name, suffix) in enumerate(zip(given, suffixes_of(given), strict=True)):
                    original = "" if name == suffix else f" {remark(name)}"
                    yield f"#define {macro}_{letter.upper()}_{suffix} {k}{original}"
        yield f"\n{comment(self._usage())}\nvoid {self.prefix}_step{_PARAMETERS};"
        for agent in self.agents:
            yield f"\n{comment(self._places(agent))}"
            yield f"#define {macro}_STATES_{agent.suffix} {len(agent.states)}"
            yield f"#define {macro}_MEASUREMENTS_{agent.suffix} {len(agent.reads)}"
            yield f"#define {macro}_INPUTS_{agent.suffix} {len(agent.inputs)}"
            yield f"void {self.prefix}_step_{agent.suffix}{_PARAMETERS};"
        yield "\n#ifdef __cplusplus\n}\n#endif\n\n#endif"

    def _usage(self) -> Iterator[str]:
        yield (
            "One sample of the whole controller: it reads y, writes u and advances state. Start "
            "state at zero. An array of no entries may be a null pointer, and no two may overlap."
        )
        if self.held:
            yield f"The last {self.held} entries of state are the readings on their way."
        yield ""
        yield (
            "Or run the agents apart, by the functions that follow. Each has arrays of its own, "
            "and its y holds only what it may read."
        )

    def _places(self, agent: _Agent) -> Iterator[str]:
        yield f"Agent {agent.title}"
        for place, (k, late) in enumerate(zip(agent.reads, agent.late, strict=True)):
            yield f"  y[{place}]: {self.y[k]}{', late' * late}"
        yield from (f"  u[{place}]: {self.u[k]}" for place, k in enumerate(agent.inputs))

    def definitions(self) -> Iterator[str]:
        for agent in self.agents:
            yield f"\n{remark(f'Agent {agent.title}')}"
            yield f"void {self.prefix}_step_{agent.suffix}{_PARAMETERS}\n{{"
            yield from self._law(agent)
            yield "}"
        yield from self._whole()

    def _law(self, agent: _Agent) -> Iterator[str]:
        order = len(agent.states)
        sources = [(f"state[{k}]", "") for k in range(order)]
        sources += [(f"y[{place}]", f" {remark(self.y[k])}") for place, k in enumerate(agent.reads)]
        targets = [f"u[{place}] = {remark(self.u[k])}" for place, k in enumerate(agent.inputs)]
        targets += [f"next[{k}] =" for k in range(order)]
        yield f"    double next[{order}];" if order else "    (void)state;"
        if not agent.gain[:, order:].any():
            yield "    (void)y;"
        for target, row in zip(targets, agent.gain, strict=True):
            yield f"    {target}"
            used = np.flatnonzero(row).tolist()
            if not used:
                yield "        0.0;"
            for k in used:
                (source, note), end = sources[k], ";" * (k == used[-1])
                sign, size = "-" if row[k] < 0 else "+", abs(float(row[k]))
                yield f"        {sign} {size!r} * {source}{end}{note}"
        yield from (f"    state[{k}] = next[{k}];" for k in range(order))

    def _whole(self) -> Iterator[str]:
        agents, width = self.agents, len(self.sent)
        # The line of delays runs from the newest readings to the oldest.
        oldest = {k: self.order + self.held - width + place for place, k in enumerate(self.sent)}
        reads = [
            [-1 - oldest[k] if late else k for k, late in zip(each.reads, each.late, strict=True)]
            for each in agents
        ]
        tables = {"reads": reads, "inputs": [list(each.inputs) for each in agents]}
        if self.order:
            tables["states"] = [list(each.states) for each in agents]
        yield f"\nvoid {self.prefix}_step{_PARAMETERS}\n{{"
        steps = [f"{self.prefix}_step_{each.suffix}" for each in agents]
        yield _array("void (*const steps[])(double *, const double *, double *)", steps)
        yield "    /* For each agent in turn: a count, then that many places. */"
        if self.held:
            yield "    /* A negative place p stands for the late reading in state[-1 - p]. */"
        for name, rows in tables.items():
            yield _array(f"const long {name}[]", (k for row in rows for k in (len(row), *row)))
        if self.held:
            yield _array("const long sent[]", self.sent)
        yield f"    const long {', '.join(f'*{name[0]} = {name}' for name in tables)};"
        for name, rows in zip(("own_y", "own_u", "own_state"), tables.values(), strict=False):
            yield f"    double {name}[{max(1, *map(len, rows))}] = {{0.0}};"
        yield "    long agent, k;"
        if not self.order + self.held:
            yield "    (void)state;"
        reading = (
            "r[k + 1] < 0 ? state[-1 - r[k + 1]] : y[r[k + 1]]" if self.held else "y[r[k + 1]]"
        )
        yield f"    for (agent = 0; agent < {len(agents)}; ++agent) {{"
        yield f"        for (k = 0; k < *r; ++k) own_y[k] = {reading};"
        if self.order:
            yield "        for (k = 0; k < *s; ++k) own_state[k] = state[s[k + 1]];"
        yield f"        steps[agent]({'own_state' if self.order else 'state'}, own_y, own_u);"
        if self.order:
            yield "        for (k = 0; k < *s; ++k) state[s[k + 1]] = own_state[k];"
        yield "        for (k = 0; k < *i; ++k) u[i[k + 1]] = own_u[k];"
        yield from (f"        {name[0]} += 1 + *{name[0]};" for name in tables)
        yield "    }"
        if self.held > width:
            last, first = self.order + self.held - 1, self.order + width
            yield f"    for (k = {last}; k >= {first}; --k) state[k] = state[k - {width}];"
        if self.held:
            yield f"    for (k = 0; k < {width}; ++k) state[{self.order} + k] = y[sent[k]];"
        yield "}"


def _array(declaration: str, entries: Iterable[object]) -> str:
    rows = textwrap.wrap(", ".join(map(str, entries)), 88, break_on_hyphens=False)
    return "\n".join(
        [f"    static {declaration} = {{", *(f"        {row}" for row in rows), "    };"]
    )
