"""An agent's step to its set-points within limits, and its bumpless start, as bodies in C."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsyn.io.designs.c_program import Precision
from sparsyn.io.designs.c_terms import Agent
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array
from sparsyn.results.windup import Conditioning, Limits


@dataclass(frozen=True, eq=False)
class Limited:
    limits: Limits
    conditioning: Conditioning
    precision: Precision

    def step_to(self, agent: Agent, step: str) -> Iterator[str]:
        """`step` is the name of the agent's unclipped step."""
        L = self.conditioning.tracking[np.ix_(agent.states, agent.inputs)]
        yield f"    {self.precision.name} wanted[{len(agent.inputs)}];"
        yield from self._errors(agent)
        yield f"    {step}(state, error, wanted);"
        for place, k in enumerate(agent.inputs):
            yield f"    u[{place}] = wanted[{place}];"
            for sign, end in zip("<>", self._ends(k), strict=True):
                if np.isfinite(end):
                    limit = self.precision.literal(end)
                    yield f"    if (u[{place}] {sign} {limit}) u[{place}] = {limit};"
        if L.any():
            yield "    /* Anti-windup: the slow states track what was applied. */"
        for k in np.flatnonzero(L.any(axis=1)).tolist():
            yield self._sum(f"state[{k}] +=", L[k], "(u[{0}] - wanted[{0}])")

    def start(self, agent: Agent) -> Iterator[str]:
        on_error = self.conditioning.from_error[np.ix_(agent.states, agent.reads)]
        on_input = self.conditioning.from_input[np.ix_(agent.states, agent.inputs)]
        yield from self._errors(agent)
        yield "    (void)state, (void)error, (void)u;"
        for k, rows in enumerate(zip(on_error, on_input, strict=True)):
            yield self._sum(f"state[{k}] =", rows[0], "error[{0}]")
            if rows[1].any():
                yield self._sum(f"state[{k}] +=", rows[1], "u[{0}]")

    def _errors(self, agent: Agent) -> Iterator[str]:
        count, zero = len(agent.reads), self.precision.literal(0)
        yield f"    {self.precision.name} error[{max(count, 1)}] = {{{zero}}};"
        if not count:
            yield "    (void)y, (void)r;"
        yield from (f"    error[{k}] = r ? y[{k}] - r[{k}] : y[{k}];" for k in range(count))

    def _sum(self, start: str, factors: Array, variable: str) -> str:
        terms = [(factor, variable.format(k)) for k, factor in enumerate(factors) if factor]
        total = "\n        ".join(self.precision.sum(terms)).removeprefix("+ ")
        return f"    {start} {total};"

    def _ends(self, k: int) -> tuple[float, float]:
        """Floats are rounded inward, so that u never passes what was asked."""
        low, high = float(self.limits.low[k]), float(self.limits.high[k])
        if self.precision.name == "double":
            return low, high
        with np.errstate(over="ignore"):
            below, above = np.float32(low), np.float32(high)
        below = np.nextafter(below, np.float32(np.inf)) if float(below) < low else below
        above = np.nextafter(above, np.float32(-np.inf)) if float(above) > high else above
        if below > above:
            raise InputError(f"limits leaves input {k} no float; expected a wider range.")
        return float(below), float(above)
