"""The small files in TOML that people write: goals, and a controller's blocks."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sparsyn.io.formats.detect import contents
from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.limits import require_at_most
from sparsyn.io.formats.text import Decoder
from sparsyn.model.errors import InputError

_MOST_BYTES = 2**20
_MOST_DOTS = 8
# No closing quote is required, so that an open one is not searched again from each character.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_KEY_OR_NUMBER = re.compile(r"[^,=\[\]{}\n]+")


def read_toml(file: Path, encoding: str | None, holding: str) -> tuple[str, dict[str, Any]]:
    """The file's text, and its tables. `holding` says in an error what the file is for."""
    data, decoder = contents(file), Decoder(encoding)
    require_at_most(len(data), _MOST_BYTES, "bytes", f"Is it the file of {holding}?")
    try:
        text = decoder.text(data)
    except InputError:
        kind = f"text in Unicode or {decoder.code_page}" if decoder.code_page else "text"
        raise InputError(f"it is not {kind}; expected a file of {holding} in TOML.") from None
    return text, _parsed(text)


def _require_short_keys(text: str) -> None:
    """The parser's time and memory grow with the square of the dots in a key."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for key in _KEY_OR_NUMBER.finditer(bare):
        if (dots := key[0].count(".")) > _MOST_DOTS:
            line = bare.count("\n", 0, key.start()) + 1
            raise InputError(
                f"line {line} has {dots:,} dots in one key or number; the limit is {_MOST_DOTS}."
            )


def _parsed(text: str) -> dict[str, Any]:
    _require_short_keys(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        words = text.split("\n")[int(line[1]) - 1 if line else -1].strip()
        where = f" It reads {quoted(words)}." if words else ""
        raise InputError(f"it is not valid TOML: {error}.{where}") from None
    except (RecursionError, ValueError):
        raise InputError("it holds a value that is too long, or nested too deep.") from None


def is_number(value: object) -> bool:
    """A boolean does not count as a number, nor does an integer beyond TOML's 64 bits."""
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def shown(value: object) -> str:
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    return str(value).lower() if isinstance(value, bool) else quoted(value)
