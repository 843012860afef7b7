"""Local worker processes that fail one at a time.

A `ProcessPoolExecutor` gives up every task when one worker dies. Here each thread keeps a process
of its own, and replaces it. ``python -m sparsyn.engine.workers`` is such a process.
"""

import os
import pickle
import queue
import signal
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib import import_module
from typing import IO, Any

import cloudpickle

from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.model.processes import child_command, child_environment

_TRIES = 2


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(ThreadPoolExecutor):
    """An executor whose tasks run in processes. Shutting it down ends them at once."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        super().shutdown(cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _call(self, task: object) -> Any:
        request = cloudpickle.dumps(task)  # It can send a function from the user's own script.
        for _ in range(_TRIES):
            process = self._own_process()
            assert process.stdin is not None and process.stdout is not None
            try:
                _send(request, process.stdin)
                result, error = pickle.loads(_receive(process.stdout))
            except (OSError, EOFError):
                _reap(process)
                continue
            if error is not None:
                raise error
            return result
        raise SparsynError(
            f"Its worker died {_TRIES} times (exit status {process.returncode}). "
            "If memory ran out, use fewer jobs."
        )

    def _own_process(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise SparsynError("The work was stopped.")
            thread = threading.get_ident()
            if thread not in self._processes or self._processes[thread].returncode is not None:
                self._processes[thread] = subprocess.Popen(
                    child_command("sparsyn.engine.workers"),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=child_environment(),
                )
            return self._processes[thread]


def executor_of(jobs: int | None, executor: Any) -> AbstractContextManager[Executor]:
    """The user's own stays open afterwards. With neither, there is a worker for each core."""
    if executor is None:
        return Workers(usable_cores() if jobs is None else as_count("jobs", jobs))
    if jobs is not None:
        raise InputError("jobs and executor were both given; expected one of them.")
    if hasattr(executor, "get_executor"):
        # A Dask client's own futures do not work with `wait`. With pure=True, Dask would hash the
        # matrices and could answer with a result, or a failure, that it has kept.
        return nullcontext(executor.get_executor(pure=False))
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is a {type(executor).__name__}; "
            "expected a concurrent.futures.Executor or a Dask Client."
        )
    return nullcontext(executor)


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:
        process.wait()


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pipe.write(len(message).to_bytes(8, "little") + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8), "little")
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # So that nothing a solver prints gets among the replies.
    # On Windows, loading a numerical library hangs while another thread waits on standard input.
    # So the main ones are loaded first, and those that come later find it closed off.
    for module in ("numpy", "scipy.linalg", "scipy.sparse.linalg"):
        import_module(module)
    incoming = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError):
            while True:
                requests.put(_receive(incoming))
        os._exit(0)  # The parent is gone, and nobody waits for the task under way.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply: tuple[Any, Exception | None]
        try:
            function, args, kwargs = pickle.loads(requests.get())
            reply = function(*args, **kwargs), None
        except Exception as error:
            reply = None, error
        _send(cloudpickle.dumps(reply), replies)


if __name__ == "__main__":
    _serve()
