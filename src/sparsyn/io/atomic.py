"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeAlias

from sparsyn.model.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or path == "":
        found = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"path is {found}; expected a file's name.")
    return Path(os.path.expanduser(path))


def require_writable(path: PathLike) -> Path:
    """Refuse now a path that `write_atomically` would fail on after a long computation."""
    target = as_path(path)
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"{target} is {kind}; expected the name of a file to write.")
        if not target.parent.is_dir():
            raise InputError(f"{target} cannot be written: there is no folder {target.parent}.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{target} cannot be written: it is read-only.")
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from None
    return target


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace the file by `data`. After any failure, the old file is as it was."""
    write_together({as_path(path): data})


def write_together(files: Mapping[Path, bytes]) -> None:
    """Replace all of the files or, after any failure, none."""
    # Through a symbolic link to its target, so that the link survives.
    targets = {path: require_writable(path).resolve() for path in files}
    if len(set(targets.values())) < len(files):
        raise InputError(f"{' and '.join(map(str, files))} are one file; expected one for each.")
    drafts, last = {}, list(files)[-1]
    try:
        with ExitStack() as cleanup, ExitStack() as undo:
            for path, target in targets.items():
                drafts[path] = _draft(target, files[path], cleanup)
            for path, target in targets.items():
                restore = path != last and target.exists()
                old = _draft(target, target.read_bytes(), cleanup) if restore else None
                os.replace(drafts[path], target)
                if old is not None:
                    undo.callback(os.replace, old, target)
                elif path != last:
                    undo.callback(_remove, target)
            undo.pop_all()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _draft(target: Path, data: bytes, cleanup: ExitStack) -> Path:
    draft = target.with_name(f".sparsyn-{os.urandom(6).hex()}.tmp")
    cleanup.callback(_remove, draft)
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(target, draft)
    return draft


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
