"""Show on standard error that a long run is alive."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sparsyn.cli.output import note

QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LOG_LINES = 5.0
_SECONDS_BETWEEN_REDRAWS = 0.2


@contextmanager
def progress_display(title: str) -> Iterator[Callable[[str], None]]:
    """Give a function to pass as `progress`. A short run shows nothing.

    A terminal gets one line that is redrawn and then erased; a log gets a line now and then.
    """
    started, finished, latest = time.monotonic(), threading.Event(), title

    def update(message: str) -> None:
        nonlocal latest
        latest = f"{title}: {message}"

    def show() -> None:
        terminal, pause, width = sys.stderr.isatty(), QUIET_SECONDS, 0
        while not finished.wait(pause):
            line = f"[{time.monotonic() - started:.0f} s] {latest}"
            if terminal:
                width = shutil.get_terminal_size().columns - 1
                _redraw("".join(filter(str.isprintable, line))[:width].ljust(width))
            else:
                note(line)
            pause = _SECONDS_BETWEEN_REDRAWS if terminal else _SECONDS_BETWEEN_LOG_LINES
        if width:
            _redraw(" " * width)

    display = threading.Thread(target=show, daemon=True)
    display.start()
    try:
        yield update
    finally:
        finished.set()
        display.join()


def _redraw(line: str) -> None:
    print(line, end="\r", file=sys.stderr, flush=True)
