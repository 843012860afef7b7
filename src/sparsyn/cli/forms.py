"""The options that say what form the controller has, and where its search starts."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from sparsyn.cli.options import option, switch
from sparsyn.cli.output import note
from sparsyn.cli.source import gain_shaped
from sparsyn.cli.structure_options import beside
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn import Plant
    from sparsyn.model.forms.form import Form


@dataclass(frozen=True)
class FormOptions:
    order: Annotated[
        str | None,
        option("N", "A controller with at most N states for each agent; or a list such as 2,0,1."),
    ] = None
    stable: Annotated[
        bool, switch("--stable", "With --order: the controller itself must be stable.")
    ] = False
    controller: Annotated[
        str | None,
        option("pi|pid|FILE.toml", "A PI, a PID or a chain of blocks, for each free entry of K."),
    ] = None
    filter: Annotated[
        float | None, option("SECONDS", "With pid: fix the derivative filter's time constant.")
    ] = None

    @property
    def file(self) -> str | None:
        """The file of blocks that --controller names, if it names one."""
        return None if (self.controller or "").lower() in ("pi", "pid") else self.controller

    def form(self, encoding: str | None) -> "Form | None":
        from sparsyn import PI, PID, Dynamic
        from sparsyn.io.blocks import read_blocks

        kind = None if self.controller is None else self.controller.lower()
        if kind is not None and self.order is not None:
            raise InputError("--order and --controller were both given; expected one of them.")
        if self.stable and self.order is None:
            raise InputError(
                "--stable concerns a controller's own poles; expected --order with it."
            )
        if self.filter is not None and kind != "pid":
            raise InputError("--filter is that of a derivative; expected --controller pid with it.")
        if self.file is not None:
            if not (self.file.lower().endswith(".toml") or os.path.exists(self.file)):
                raise InputError(
                    f"--controller is {self.controller!r}; expected pi or pid, or a file of blocks "
                    "in TOML. For a controller of no fixed form, use --order N."
                )
            return read_blocks(self.file, encoding)
        if self.order is None:
            return None if kind is None else PI() if kind == "pi" else PID(self.filter)
        parts = [part.strip() for part in self.order.split(",")]
        if not all(part.isdecimal() and len(part) < 10 for part in parts):
            raise InputError(
                f"--order is {self.order!r}; expected a whole number, 0 or more, "
                "or one for each agent with commas between them."
            )
        orders = list(map(int, parts))
        return Dynamic(orders if len(orders) > 1 else orders[0], stable=self.stable)

    def has_states(self, form: Any) -> bool:
        """A chain of gains alone is a plain gain, and so is a PI with no integral."""
        if self.file is not None:
            return bool(form._order)
        if self.controller is not None:
            return form.integral is not False or form.derivative is not False
        return bool((self.order or "").strip("0, "))


@dataclass(frozen=True)
class FormFiles:
    """The options that name matrices of the shape of K, and so are read after the plant."""

    integral: Annotated[
        str | None, option("MASK|none", "With pi or pid: the entries that have an integral term.")
    ] = None
    derivative: Annotated[
        str | None, option("MASK|none", "With pid: the entries that have a derivative term.")
    ] = None
    start: Annotated[
        str | None,
        option("FILE|VARIABLE", "Improve on this saved design, gain, controller or parameters."),
    ] = None

    def _masks(self, form: Any) -> dict[str, str]:
        masks = {"integral": self.integral, "derivative": self.derivative}
        given = {name: mask for name, mask in masks.items() if mask is not None}
        for name in given:
            if form is None or name not in form._options():
                kinds = "pi or pid" if name == "integral" else "pid"
                raise InputError(f"--{name} is a term's mask; expected --controller {kinds}.")
        return given

    def without_terms(self, form: Any) -> Any:
        """The form less the terms that it is not to have at all."""
        absent = {name: False for name, mask in self._masks(form).items() if mask == "none"}
        return replace(form, **absent) if absent else form

    def masked(self, form: Any, file: str, plant: "Plant", encoding: str | None) -> Any:
        masks = {
            name: gain_shaped(beside(file, mask), name, plant, encoding)
            for name, mask in self._masks(form).items()
            if mask != "none"
        }
        return replace(form, **masks) if masks else form

    def first_guess(self, form: Any, file: str, plant: "Plant", encoding: str | None) -> Any:
        """`start` for `synthesize`."""
        from sparsyn.io.controllers import start_in

        if self.start is None:
            return None
        found = start_in(beside(file, self.start), plant, form, encoding)
        return controller_in(self.start, file, plant, encoding) if found is None else found


def controller_in(name: str, file: str, plant: "Plant", encoding: str | None, sign: int = 1) -> Any:
    """A gain or a controller with states. `name` is a file, or a variable of the plant's `file`."""
    from sparsyn.io.controllers import system_in
    from sparsyn.io.files import split_selector

    path = beside(file, name)
    same = len({os.path.abspath(split_selector(each)[0]) for each in (path, file)}) == 1
    found = system_in(path, plant, sign, beside_plant=same, encoding=encoding, explain=note)
    return sign * gain_shaped(path, "K", plant, encoding) if found is None else found
