"""Blocks, and their chains: what each is as a transfer function, and how it is written down.

`copies` gives each entry of a structure a copy of a chain. Here all copies are handled at once, so
every number is an array with an entry for each, in doubles, complex numbers or fractions.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.forms.chart import require_bounds
from sparsyn.model.forms.copies import Argument, Copied
from sparsyn.model.matrices import Array, as_matrix, dense

_MOST_BLOCKS, _DEEPEST = 64, 16
Ratio: TypeAlias = tuple[Sequence[Any], Sequence[Any]]
"""A numerator and a denominator of one length, highest power first."""


class Stack(NamedTuple):
    """State-space matrices whose first axis runs over the copies."""

    A: Array
    B: Array
    C: Array
    D: Array


class Block(Copied, kind="blocks"):
    """``a * b`` puts two blocks in series, and ``a + b`` in parallel. Either may be a number."""

    __array_ufunc__ = None  # So that `array * block` comes here.

    def __init_subclass__(cls) -> None:
        cls._kind = "blocks"

    def __mul__(self, other: Any) -> "Block":
        return Series.of(self, other)

    def __rmul__(self, other: Any) -> "Block":
        return Series.of(other, self)

    def __neg__(self) -> "Block":
        return Series.of(-1, self)

    def __add__(self, other: Any) -> "Block":
        return Parallel.of(self, other)

    def __radd__(self, other: Any) -> "Block":
        return Parallel.of(other, self)

    @property
    def _order(self) -> int:
        """The states of one copy."""
        ones = (np.ones(1) for _ in self._arguments())
        return int(self._stack(ones, np.ones(1), 0).A.shape[1])

    def _table(self) -> dict[str, Any]:
        """As a TOML file has it."""
        raise NotImplementedError

    @classmethod
    def _options(cls) -> list[str]:
        return ["chain"]

    def _record(self) -> dict[str, Any]:
        return {"chain": json.dumps(self._table())}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Any:
        try:
            return block_of(json.loads(record["chain"]))
        except (KeyError, json.JSONDecodeError, RecursionError):
            raise InputError("chain is damaged; expected blocks in JSON.") from None


@dataclass(frozen=True, eq=False, repr=False)
class _Simple(Block):
    """Each argument is a number, which is fixed, or ``(low, high)``, which is tuned."""

    _names: ClassVar[tuple[str, ...]] = ()
    """What `design.parameters` calls each argument."""
    _positive: ClassVar[Mapping[str, str]] = {}
    """The arguments that must be, each with what goes wrong otherwise."""
    _text: ClassVar[str]

    def __post_init__(self) -> None:
        for each in fields(self):
            title = f"{type(self).__name__}'s {each.name}"
            low, high = bounds = _bounds(title, getattr(self, each.name))
            if each.name in self._positive and (low <= 0).any():
                raise InputError(
                    f"{title} {'may be' if low is not high else 'is'} {low.min():g}, which "
                    f"{self._positive[each.name] if low.min() == 0 else 'is negative'}; "
                    "expected a positive number."
                )
            object.__setattr__(self, each.name, bounds if low is not high else low)

    def _ratio(self, *values: Any) -> Ratio:
        raise NotImplementedError

    def _arguments(self) -> Iterator[Argument]:
        for name, each in zip(self._names, fields(self), strict=True):
            given = getattr(self, each.name)
            low, high = given if (tuned := isinstance(given, tuple)) else (given, given)
            yield Argument(name, f"{type(self).__name__}'s {each.name}", low, high, tuned)

    def _stack(self, values: Iterator[Array], one: Array, dt: Any) -> Stack:
        top, bottom = self._ratio(*(next(values) for _ in self._names))
        top, bottom = ([each * one for each in side] for side in (top, bottom))
        if dt:
            top, bottom = _tustin(top, dt), _tustin(bottom, dt)
        k, direct = len(bottom) - 1, top[0] / bottom[0]
        A, B, C = (np.zeros((len(one), *shape), one.dtype) for shape in [(k, k), (k, 1), (1, k)])
        for place in range(k):
            A[:, 0, place] = -bottom[place + 1] / bottom[0]
            C[:, 0, place] = (top[place + 1] - direct * bottom[place + 1]) / bottom[0]
        B[:, :1] = 1
        A = A + np.eye(k, k=-1, dtype=int) + bool(dt) * np.eye(k, dtype=int)
        return Stack(A, B, C, direct[:, None, None])

    def _written(self, names: Iterator[str]) -> str:
        return self._text.format(*(next(names) for _ in self._names))

    def _table(self) -> dict[str, Any]:
        def plain(each: Any) -> Any:
            if isinstance(each, tuple):
                return dict(zip(("low", "high"), map(plain, each), strict=True))
            return each.item() if each.size == 1 else each.tolist()

        given = {each.name: plain(getattr(self, each.name)) for each in fields(self)}
        return {"block": type(self).__name__.lower()} | given

    def __repr__(self) -> str:
        _, *given = self._table().values()
        shown = (tuple(each.values()) if isinstance(each, dict) else each for each in given)
        return f"{type(self).__name__}({', '.join(map(repr, shown))})"


_IMPROPER = "makes the chain improper, a pure derivative"


@dataclass(frozen=True, eq=False, repr=False)
class Gain(_Simple):
    """``k``."""

    k: Any
    _names, _text = ("gain",), "{}"

    def _ratio(self, *values: Any) -> Ratio:
        return values, [1]


@dataclass(frozen=True, eq=False, repr=False)
class Integrator(_Simple):
    """``1 / s``."""

    _text = "(1 / s)"

    def _ratio(self, *values: Any) -> Ratio:
        return [0, 1], [1, 0]


@dataclass(frozen=True, eq=False, repr=False)
class Lag(_Simple):
    """``1 / (1 + T s)``."""

    T: Any
    _names, _text = ("lag",), "(1 / (1 + {} s))"
    _positive: ClassVar = {"T": "takes away its state"}

    def _ratio(self, *values: Any) -> Ratio:
        return [0, 1], [*values, 1]


@dataclass(frozen=True, eq=False, repr=False)
class Washout(_Simple):
    """``T s / (1 + T s)``."""

    T: Any
    _names, _text = ("washout",), "({0} s / (1 + {0} s))"
    _positive: ClassVar = {"T": "lets nothing through"}

    def _ratio(self, *values: Any) -> Ratio:
        return [*values, 0], [*values, 1]


@dataclass(frozen=True, eq=False, repr=False)
class LeadLag(_Simple):
    """``(1 + lead s) / (1 + lag s)``."""

    lead: Any
    lag: Any
    _names, _text = ("lead", "lag"), "((1 + {} s) / (1 + {} s))"
    _positive: ClassVar = {"lag": _IMPROPER}

    def _ratio(self, *values: Any) -> Ratio:
        return [values[0], 1], [values[1], 1]


@dataclass(frozen=True, eq=False, repr=False)
class Notch(_Simple):
    """``(s^2 + 2 zero_damping w s + w^2) / (s^2 + 2 pole_damping w s + w^2)``; w is in rad/s."""

    frequency: Any
    zero_damping: Any
    pole_damping: Any
    _names = ("frequency", "zero_damping", "pole_damping")
    _text = "((s^2 + 2 {1} {0} s + {0}^2) / (s^2 + 2 {2} {0} s + {0}^2))"
    _positive: ClassVar = {"frequency": "is no notch", "pole_damping": "leaves its poles undamped"}

    def _ratio(self, *values: Any) -> Ratio:
        w, zero, pole = values
        return [1, 2 * zero * w, w * w], [1, 2 * pole * w, w * w]


@dataclass(frozen=True, eq=False, repr=False)
class _Joined(Block):
    parts: tuple[Block, ...]
    _sign: ClassVar[str]

    @classmethod
    def of(cls, *given: Any) -> Block:
        blocks = (each if isinstance(each, Block) else Gain(each) for each in given)
        parts = [part for each in blocks for part in (each.parts if type(each) is cls else [each])]
        if sum(1 for each in parts for _ in each._arguments()) + len(parts) > 4 * _MOST_BLOCKS:
            raise InputError(
                f"the chain is too long; expected about {_MOST_BLOCKS} blocks at most."
            )
        return cls(tuple(parts))

    def _joined(self, first: Stack, second: Stack) -> Stack:
        raise NotImplementedError

    def _arguments(self) -> Iterator[Argument]:
        return (argument for part in self.parts for argument in part._arguments())

    def _stack(self, values: Iterator[Array], one: Array, dt: Any) -> Stack:
        return reduce(self._joined, [part._stack(values, one, dt) for part in self.parts])

    def _table(self) -> dict[str, Any]:
        return {type(self).__name__.lower(): [part._table() for part in self.parts]}

    def _enclosing(self, texts: Iterator[str]) -> str:
        pairs = zip(self.parts, texts, strict=True)
        return self._sign.join(f"({text})" if type(p) is Parallel else text for p, text in pairs)

    def _written(self, names: Iterator[str]) -> str:
        return self._enclosing(part._written(names) for part in self.parts)

    def __repr__(self) -> str:
        return self._enclosing(map(repr, self.parts))


class Series(_Joined):
    """The signal passes through the parts from left to right."""

    _sign = " * "

    def _joined(self, first: Stack, second: Stack) -> Stack:
        A = _triangular(first.A, second.B @ first.C, second.A)
        B = np.concatenate([first.B, second.B @ first.D], axis=1)
        C = np.concatenate([second.D @ first.C, second.C], axis=2)
        return Stack(A, B, C, second.D @ first.D)


class Parallel(_Joined):
    _sign = " + "

    def _joined(self, first: Stack, second: Stack) -> Stack:
        A = _triangular(first.A, 0 * (second.B @ first.C), second.A)
        B = np.concatenate([first.B, second.B], axis=1)
        C = np.concatenate([first.C, second.C], axis=2)
        return Stack(A, B, C, first.D + second.D)


def _triangular(first: Array, below: Array, last: Array) -> Array:
    return np.block([[first, 0 * below.mT], [below, last]])


def _tustin(polynomial: list[Array], dt: Any) -> list[Array]:
    """In powers of ``d = z - 1``, which keeps slow poles apart: ``s = (2 / dt) d / (d + 2)``."""
    result = [0 * each for each in polynomial]
    for index, coefficient in enumerate(polynomial):
        power = len(polynomial) - 1 - index
        for place, weight in enumerate([[1], [1, 2], [1, 4, 4]][index]):
            result[place] = result[place] + weight * coefficient * (2 / dt) ** power
    return result


def _bounds(title: str, given: Any) -> tuple[Array, Array]:
    """A fixed value is both, as one object."""
    if not isinstance(given, tuple):
        return (value := dense(as_matrix(title, given))), value
    if len(given) != 2:
        raise InputError(f"{title} is a tuple of {len(given)}; expected a number or (low, high).")
    ends = zip(("lower", "upper"), given, strict=True)
    low, high = (dense(as_matrix(f"the {end} bound of {title}", each)) for end, each in ends)
    if 1 not in (low.size, high.size) and low.shape != high.shape:
        raise InputError(
            f"{title} has bounds of two shapes; expected numbers, or arrays of K's shape."
        )
    require_bounds(title, low, high)
    return low, high


_SIMPLE = {each.__name__.lower(): each for each in _Simple.__subclasses__()}


def block_of(table: Any, depth: int = 0) -> Block:
    """The inverse of `_table`. A list of two numbers is a pair of bounds too."""
    expected = f"expected series, parallel, or block with one of {', '.join(_SIMPLE)}"
    if not isinstance(table, dict) or depth > _DEEPEST:
        raise InputError(f"a block is no table, or lies too deep; {expected}.")
    for kind in (Series, Parallel):
        if set(table) == {key := kind.__name__.lower()}:
            if not (isinstance(table[key], list) and table[key]):
                raise InputError(f"{key} holds no blocks; expected a list of one or more.")
            return kind.of(*(block_of(part, depth + 1) for part in table[key]))
    name = table.get("block")
    if (simple := _SIMPLE.get(str(name).lower().replace("_", "").replace("-", ""))) is None:
        found = f"is {name!r:.40}" if name is not None else f"has the keys {', '.join(table):.60}"
        raise InputError(f"a block {found}; {expected}.")
    if set(table) - {"block"} != set(wanted := [each.name for each in fields(simple)]):
        given = ", ".join(sorted(set(table) - {"block"})) or "nothing"
        raise InputError(f"a {name} has {given:.60}; expected {', '.join(wanted) or 'nothing'}.")
    return simple(*(_argument_of(table[key]) for key in wanted))


def _argument_of(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"low", "high"}:
        return value["low"], value["high"]
    is_pair = isinstance(value, list) and len(value) == 2 and not isinstance(value[0], list)
    return tuple(value) if is_pair else value
