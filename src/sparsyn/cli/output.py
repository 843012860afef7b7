"""Results go to standard output, and everything else to standard error."""

import json
import math
import re
import sys
from collections.abc import Mapping
from typing import Any, TextIO

# Names come from users' files, and must not steer the terminal.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: object = "") -> None:
    """Print a result."""
    _write(str(text), sys.stdout)


def note(text: str) -> None:
    """Print a remark, a sign of progress or an error."""
    _write(text, sys.stderr)


def print_json(record: Mapping[str, Any]) -> None:
    """Print one object of strict JSON, with null for infinity and NaN."""
    print(json.dumps(_finite(record), allow_nan=False), flush=True)


def print_failure(status: str, reason: object, **more: Any) -> None:
    """Print the JSON object of a command that has no design to show."""
    print_json({"status": status, "reason": str(reason), "achieved": None, "K": None} | more)


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    return list(map(_finite, value)) if isinstance(value, list | tuple) else value


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    printable = _CONTROL_CHARACTERS.sub("?", text).encode(encoding, "backslashreplace")
    print(printable.decode(encoding), file=stream, flush=True)
