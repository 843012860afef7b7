"""A controller as C99 that needs no library, allocates nothing and has no function pointers.

Each agent's law is written out term by term. The whole controller calls those same functions, and
hands each its readings through tables of indices.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparsyn.io.designs.c_claim import claim
from sparsyn.io.designs.c_laws import laws_for
from sparsyn.io.designs.c_limits import Limited
from sparsyn.io.designs.c_program import Precision
from sparsyn.io.designs.c_terms import Agent
from sparsyn.io.designs.c_text import comment, prefix_of, remark, stand_ins, suffixes_of, table
from sparsyn.results.design import Design
from sparsyn.results.labels import given_names, labels
from sparsyn.results.windup import as_limits, conditioning

_INCLUDABLE = re.compile(r"[A-Za-z0-9_.+ -]+")
_PARAMETERS = {
    "step": "({0} *state, const {0} *y, {0} *u)",
    "step_to": "({0} *state, const {0} *y, const {0} *r, {0} *u)",
    "start": "({0} *state, const {0} *y, const {0} *r, const {0} *u)",
    "reset": "({0} *state)",
}
_MOST_NAMED = 10


def header_path(source: Path) -> Path:
    return source.with_suffix(".h")


def c_files(design: Design, path: Path, limits: Any, precision: str) -> dict[Path, bytes]:
    """The header and the source, for a controller that is static or in discrete time."""
    code, header = _Code(design, prefix_of(path.stem), limits, precision), header_path(path)
    preface = comment(claim(code.proved, precision, limits is not None))
    declarations = "\n".join(code.declarations())
    # C has no way to escape a character in the name of a header.
    include = f'#include "{header.name}"' if _INCLUDABLE.fullmatch(header.name) else declarations
    source = "\n".join([preface, "", include, *code.definitions(), ""])
    return {header: f"{preface}\n\n{declarations}\n".encode("ascii"), path: source.encode("ascii")}


class _Code:
    def __init__(self, design: Design, prefix: str, limits: Any, precision: str) -> None:
        self.prefix, self.macro, self.plant = prefix, prefix.upper(), design._problem.first
        self.u, self.y = labels(self.plant, "inputs"), labels(self.plant, "measurements")
        self.precision, self.limited = Precision(precision), None
        self.order = design.realization.n_states
        if limits is not None:
            ends = as_limits(limits, len(self.u))
            self.limited = Limited(ends, conditioning(design), self.precision)
        self.agents, self.programs, self.proved = laws_for(design, self.precision)
        self.actions = ["step", *["step_to", "start"] * bool(self.limited)]
        self.suffixes = suffixes_of(each.title for each in self.agents)
        if self.limited:  # The step of an agent called "to" would pass for step_to.
            self.suffixes = suffixes_of(re.sub(r"^(?=to(_|$))", "a_", x) for x in self.suffixes)
        self.delay = design._specification.argument("link_delay")
        oldest = np.zeros(len(self.y), int)
        for each in self.agents if self.plant.discrete else ():
            np.maximum.at(oldest, each.reads, np.array(each.ages, int))
        # The readings on their way follow the controller's states, from the newest to the oldest.
        ages, sent = np.nonzero(np.arange(oldest.max(initial=0))[:, None] < oldest)
        self.held = {
            (k, age + 1): self.order + place
            for place, (k, age) in enumerate(zip(sent.tolist(), ages.tolist(), strict=True))
        }

    def _name(self, action: str, suffix: str = "") -> str:
        return f"{self.prefix}_{action}{suffix and '_'}{suffix}"

    def _head(self, action: str, suffix: str = "") -> str:
        return f"void {self._name(action, suffix)}{_PARAMETERS[action].format(self.precision.name)}"

    def declarations(self) -> Iterator[str]:
        macro, dt, names = self.macro, self.plant.dt, given_names(self.plant)
        yield f"#ifndef {macro}_H_INCLUDED\n#define {macro}_H_INCLUDED\n"
        yield '#ifdef __cplusplus\nextern "C" {\n#endif\n'
        yield f"#define {macro}_STATES {self.order + len(self.held)}"
        yield f"#define {macro}_MEASUREMENTS {len(self.y)}"
        yield f"#define {macro}_INPUTS {len(self.u)}"
        if dt and dt is not True:
            yield f"#define {macro}_PERIOD {dt!r}"
        if not np.ndim(self.delay) and self.delay:
            yield f"#define {macro}_LINK_DELAY {self.delay}"
        for letter, given in (("y", names.measurements), ("u", names.inputs)):
            if given:
                yield f"\n/* Places in the {letter} of {self.prefix}_step. */"
                for k, (name, suffix) in enumerate(zip(given, suffixes_of(given), strict=True)):
                    original = "" if name == suffix else f" {remark(name)}"
                    yield f"#define {macro}_{letter.upper()}_{suffix} {k}{original}"
        functions = (self._name(a, suffix) for suffix in ["", *self.suffixes] for a in self.actions)
        if short := stand_ins(functions, self.prefix):
            yield "\n/* A linker need only tell names apart by their first 31 characters. */"
            yield from (f"#define {name} {stand_in}" for name, stand_in in short.items())
        for action, usage in self._usage().items():
            yield f"\n{comment(usage)}\n{self._head(action)};"
        apart = (
            "Or run the agents apart, by the functions that follow. Each has arrays of its own, "
            "and its y holds only what it may read."
        )
        yield "\n" + comment([apart + " Its r is in the same order." * bool(self.limited)])
        for agent, suffix in zip(self.agents, self.suffixes, strict=True):
            yield f"\n{comment(self._places(agent))}"
            yield f"#define {macro}_STATES_{suffix} {len(agent.states)}"
            yield f"#define {macro}_MEASUREMENTS_{suffix} {len(agent.reads)}"
            yield f"#define {macro}_INPUTS_{suffix} {len(agent.inputs)}"
            yield from (f"{self._head(action, suffix)};" for action in self.actions)
        yield "\n#ifdef __cplusplus\n}\n#endif\n\n#endif"

    def _usage(self) -> dict[str, list[str]]:
        step = [
            "One sample of the whole controller: it reads y, writes u and advances state. Start "
            "state at zero. An array of no entries may be a null pointer, and no two may overlap."
        ]
        if self.held:
            step.append(f"The last {len(self.held)} entries of state are readings on their way.")
        if self.limited is None:
            return {"step": step}
        start = (
            "A bumpless start: set state so that the next step to r, on this same y, gives the u "
            "that is being applied, with the other states at rest. Only integral action holds it."
        )
        if bumped := [self.u[k] for k in np.flatnonzero(~self.limited.conditioning.matched)]:
            listed = ", ".join(bumped[:_MOST_NAMED]) + ", and others" * (len(bumped) > _MOST_NAMED)
            start += f" These inputs have too few states for that, and may jump: {listed}."
        step_to = (
            "The same for u = K (y - r), clipped to its limits, with anti-windup. r has a "
            "set-point for each entry of y, or is a null pointer for zeros. Every term acts on "
            "y - r, a derivative too. Signals are deviations from the model's operating point."
        )
        return {
            "step": step,
            "step_to": [step_to],
            "start": [start],
            "reset": ["Set state to zero."],
        }

    def _places(self, agent: Agent) -> Iterator[str]:
        yield f"Agent {agent.title}"
        for place, (k, age) in enumerate(zip(agent.reads, agent.ages, strict=True)):
            unit = f"sample{'s' * (age > 1)}" if self.plant.discrete else "in the plant's time"
            yield f"  y[{place}]: {self.y[k]}" + f", late by {age!r} {unit}" * bool(age)
        yield from (f"  u[{place}]: {self.u[k]}" for place, k in enumerate(agent.inputs))

    def definitions(self) -> Iterator[str]:
        def function(action: str, suffix: str, body: Iterable[str]) -> str:
            return "\n".join([self._head(action, suffix), "{", *body, "}\n"])

        yield ""
        for agent, program, suffix in zip(self.agents, self.programs, self.suffixes, strict=True):
            yield remark(f"Agent {agent.title}")
            readings = [self.y[k] for k in agent.reads]
            yield function("step", suffix, program.body(self.precision, readings))
            if limited := self.limited:
                yield function(
                    "step_to", suffix, limited.step_to(agent, self._name("step", suffix))
                )
                yield function("start", suffix, limited.start(agent))
        yield from self._tables()
        yield from (function(action, "", self._whole(action)) for action in self.actions)
        if self.limited:
            count, zero = f"{self.macro}_STATES", self.precision.literal(0)
            loop = f"    for (k = {count}; k > 0; --k) state[k - 1] = {zero};"
            yield function("reset", "", ["    long k;", loop])

    @property
    def _rows(self) -> dict[str, list[list[int]]]:
        reads = [
            [self._place(k, age) for k, age in zip(each.reads, each.ages, strict=True)]
            for each in self.agents
        ]
        rows = {"reads": reads, "inputs": [each.inputs for each in self.agents]}
        return rows | ({"slots": [each.states for each in self.agents]} if self.order else {})

    def _place(self, k: int, age: float) -> int:
        return -1 - self.held[k, int(age)] if age and self.held else k

    def _tables(self) -> Iterator[str]:
        yield "/* For each agent in turn: a count, then that many places. */"
        if self.held:
            yield "/* A negative place p stands for the late reading in state[-1 - p]. */"
        for name, rows in self._rows.items():
            yield table(f"long {name}", (k for row in rows for k in (len(row), *row)))
        if self.held:
            yield "/* Where each reading on its way was one sample before. */"
            yield table("long before", (self._place(k, age - 1) for k, age in self.held))
        yield ""

    def _whole(self, action: str) -> Iterator[str]:
        """The agents get ``y - r`` for their y, so the links carry errors, as in `simulate`."""
        rows, real, zero = self._rows, self.precision.name, self.precision.literal(0)
        fresh = "y[{0}]" if action == "step" else "(r ? y[{0}] - r[{0}] : y[{0}])"
        late = "{0} < 0 ? state[-1 - {0}] : " * bool(self.held) + fresh
        yield f"    const long {', '.join(f'*{name[:-1]} = {name}' for name in rows)};"
        for name, own in zip(("own_y", "own_u", "own_state"), rows.values(), strict=False):
            yield f"    {real} {name}[{max(1, *map(len, own))}] = {{{zero}}};"
        yield "    long agent, k;"
        count, starting = len(self.held), action == "start"
        shift = f"state[{self.order} + k] = {late.format('before[k]')};"
        if self.held and starting:
            yield f"    for (k = 0; k < {count}; ++k) {shift}"
        yield f"    for (agent = 0; agent < {len(self.agents)}; ++agent) {{"
        yield f"        for (k = 0; k < *read; ++k) own_y[k] = {late.format('read[k + 1]')};"
        if starting:
            yield "        for (k = 0; k < *input; ++k) own_u[k] = u[input[k + 1]];"
        elif self.order:
            yield "        for (k = 0; k < *slot; ++k) own_state[k] = state[slot[k + 1]];"
        given = f"{'own_' * bool(self.order)}state, own_y, {'0, ' * (action != 'step')}own_u"
        yield "        switch (agent) {"
        for index, suffix in enumerate(self.suffixes):
            yield f"        case {index}: {self._name(action, suffix)}({given}); break;"
        yield "        default: break;\n        }"
        if self.order:
            yield "        for (k = 0; k < *slot; ++k) state[slot[k + 1]] = own_state[k];"
        if not starting:
            yield "        for (k = 0; k < *input; ++k) u[input[k + 1]] = own_u[k];"
        yield from (f"        {name[:-1]} += 1 + *{name[:-1]};" for name in rows)
        yield "    }"
        if self.held and not starting:
            yield f"    for (k = {count - 1}; k >= 0; --k) {shift}"
