"""Refuse a request that cannot fit in memory before anything is allocated."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from sparsyn.model.errors import TooLargeError

_GIB = 2**30
_ASSUMED_WHEN_UNKNOWN = 16 * _GIB


@cache
def memory_limit() -> int:
    """The bytes that this machine, or the container on it, has."""
    limit = _memory_of_windows() or _ASSUMED_WHEN_UNKNOWN
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limit = min(limit, address_space)
    return limit


def _memory_of_windows() -> int:
    """MEMORYSTATUSEX is eight words of 64 bits: its own size and the load, the total, and more."""
    status = (ctypes.c_uint64 * 8)(64)
    windows = getattr(ctypes, "windll", None)
    succeeded = windows and windows.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
    return status[1] if succeeded else 0


@contextmanager
def refusing_without_memory() -> Iterator[None]:
    """For where an estimate was too low, or other programs hold the memory."""
    try:
        yield
    except MemoryError:
        raise TooLargeError(
            f"The memory ran out before anything was proved; this machine has "
            f"{memory_limit() / _GIB:,.1f} GiB. Use a smaller plant or a sparser graph."
        ) from None


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > memory_limit():
        raise TooLargeError(
            f"{what} needs about {needed / _GIB:,.1f} GiB of memory; "
            f"this machine has {memory_limit() / _GIB:,.1f} GiB. {advice}"
        )
