"""Methods that fail, in a module that workers can import."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

from sparsyn.engine.proposal import Method
from sparsyn.methods import Descent


@dataclass(frozen=True)
class Fatal(Method):
    """Kills the worker that runs it: always, or until the file `marker` exists."""

    name = "fatal"
    marker: str | None = None

    def propose(self, problem, run):
        if self.marker is None or not os.path.exists(self.marker):
            if self.marker is not None:
                Path(self.marker).touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return Descent().propose(problem, run)


@dataclass(frozen=True)
class Faulty(Method):
    name = "faulty"

    def propose(self, problem, run):
        raise ZeroDivisionError("planted")
