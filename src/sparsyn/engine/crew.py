"""Spread independent pieces of one design over workers, with the same result as on none.

A plant travels to each worker once, and is named by a key from then on. Whatever goes wrong with a
worker, its piece is done here instead.
"""

import io
import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from sparsyn.engine.threads import one_blas_thread
from sparsyn.engine.workers import executor_of
from sparsyn.model.counts import as_count
from sparsyn.model.plant import Plant

Result = TypeVar("Result")

# A worker forgets the plants that it used longest ago, once it holds this many bytes of them.
_MOST_BYTES_KEPT = 2e9
_kept: OrderedDict[str, tuple[Plant, int]] = OrderedDict()


class Crew:
    def __init__(self, executor: Executor) -> None:
        self._executor, self._keys = executor, WeakKeyDictionary[Plant, str]()

    def map(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """``function(*arguments)`` for each of the `calls`, in their order."""
        tasks = [self._packed(function, arguments) for arguments in calls]
        results: dict[int, Result] = {}
        # First by the plants' keys alone, and then with the plants where a worker lacked them.
        for with_plants in (False, True):
            futures: dict[int, Any] = {}
            try:
                for index, (task, plants) in enumerate(tasks):
                    if index not in results:
                        sent = {
                            key: pickle.dumps(each) for key, each in plants.items() if with_plants
                        }
                        with suppress(RuntimeError):  # The executor is broken or closed.
                            futures[index] = self._executor.submit(_work, task, sent)
                for index, future in futures.items():
                    with suppress(Exception, CancelledError):
                        results.update((index, each) for each in future.result())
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


def _work(task: bytes, plants: dict[str, bytes]) -> list[Any]:
    """The result in a list, or an empty list if a plant has yet to be sent."""
    _kept.update({key: (pickle.loads(data), len(data)) for key, data in plants.items()})
    try:
        function, arguments = _Unpacker(io.BytesIO(task)).load()
    except KeyError:
        return []
    while plants and sum(size for _, size in _kept.values()) > _MOST_BYTES_KEPT:
        _kept.popitem(last=False)
    with one_blas_thread():
        return [function(*arguments)]


def spread(
    crew: Crew | None, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
) -> list[Result]:
    if crew is None or len(calls) < 2:
        return [function(*arguments) for arguments in calls]
    return crew.map(function, calls)


@contextmanager
def crew_of(jobs: Any, executor: Any) -> Iterator[Crew | None]:
    """None for one job. Local workers end with the block."""
    jobs = as_count("jobs", jobs)
    if jobs == 1 and executor is None:
        yield None
        return
    with executor_of(None if jobs == 1 else jobs, executor) as chosen:
        # They load the package while the work here has yet to reach anything that can be shared.
        for _ in range(jobs * (executor is None)):
            chosen.submit(_load, "sparsyn.synthesis.review")
        yield Crew(chosen)


def _load(module: str) -> None:
    import_module(module)
