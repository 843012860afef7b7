"""The forms that a controller may take, one to a file. `form` says what each must answer."""

from sparsyn.model.forms import dynamic, pid

__all__ = ["dynamic", "pid"]
