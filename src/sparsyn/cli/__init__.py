"""The command line. Its modules import NumPy and SciPy inside functions, to keep --help quick."""

import glob
import os
import sys
from collections.abc import Sequence

from sparsyn.cli.guard import guarded


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 solved, 1 no controller, 2 bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None and sys.platform == "win32":  # Its shells leave patterns to the program.
        words = [match for word in words for match in _matches(word)]

    def run() -> int:
        from sparsyn.cli.app import app, print_help

        if len(words) <= 2 and words[-1:] in ([], ["--help"], ["-h"]) and print_help(words[:-1]):
            return 0
        return app(words, prog_name="sparsyn", standalone_mode=False, obj=words) or 0

    return guarded(run, as_json="--json" in words)


def _matches(word: str) -> list[str]:
    if word.startswith("-") or not {"*", "?"} & set(word) or os.path.exists(word):
        return [word]
    return sorted(glob.glob(word)) or [word]
