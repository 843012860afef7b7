"""The options that ask for a controller with states, for goals, and for lost or late links."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from sparsyn.cli.options import option, switch
from sparsyn.cli.output import note
from sparsyn.cli.source import Source
from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn.io.goals import GoalsFile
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
        str | None, option("pi|pid", "A PI or PID controller, each term in the structure.")
    ] = None
    filter: Annotated[
        float | None, option("SECONDS", "With pid: fix the derivative filter's time constant.")
    ] = None

    def form(self) -> "Form | None":
        from sparsyn import PI, PID, Dynamic

        kind = None if self.controller is None else self.controller.lower()
        if kind not in (None, "pi", "pid"):
            raise InputError(
                f"--controller is {self.controller!r}; expected pi or pid. "
                "For a controller of any other form with states, use --order N."
            )
        if kind is not None and self.order is not None:
            raise InputError("--order and --controller were both given; expected one of them.")
        if self.stable and self.order is None:
            raise InputError(
                "--stable concerns a controller's own poles; expected --order with it."
            )
        if self.filter is not None and kind != "pid":
            raise InputError("--filter is that of a derivative; expected --controller pid with it.")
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

    @property
    def has_states(self) -> bool:
        return self.controller is not None or bool((self.order or "").strip("0, "))


@dataclass(frozen=True)
class Demands:
    goals: Annotated[
        str | None, option("FILE.toml", "Goals to minimise, and requirements that must hold.")
    ] = None
    link_failures: Annotated[
        int, option("N", "Every goal must hold with any N links of the graph lost.")
    ] = 0
    link_delay: Annotated[
        int, option("N", "In discrete time, a neighbour's readings are N samples old.")
    ] = 0

    def read(self, source: Source, objective: str | None) -> tuple["GoalsFile", dict[str, Any]]:
        """The file of goals, and the arguments for `synthesize` or `analyze`."""
        from sparsyn.io.goals import GoalsFile, read_goals
        from sparsyn.io.plants.find import read_plant

        links = {
            "link_failures": as_count("--link-failures", self.link_failures, least=0),
            "link_delay": as_count("--link-delay", self.link_delay, least=0),
        }
        if any(links.values()) and source.graph is None:
            raise InputError(
                "--link-failures and --link-delay concern the links of a graph; expected --graph."
            )
        file = GoalsFile()
        if self.goals is not None:
            file = read_goals(self.goals, partial(read_plant, explain=note, **source.reading))
        if file.objective and objective not in (None, "stabilize"):
            raise InputError(
                f"--objective is {objective!r}, and {self.goals} has an [[objective]] too; "
                "expected one of them."
            )
        goals = {"objective": file.objective or objective or "stabilize", "require": file.require}
        return file, goals | links
