"""Tell a file's format from its contents, and read it into a value."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sparsyn.io.formats.dymola import with_linearization
from sparsyn.io.formats.faults import decoding, located
from sparsyn.io.formats.hdf5 import read_hdf5
from sparsyn.io.formats.json_files import json_value, parsed_json
from sparsyn.io.formats.limits import MOST_BYTES, MOST_ITEMS, MOST_TEXT_BYTES, require_at_most
from sparsyn.io.formats.market import read_market
from sparsyn.io.formats.mat import read_mat4, read_mat5
from sparsyn.io.formats.npz import read_npy, read_npz
from sparsyn.io.formats.objects import with_objects
from sparsyn.io.formats.octave import VARIABLE, read_octave
from sparsyn.io.formats.openfast import HEADING, read_openfast
from sparsyn.io.formats.text import Decoder, separator_of, table_in
from sparsyn.io.formats.values import Deferred, Value, unreadable
from sparsyn.io.formats.workbooks import read_workbook
from sparsyn.model.errors import InputError

MATRIX_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mtx", ".mm", ".npy")
PLANT_SUFFIXES = (".mat", ".npz", ".json", ".xlsx", ".lin")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which is never loaded "
    "because it can run code. Save the matrices with numpy.savez or scipy.io.savemat",
    (b"\xd0\xcf\x11\xe0",): "an old or password-protected Excel file. Save it as a plain .xlsx",
    (b"Octave-1-",): "in Octave's binary format. Save it there with: save -v7 plant.mat",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data. Run git lfs pull",
}


def read_value(path: Path, decoder: Decoder | None = None) -> Value:
    """What a file, or a folder of matrices, holds."""
    decoder = decoder or Decoder()
    if path.is_dir():
        return _folder(path, decoder)
    if _is_hdf5(path):
        return _workspace(read_hdf5(path), path)
    return _file_value(path, decoder)


def _workspace(variables: Value, path: Path) -> Value:
    """A MAT file of any version."""
    return with_linearization(with_objects(variables, path))


def is_text(path: Path) -> bool:
    return not (path.is_dir() or _is_hdf5(path) or _binary_reader(contents(path), path))


def _is_hdf5(path: Path) -> bool:
    _require_file(path)
    with path.open("rb") as file:
        head = file.read(520)
    return _HDF5 in (head[:8], head[512:])


def _require_file(path: Path) -> None:
    if not path.exists():
        raise InputError("there is no such file or folder.")
    if not path.is_file():
        raise InputError("it is a folder, a device or a pipe; expected an ordinary file.")


def contents(path: Path) -> bytes:
    """The file's bytes, unpacked if they are gzipped."""
    _require_file(path)
    require_at_most(path.stat().st_size, MOST_BYTES, "bytes", "Save only the plant's variables.")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with decoding("a gzip file"):
            stream = zlib.decompressobj(wbits=31)
            data = stream.decompress(data, MOST_TEXT_BYTES + 1)
            require_at_most(len(data), MOST_TEXT_BYTES, "bytes or more when unpacked")
            if not stream.eof:
                raise ValueError("its end is missing")
    if not data:
        raise InputError("it is empty.")
    return data


def _binary_reader(data: bytes, path: Path) -> Callable[[bytes], Value] | None:
    """None if the data are in no binary format that we know."""
    for marks, kind in _REFUSED.items():
        if data.startswith(marks):
            raise InputError(f"it is {kind}.")
    if data[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return lambda data: _workspace(read_mat5(data), path)
    if data.startswith(b"\x93NUMPY"):
        return lambda data: read_npy(io.BytesIO(data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive
    if path.suffix.lower() != ".mat":
        return None
    if data.startswith(b"MATLAB "):
        raise InputError("it is a MAT file that is damaged or cut short. Save or copy it again.")
    # Version 4 has no signature: it opens with a small type code in four bytes.
    if b"\0\0" in (data[:2], data[2:4]):
        return lambda data: _workspace(read_mat4(data), path)
    return None


def text_value(text: str, suffix: str, beside_semicolons: bool = False) -> Value:
    start = text.lstrip()[:100]
    if "%matrixmarket" in start.lower():
        return read_market(text)
    if VARIABLE.search(text, 0, 10_000):
        return read_octave(text)
    if HEADING.search(text, 0, 10_000):
        return read_openfast(text)
    if is_json(text, suffix):
        return json_value(parsed_json(text))
    if suffix == ".m":
        raise InputError(
            "it is a MATLAB script, which only MATLAB or Octave can run. "
            "Run it there, and then: save('plant.mat','-v7')"
        )
    if start.startswith("<"):
        raise InputError("it is XML or a web page; expected matrices.")
    return table_in(text, beside_semicolons)


def is_json(text: str, suffix: str) -> bool:
    return suffix == ".json" or bool(re.match(r'\s*(\{\s*"|\[\s*[\[{])', text))


def _file_value(path: Path, decoder: Decoder, beside_semicolons: bool = False) -> Value:
    data = contents(path)
    if read := _binary_reader(data, path):
        return read(data)
    return text_value(decoder.text(data), path.suffix.lower(), beside_semicolons)


def _archive(data: bytes) -> Value:
    with decoding("an npz or xlsx file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return read_workbook(archive, data)
    if names and not any(name.endswith(".npy") for name in names):
        raise InputError("it is a zip archive but no npz or xlsx. Unpack it, or save it as .xlsx.")
    return read_npz(archive)


def visible_entries(folder: Path) -> list[Path]:
    """Without hidden files and the lock files of Office."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$")))
    require_at_most(len(entries), MOST_ITEMS, "files")
    return entries


def _folder(folder: Path, decoder: Decoder) -> dict[str, Value]:
    """Each file is the variable of its name."""
    files: dict[str, list[Path]] = {}
    for file in visible_entries(folder):
        plain = Path(file.name.removesuffix(".gz"))
        if plain.suffix.lower() in (*MATRIX_SUFFIXES, *PLANT_SUFFIXES):
            files.setdefault(plain.stem.strip(), []).append(file)
    state = files.get("A") or files.get("a") or [found[0] for found in files.values()]
    semicolons = Deferred(lambda: any(map(_has_semicolons, state)))

    def read(file: Path) -> Value:
        with located(file.name):
            if file.suffix.lower() not in PLANT_SUFFIXES:
                return _file_value(file, decoder, semicolons.value)
            value = read_value(file, decoder) if file.is_file() else {}
        # A.mat stands for the one variable in it.
        return next(iter(value.values())) if isinstance(value, dict) and len(value) == 1 else value

    return {
        name: Deferred(partial(read, found[0]))
        if len(found) == 1
        else unreadable(f"both {found[0].name} and {found[1].name} are there; expected one.")
        for name, found in files.items()
    }


def _has_semicolons(file: Path) -> bool:
    """A single column of decimal commas looks like two columns, unless A shows the convention."""
    try:
        lines = Decoder().text(contents(file)).split("\n")
    except (InputError, OSError):
        return False
    separator = separator_of(lines)
    return separator == ";" or (separator != "," and any(re.search(r"\d,\d", x) for x in lines))
