"""Read a controller's chain of blocks, which is in TOML."""

from collections.abc import Iterator
from typing import Any

from sparsyn.io.atomic import PathLike, as_path
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.limits import require_shallow
from sparsyn.io.formats.toml_files import is_number, read_toml, shown
from sparsyn.model.errors import InputError
from sparsyn.model.forms.blocks import Block, block_of


def read_blocks(path: PathLike, encoding: str | None = None) -> Block:
    """One table, as in ``series = [{block = "gain", k = [0, 50]}, {block = "lag", T = 1}]``."""
    with located(file := as_path(path)):
        table = read_toml(file, encoding, "blocks")[1]
        if not table:
            raise InputError(
                'it holds no block; expected series = [{block = "gain", k = [0, 50]}].'
            )
        # NumPy would take true, and the text "2", for numbers.
        for key, value in _leaves("", table, 0):
            if key != "block" and not is_number(value):
                wanted = "a number, or [low, high]"
                wanted = "a list of blocks" if key in ("series", "parallel") else wanted
                raise InputError(f"{quoted(key)} has {shown(value)}; expected {wanted}.")
        return block_of(table)


def _leaves(key: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Each single value, with the key that it stands under."""
    require_shallow(depth)
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(name, item, depth + 1)
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(key, item, depth + 1)
    else:
        yield key, value
