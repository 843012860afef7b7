"""Turn every way in which a command can fail into one message and an exit status."""

import os
import sys
import warnings
from collections.abc import Callable

from sparsyn.cli.output import note, print_failure
from sparsyn.model.errors import SparsynError

SOLVED, NO_CONTROLLER, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141


def guarded(command: Callable[[], int], as_json: bool) -> int:
    """`main` runs every command in this, so a command only raises."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            status = command()
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("SPARSYN_TRACEBACK"):
            raise
        _report("error", _described(error), as_json)
        return BAD_INPUT
    if status == INTERRUPTED:
        _report("interrupted", "stopped by Ctrl-C.", as_json)
    return status


def _described(error: Exception) -> str:
    if isinstance(error, SparsynError):
        return str(error)
    # Typer's usage errors have a different base class in each of its versions.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "sparsyn")
        return f"{error.format_message()} See `{command} --help`."
    if isinstance(error, MemoryError):
        return "out of memory. Store a large plant as sparse matrices, and give it a sparse graph."
    if isinstance(error, OSError):
        return str(error)
    return (
        f"a fault in sparsyn itself ({type(error).__name__}: {error}). "
        "To see where, run it again with SPARSYN_TRACEBACK=1."
    )


def _report(status: str, message: str, as_json: bool) -> None:
    note(f"{status}: {message}")
    if as_json:
        print_failure(status, message)
