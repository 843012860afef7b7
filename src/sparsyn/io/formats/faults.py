"""Errors that say which file is at fault, where, and what to do."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from importlib.util import find_spec
from urllib.parse import urlparse
from urllib.request import url2pathname

from sparsyn.model.errors import InputError


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of an error from inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: it cannot be read: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{place}: it does not fit in memory.") from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Around a decoder, which may raise anything at all on a damaged file."""
    try:
        # Their warnings are of styles and old headers, and only the values matter here.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"it is damaged or cut short ({cause}); expected {kind}. Save or copy it again."
        ) from None


def quoted(text: object) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(str(text)) <= 40 else f"{str(text)[:37]}...")


def some(names: Iterable[object], most: int = 12) -> str:
    """The first few of a collection of names, for a message."""
    listed = [text if len(text := str(name)) <= 60 else f"{text[:57]}..." for name in names]
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more or "nothing"


def require_extra(extra: str, module: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}. Install it with: {_install_command(extra)}")


def _install_command(extra: str) -> str:
    """By the project's own path or address, as pip recorded it: it is not on PyPI."""
    with suppress(metadata.PackageNotFoundError, ValueError, KeyError):
        origin = json.loads(metadata.distribution("sparsyn").read_text("direct_url.json") or "")
        if "vcs_info" in origin:
            return f'pip install "sparsyn[{extra}] @ {origin["vcs_info"]["vcs"]}+{origin["url"]}"'
        address = urlparse(origin["url"])
        if address.scheme == "file":
            return f'pip install "{url2pathname(address.path)}[{extra}]"'
    return f'pip install ".[{extra}]" (in a clone of sparsyn)'
