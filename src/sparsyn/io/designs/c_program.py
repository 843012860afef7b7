"""An agent's law as straight-line arithmetic: its text in C, and the matrices that it comes to.

Every product is one literal times one variable. So the controller that the text describes is known
exactly, and can be checked, whatever its literals were rounded to.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from sparsyn.io.designs.c_text import remark
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

Term: TypeAlias = tuple[str | float, str]
"""A constant's name or a number, and the variable that it multiplies."""


class Precision(NamedTuple):
    """`name` is the type in C."""

    name: str

    def rounded(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            result = values.astype(np.float32).astype(float) if self.name == "float" else values
        if not np.isfinite(result).all():
            raise InputError(
                f"the controller has the coefficient {abs(values).max():.3g}, which no float can "
                "hold; expected precision='double', or other units."
            )
        return result

    def literal(self, value: float) -> str:
        value = float(self.rounded(np.array(float(value))))
        return f"{np.float32(value)!s}f" if self.name == "float" else repr(value)

    def sum(self, terms: Iterable[Term]) -> list[str]:
        """Each term with its sign."""
        return [
            f"+ {factor} * {variable}"
            if isinstance(factor, str)
            else "+-"[bool(factor < 0)]
            + f" {self.literal(abs(factor))} *" * bool(abs(factor) != 1)
            + f" {variable}"
            for factor, variable in terms
        ] or [f"+ {self.literal(0)}"]


class _Line(NamedTuple):
    target: str
    terms: list[Term]
    note: str


@dataclass(eq=False)
class StepProgram:
    """It reads ``state[k]`` and ``y[k]``, and sets every ``u[k]`` and ``next[k]``."""

    order: int
    constants: dict[str, tuple[float, str]] = field(default_factory=dict)
    lines: list[_Line] = field(default_factory=list)

    def constant(self, name: str, value: float, note: str = "") -> str:
        self.constants[name] = float(value), note
        return name

    def let(self, target: str, terms: Iterable[Term], note: str = "") -> str:
        self.lines.append(_Line(target, [term for term in terms if term[0]], note))
        return target

    def exact(self, inputs: int, reads: int, precision: Precision) -> Array:
        """``[C D; A B]`` in fractions. What it does not set is zero."""
        sources = [f"state[{k}]" for k in range(self.order)] + [f"y[{k}]" for k in range(reads)]
        known = {name: {k: Fraction(1)} for k, name in enumerate(sources)}
        for target, terms, _ in self.lines:
            total = defaultdict[int, Fraction](Fraction)
            for factor, variable in terms:
                value = self.constants[factor][0] if isinstance(factor, str) else float(factor)
                written = Fraction(float(precision.rounded(np.array(value))))
                for column, share in known[variable].items():
                    total[column] += written * share
            known[target] = total
        targets = [f"u[{k}]" for k in range(inputs)] + [f"next[{k}]" for k in range(self.order)]
        gain = np.full((len(targets), len(sources)), Fraction(0))
        for row, target in zip(gain, targets, strict=True):
            for column, share in known.get(target, {}).items():
                row[column] = share
        return gain

    def body(self, precision: Precision, readings: Sequence[str]) -> Iterator[str]:
        """`readings` names the entries of y."""
        real, names = precision.name, {f"y[{k}]": name for k, name in enumerate(readings)}
        used = {part for line in self.lines for term in line.terms for part in term}
        for name, (value, note) in self.constants.items():
            if name in used:
                yield f"    const {real} {name} = {precision.literal(value)};{_beside(note)}"
        yield f"    {real} next[{self.order}];" if self.order else "    (void)state;"
        if not used & names.keys():
            yield "    (void)y;"
        for target, terms, note in self.lines:
            parts = precision.sum(terms)
            start = f"    {target} =" if "[" in target else f"    const {real} {target} ="
            line = f"{start} {' '.join(parts).removeprefix('+ ')};"
            if self.constants and len(line) < 90:
                yield line + _beside(note)
                continue
            yield start + _beside(note)
            for k, part in enumerate(parts):
                reading = names.get(terms[k][1], "") if terms else ""
                yield f"        {part}{';' * (k == len(parts) - 1)}{_beside(reading)}"
        yield from (f"    state[{k}] = next[{k}];" for k in range(self.order))


def _beside(note: str) -> str:
    return note and f" {remark(note)}"
