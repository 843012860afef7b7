"""Spread independent pieces of one design over workers, with the same result as on none.

A plant travels to each worker once, and is named by a key from then on. Whatever goes wrong with a
worker, its piece is done here instead.
"""

import io
import pickle
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import starmap
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from sparsyn.analysis.precision.algebra import extended_precision_until, seconds_left
from sparsyn.engine.threads import one_blas_thread
from sparsyn.engine.workers import executor_of
from sparsyn.model.counts import as_count
from sparsyn.model.plant import Plant

Result = TypeVar("Result")

# A worker forgets the plants that it used longest ago, once it holds this many bytes of them.
_MOST_BYTES_KEPT = 2e9
_kept: OrderedDict[str, tuple[Plant, int]] = OrderedDict()


class Crew:
    """The workers are ready once one of the tasks that are `loading` the package has ended."""

    def __init__(self, executor: Executor, loading: Sequence[Future[Any]] = ()) -> None:
        self._executor, self._loading = executor, loading
        self._keys = WeakKeyDictionary[Plant, str]()

    def map(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """``function(*arguments)`` for each of the `calls`, in their order."""
        results: dict[int, Result] = {}
        # Until a worker is ready, the calls are made here.
        for index, arguments in enumerate(calls if self._loading else ()):
            if not any(each.done() for each in self._loading):
                results[index] = function(*arguments)
        sent, ends = set(self._keys.values()), on_shared_clock(time.monotonic() + seconds_left())
        tasks = {k: self._packed(function, x) for k, x in enumerate(calls) if k not in results}
        # A plant that was sent before goes by its key alone, and then whole if a worker lacked it.
        for known in (sent, set()):
            futures: dict[int, Any] = {}
            try:
                for index, (task, plants) in tasks.items():
                    if index not in results:
                        new = {key: pickle.dumps(plants[key]) for key in plants.keys() - known}
                        with suppress(RuntimeError):  # The executor is broken or closed.
                            futures[index] = self._executor.submit(_work, task, new, ends)
                for index, future in futures.items():
                    with suppress(Exception, CancelledError):
                        if (reply := future.result()) is not None:
                            results[index] = pickle.loads(reply)
            finally:
                for future in futures.values():
                    future.cancel()
        return [results[k] if k in results else function(*call) for k, call in enumerate(calls)]

    def _packed(self, *task: Any) -> tuple[bytes, dict[str, Plant]]:
        keys, plants, stream = self._keys, {}, io.BytesIO()

        class Packer(pickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                if not isinstance(value, Plant):
                    return None
                plants[key := keys.get(value) or keys.setdefault(value, uuid.uuid4().hex)] = value
                return key

        Packer(stream).dump(task)
        return stream.getvalue(), plants


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, key: str) -> Plant:
        _kept.move_to_end(key)
        return _kept[key][0]


def _work(task: bytes, plants: dict[str, bytes], ends: float) -> bytes | None:
    """None if a plant has yet to be sent. `ends` is when extended precision must stop."""
    for key in plants.keys() - _kept.keys():
        _kept[key] = pickle.loads(plants[key]), len(plants[key])
    try:
        function, arguments = _Unpacker(io.BytesIO(task)).load()
    except KeyError:
        return None
    while plants and sum(size for _, size in _kept.values()) > _MOST_BYTES_KEPT:
        _kept.popitem(last=False)
    with one_blas_thread(), extended_precision_until(on_own_clock(ends)):
        # Under protocol 5 a read-only array stays read-only. The executor's own may be older.
        return pickle.dumps(function(*arguments), protocol=5)


def on_shared_clock(deadline: float) -> float:
    """A deadline as a time of day, since each machine has a monotonic clock of its own."""
    return deadline - time.monotonic() + time.time()


def on_own_clock(ends: float) -> float:
    return ends - time.time() + time.monotonic()


def spread(
    crew: Crew | None, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
) -> Iterable[Result]:
    """As `starmap`. With no crew, each call waits until its result is asked for."""
    return starmap(function, calls) if crew is None or len(calls) < 2 else crew.map(function, calls)


@contextmanager
def crew_of(jobs: Any, executor: Any) -> Iterator[Crew | None]:
    """None for one job. Local workers end with the block."""
    jobs = as_count("jobs", jobs)
    if jobs == 1 and executor is None:
        yield None
        return
    with executor_of(None if jobs == 1 else jobs, executor) as chosen:
        count = jobs if executor is None else 0
        loading = [chosen.submit(import_module, "sparsyn.synthesis.review") for _ in range(count)]
        yield Crew(chosen, loading)
