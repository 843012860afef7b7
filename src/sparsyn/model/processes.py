"""Start a module of ours in a process of its own.

Unlike `multiprocessing`, this does not run the user's script again, so that needs no main guard.
"""

import os
import sys


def child_command(module: str) -> list[str]:
    # -P: a numpy.py in the working folder is not imported unless the parent would import it.
    return [sys.executable, "-P", "-m", module]


def child_environment() -> dict[str, str]:
    """The child finds its modules where we found ours."""
    # Imports pass over entries that are not strings, such as a Path.
    folders = (entry for entry in sys.path if entry and isinstance(entry, str))
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
