"""The options that ask for goals, and for lost or late links and lost agents."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from sparsyn.cli.options import option
from sparsyn.cli.source import Source
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn.io.goals import GoalsFile


@dataclass(frozen=True)
class Demands:
    goals: Annotated[
        str | None, option("FILE.toml", "Goals to minimise, and requirements that must hold.")
    ] = None
    link_failures: Annotated[
        int, option("N", "Every goal must hold with any N links of the graph lost.")
    ] = 0
    link_delay: Annotated[
        float, option("AGE", "Of a neighbour's readings: in seconds, or if sampled in samples.")
    ] = 0
    agent_failures: Annotated[
        int, option("N", "Every goal must hold with any N agents switched off.")
    ] = 0

    def read(self, source: Source, objective: str | None) -> tuple["GoalsFile", dict[str, Any]]:
        """The file of goals, and the arguments for `synthesize` or `analyze`."""
        from sparsyn.io.goals import GoalsFile, read_goals
        from sparsyn.model.counts import as_count
        from sparsyn.model.matrices import as_number

        delay = as_number("--link-delay", self.link_delay, zero_allowed=True)
        links = {
            "link_failures": as_count("--link-failures", self.link_failures, least=0),
            "link_delay": int(delay) if delay.is_integer() and delay < 2**53 else delay,
        }
        if any(links.values()) and source.graph is None:
            raise InputError(
                "--link-failures and --link-delay concern the links of a graph; expected --graph."
            )
        agents = {"agent_failures": as_count("--agent-failures", self.agent_failures, least=0)}
        file = GoalsFile()
        if self.goals is not None:
            file = read_goals(self.goals, source.plant, source.encoding)
        if file.objective and objective not in (None, "stabilize"):
            raise InputError(
                f"--objective is {objective!r}, and {self.goals} has an [[objective]] too; "
                "expected one of them."
            )
        goals = {"objective": file.objective or objective or "stabilize", "require": file.require}
        return file, goals | links | agents
