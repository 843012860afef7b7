"""What the user says of a plant's file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsyn.io.formats.text import Decoder
from sparsyn.io.plants.choices import chosen_names, ignored_names
from sparsyn.io.plants.picking import as_picks
from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_number


@dataclass(frozen=True)
class ReadOptions:
    """`read_plant` explains each field but the last two, which name methods of `Plant`."""

    c_is: str | None = None
    nmeas: int | None = None
    ncon: int | None = None
    dt: float | None = None
    disturbance: str | None = None
    state_feedback: bool = False
    var: Any = None
    ignore: Any = None
    pick_inputs: Any = None
    pick_outputs: Any = None
    encoding: str | None = None
    drop_neutral: bool = False
    sample: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "var", chosen_names(self.var))
        object.__setattr__(self, "ignore", ignored_names(self.ignore))
        for name in ("pick_inputs", "pick_outputs"):
            object.__setattr__(self, name, as_picks(name, getattr(self, name)))
        for name, flag, allowed in (
            ("c_is", "--c-is", ("measurement", "performance")),
            ("disturbance", "--disturbance", ("states", "inputs")),
        ):
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"{name} ({flag}) is {value!r}; expected {' or '.join(allowed)}.")
        self._settle_periods()
        if (self.nmeas is None) != (self.ncon is None):
            raise InputError("only one of nmeas and ncon is given; expected both.")
        if self.nmeas is not None:
            if self.c_is is not None:
                raise InputError("c_is and nmeas both say what C is; expected one of them.")
            for name in ("nmeas", "ncon"):
                object.__setattr__(self, name, as_count(name, getattr(self, name), least=1))
        Decoder(self.encoding)  # A mistyped name is refused once, and not for each file.

    def _settle_periods(self) -> None:
        if isinstance(self.dt, bool | np.bool_):
            object.__setattr__(self, "dt", bool(self.dt))
        elif self.dt is not None:
            object.__setattr__(self, "dt", as_number("dt", self.dt, zero_allowed=True))
        if self.sample is not None:
            object.__setattr__(self, "sample", as_number("--sample", self.sample))
            if self.dt:
                raise InputError(
                    "--dt says that the plant is sampled already, and --sample that it is yet to "
                    "be; expected one of them."
                )

    @property
    def split(self) -> tuple[int, int] | None:
        """How many of the last outputs are y, and of the last inputs u."""
        return None if self.nmeas is None or self.ncon is None else (self.nmeas, self.ncon)
