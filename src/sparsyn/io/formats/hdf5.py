"""MAT files of version 7.3, which are HDF5.

The HDF5 library can crash or loop on a damaged file, so `hdf5_process` reads it in a process of its
own, under a time limit, and sends back plain arrays.
"""

import io
import subprocess
import sys
import zipfile
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

from sparsyn.io.formats.faults import require_extra
from sparsyn.io.formats.npz import npz_bytes, read_npz
from sparsyn.io.formats.values import Deferred, Foreign, Value, resolved, unreadable
from sparsyn.model.errors import InputError
from sparsyn.model.processes import child_command, child_environment

# Where the process cannot send a value, it sends a struct with one of these fields.
FOREIGN, FAULT, POSTPONED = "#class", "#fault", "#postponed"

_LEAST_SECONDS = 20
_BYTES_A_SECOND = 10**6


def read_hdf5(path: Path, inner: str = "/") -> Value:
    """The variable at `inner`, or all of them."""
    require_extra("hdf5", "h5py", "reading a MAT file of version 7.3")
    return sent_by("sparsyn.io.formats.hdf5_process", path, inner, library="the HDF5 library")


def sent_by(module: str, path: Path, *arguments: str, library: str) -> Value:
    """The value that a module, run in a process of its own, reads from the file."""
    seconds = _LEAST_SECONDS + path.stat().st_size / _BYTES_A_SECOND
    command = [*child_command(module), str(path), *arguments]
    try:
        sent = subprocess.run(
            command, capture_output=True, timeout=seconds, check=True, env=child_environment()
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        raise InputError(
            f"it is damaged: {library} crashed on it or did not finish. "
            "Save it again, with -v7 if it fits."
        ) from None
    received = read_npz(zipfile.ZipFile(io.BytesIO(sent.stdout)))
    return resolved(_restored(received.get("value", {}), path))


def send(read: Callable[[], Value]) -> None:
    """The other end of `sent_by`: write what `read` gives, or its error, as npz to stdout."""
    try:
        with redirect_stdout(sys.stderr):
            value = read()
    except InputError as error:
        value = {FAULT: str(error)}
    sys.stdout.buffer.write(npz_bytes({"value": value}, compressed=False))


def _restored(value: Value, path: Path) -> Value:
    if isinstance(value, list):
        return [_restored(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    if FOREIGN in value:
        return Foreign(resolved(value[FOREIGN]))
    if FAULT in value:
        return unreadable(resolved(value[FAULT]))
    if POSTPONED in value:
        return Deferred(partial(read_hdf5, path, resolved(value[POSTPONED])))
    return {name: _restored(item, path) for name, item in value.items()}
