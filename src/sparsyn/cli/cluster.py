"""Where the work runs: in local processes, or on a Dask cluster."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Annotated, Any

from sparsyn.cli.options import option
from sparsyn.cli.output import note
from sparsyn.model.errors import InputError

_SECONDS_TO_CONNECT = 8
SECONDS_FOR_A_WORKER = 60.0


@dataclass(frozen=True)
class WorkerOptions:
    jobs: Annotated[
        int | None, option("N", "Local processes. By default one; for batch, one for each core.")
    ] = None
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on this Dask cluster, such as tcp://127.0.0.1:8786.")
    ] = None

    def __post_init__(self) -> None:
        from sparsyn.model.counts import as_count

        if self.jobs is not None and self.scheduler is not None:
            raise InputError("--jobs and --scheduler were both given; expected one of them.")
        if self.jobs is not None:
            as_count("--jobs", self.jobs)

    def client(self) -> AbstractContextManager[Any]:
        """It gives the cluster's client, or None."""
        return nullcontext() if self.scheduler is None else dask_client(self.scheduler)


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    from sparsyn.io.formats.faults import require_extra

    require_extra("dask", "distributed", "--scheduler")
    from distributed import Client

    expected = "expected the address of a running Dask scheduler, such as tcp://127.0.0.1:8786"
    if not address.strip():
        # With no address, Dask would start a cluster of its own.
        raise InputError(f"--scheduler is empty; {expected}.")
    # Dask logs a lost connection with its traceback; each problem's outcome says it in a line.
    logging.disable(logging.CRITICAL)
    try:
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"--scheduler is {address!r}: {error}; {expected}.") from None
        finished = threading.Event()
        with client:
            threading.Thread(target=_watch, args=(client, finished), daemon=True).start()
            try:
                yield client
            finally:
                finished.set()
    finally:
        logging.disable(logging.NOTSET)


def _watch(client: Any, finished: threading.Event) -> None:
    """Dask would wait for a worker for ever. Closing the client ends the tasks that are left."""
    seen = time.monotonic()
    while not finished.wait(SECONDS_FOR_A_WORKER / 30):
        with suppress(Exception):  # A lost scheduler has no workers either.
            if client.nthreads():
                seen = time.monotonic()
        if time.monotonic() - seen > SECONDS_FOR_A_WORKER:
            note(f"The cluster has had no worker for {SECONDS_FOR_A_WORKER:g} s. Giving up.")
            client.close()
            return
