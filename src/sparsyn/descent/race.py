"""A race of starts: all run a little, and those that promise most run on."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

Runner = TypeVar("Runner")


class Round(NamedTuple):
    """This many `runners`, the best first, each get this `share` of a whole descent."""

    runners: int
    share: float


def raced(
    runners: Iterable[Runner],
    rounds: Sequence[Round],
    advanced: Callable[[Runner, float], Runner | None],
    standing: Callable[[Runner], Any],
    tied: Callable[[Runner, Runner], bool],
) -> list[Runner]:
    """Those that finish the last round, the best first. A lower `standing` is better.

    `advanced` gives a runner after its share of work, or None if it drops out. Runners that are
    `tied` have found the same minimum, so only one of them goes on.
    """
    field = sorted(runners, key=standing)
    for count, share in rounds:
        distinct = [
            b for a, b in zip([None, *field], field, strict=False) if a is None or not tied(a, b)
        ]
        after = (advanced(runner, share) for runner in distinct[:count])
        field = sorted((each for each in after if each is not None), key=standing)
    return field
