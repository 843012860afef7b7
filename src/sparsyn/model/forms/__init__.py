"""The forms that a controller may take, one to a file. `form` says what each must answer."""

from sparsyn.model.forms import blocks, dynamic, pid, tunable

__all__ = ["blocks", "dynamic", "pid", "tunable"]
