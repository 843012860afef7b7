"""A system with dead time on its way in and on its way out, and its exact samples."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from sparsyn.model.conversions.sampling import enclosed_hold
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, dense, frozen
from sparsyn.model.memory import require_memory
from sparsyn.model.signals import Delay, Signal, Source, stacked

# A delay this near a whole number of samples is that number: in doubles, 0.3 / 0.1 is not 3.
_WHOLE = 1e-14
_MOST_SAMPLES = 10**6


def as_delays(name: str, value: object, shape: tuple[int, ...], discrete: bool, of: str) -> Array:
    """One number for all, or an array of this shape. `of` says what each is for."""
    if isinstance(value, int) and not value:
        return frozen(np.zeros(shape))
    given = dense(as_matrix(name, value, vector_is_row=len(shape) == 1 or shape[0] == 1))
    fits = given.shape == shape or (len(shape) == 1 and given.shape in [(1, *shape), (*shape, 1)])
    if given.size != 1 and not fits:
        sides = (given.size,) if len(shape) == 1 and 1 in given.shape else given.shape
        found, wanted = (" by ".join(map(str, each)) for each in (sides, shape))
        raise InputError(f"{name} has {found} entries; expected one number, or {wanted}: {of}.")
    if (given < 0).any():
        raise InputError(f"{name} is negative, {given.min():g}; expected a delay of zero or more.")
    if discrete and ((given % 1).any() or given.max() > _MOST_SAMPLES):
        raise InputError(
            f"{name} is {given.flat[(given % 1 + given / _MOST_SAMPLES).argmax()]:g} on a sampled "
            f"plant; expected a whole number of samples, up to {_MOST_SAMPLES:,}. For a fraction, "
            "give the continuous plant its delay, and then sample it."
        )
    return frozen(np.full(shape, given.item()) if given.size == 1 else given.reshape(shape))


@dataclass(frozen=True, eq=False)
class Delayed:
    """A core ``(A, B, C, D)``, whose inputs are delayed by `before` and outputs by `after`.

    The core is fed `spread` times the system's inputs. The system's outputs are `gather` times the
    delayed ones, plus `direct` times its inputs.
    """

    A: Enclosure
    B: Enclosure
    C: Enclosure
    D: Enclosure
    before: Array
    after: Array
    spread: Array
    gather: Array
    direct: Array

    @classmethod
    def at_ports(
        cls, A: Enclosure, B: Enclosure, C: Enclosure, D: Enclosure, before: Array, after: Array
    ) -> "Delayed":
        """With the core's own inputs and outputs. Only A may stay sparse."""
        wiring = np.eye(len(before)), np.eye(len(after)), np.zeros(D.shape)
        return cls(A, B.densified(), C.densified(), D.densified(), before, after, *wiring)

    @property
    def core(self) -> Enclosure:
        return Enclosure.from_blocks([[self.A, self.B], [self.C, self.D]])

    def undelayed(self) -> "Delayed":
        return replace(self, before=0 * self.before, after=0 * self.after)

    def unfolded(self, discrete: bool) -> tuple[Enclosure, Array]:
        """``[A B; C D]`` with the states of each `Delay`, and each state's lag."""
        count = self.A.shape[0] + discrete * (self.before.sum() + self.after.sum())
        require_memory(200.0 * count**2, f"A delay of {count:,.0f} states", "Sample more slowly.")
        x, inputs = Source("x", self.A.shape[0]), Source("v", self.spread.shape[1])
        first, last = Delay("before", self.before, discrete), Delay("after", self.after, discrete)
        fed = inputs.through(self.spread)
        core = x.through(self.C) + first.output(fed).through(self.D)
        whole = stacked(
            x.through(self.A) + first.output(fed).through(self.B),
            first.motion(fed),
            last.motion(core),
            last.output(core).through(self.gather) + inputs.through(self.direct),
        )
        lags = np.concatenate([each.lags for each in (x, first.state, last.state)])
        return whole.on([x, first.state, last.state, inputs]), lags

    def sampled(self, dt: float) -> "Delayed":
        """With the inputs held, and the delays in whole samples.

        An input whose delay ends in a fraction changes within each period, so its last value
        becomes a state. An output with a fraction is read within the period, and then waits.
        """
        period = Fraction(dt)
        before, after = ([_in_periods(t, period) for t in ts] for ts in (self.before, self.after))
        changes, reads = [each % 1 for each in before], [-each % 1 for each in after]
        late = np.flatnonzero(list(map(bool, changes)))
        x = Source("x", self.A.shape[0])
        new = Source("v", len(before))
        old = Source("old", len(late))
        previous = old.through(np.eye(len(before))[:, late])

        @cache
        def held(share: Fraction) -> list[Enclosure]:
            if share > 0:
                return enclosed_hold(self.A, [self.B], share * period)
            return [Enclosure.exact(np.eye(x.size)), Enclosure.exact(np.zeros(self.B.shape))]

        def state_at(share: Fraction) -> Signal:
            """This far into a period."""
            on_new = Enclosure.from_blocks(
                [[held(share - change)[1][:, [k]] for k, change in enumerate(changes)]]
            )
            state = x.through(held(share)[0]) + new.through(on_new)
            return state + old.through((held(share)[1] - on_new)[:, late])

        outputs, places = [], []
        for share in set(reads):
            rows = [row for row, each in enumerate(reads) if each == share]
            arrived = np.array([share >= change for change in changes])
            inputs = stacked(previous, new)[np.arange(len(before)) + len(before) * arrived]
            state = state_at(share) if share else x
            outputs.append(state.through(self.C[rows]) + inputs.through(self.D[rows]))
            places += rows
        motion = stacked(state_at(Fraction(1)), new[late])
        output = stacked(*outputs)[np.argsort(places)]
        return replace(
            self,
            A=motion.on([x, old]),
            B=motion.on([new]),
            C=output.on([x, old]),
            D=output.on([new]),
            before=np.array(list(map(math.floor, before)), float),
            after=np.array(list(map(math.ceil, after)), float),
        )


def _in_periods(delay: float, period: Fraction) -> Fraction:
    count = Fraction(delay) / period
    return Fraction(round(count)) if abs(count - round(count)) <= _WHOLE * count else count


def split_delays(delays: Array, used: Array) -> tuple[Array, Array] | None:
    """A delay for each input and each output that add up to every `used` entry's, if any do."""
    exact = np.vectorize(Fraction, otypes=[object])(delays)
    rows = [min(row[own], default=0) for row, own in zip(exact, used, strict=True)]
    rest = exact - np.array(rows, object)[:, None]
    columns = [min(each[own], default=0) for each, own in zip(rest.T, used.T, strict=True)]
    if (rest != np.array(columns, object))[used].any() or any(float(t) != t for t in columns):
        return None
    return np.array(columns, float), np.array(rows, float)
