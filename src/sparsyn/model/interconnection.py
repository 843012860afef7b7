"""The one way in which a plant is joined to anything else.

`respond` evaluates a plant's equations on signals, and `assembled` reads a new plant off the
signals that result. Both work from the table `EQUATIONS`, so every interconnection carries each of
a plant's matrices, with its error.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sparsyn.model.converted import Converted
from sparsyn.model.equations import EQUATIONS
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Signal, Source, stacked


class PlantSignals(NamedTuple):
    motion: Signal
    z: Signal
    y: Signal


def sources(plant: Plant) -> tuple[Source, Source, Source]:
    """The plant's own x, w and u. Any dead time must be unfolded."""
    assert plant._lags is not None or not plant._is_delayed
    x = Source("x", plant.n_states, plant._lags)
    return x, Source("w", plant.Bw.shape[1]), Source("u", plant.n_inputs)


def equation(plant: Plant, name: str, **signals: Signal) -> Signal:
    """One of the `EQUATIONS`. Every signal that enters it must be given."""
    first, *rest = (
        signals[signal].through(plant._enclosed(matrix))
        for signal, matrix in EQUATIONS[name].items()
    )
    return sum(rest, first)


def respond(plant: Plant, x: Signal, w: Signal, u: Signal) -> PlantSignals:
    return PlantSignals(*(equation(plant, name, x=x, w=w, u=u) for name in PlantSignals._fields))


def filtered(system: Converted, state: Signal, signal: Signal) -> tuple[Signal, Signal]:
    """The motion of a realization's state, and its output, when `signal` drives it."""
    A, B, C, D = map(system._enclosed, "ABCD")
    return state.through(A) + signal.through(B), state.through(C) + signal.through(D)


def assembled(
    like: Plant,
    motions: Mapping[Source, Signal],
    *,
    w: Source,
    u: Source | Iterable[Source],
    z: Signal,
    y: Signal,
) -> Plant:
    """The plant whose states move as `motions` says, with the period and the caveats of `like`."""
    entering = {"x": list(motions), "w": [w], "u": [u] if isinstance(u, Source) else list(u)}
    matrices = {}
    for name, signal in (("motion", stacked(*motions.values())), ("z", z), ("y", y)):
        unused = set(signal.terms)
        for kind, matrix in EQUATIONS[name].items():
            matrices[matrix] = signal.on(entering[kind])
            unused -= {source.name for source in entering[kind]}
        assert not unused, f"a plant has no matrix from {unused} to {name}"
    lags = np.concatenate([state.lags for state in motions])
    own = lags if lags.any() else None
    return Plant(**matrices, dt=like.dt)._with(_caveats=like._caveats, _lags=own)
