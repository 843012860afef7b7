"""Connect to a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparsyn.io.faults import require_extra
from sparsyn.model.errors import InputError

SECONDS_TO_CONNECT = 8
SECONDS_FOR_A_WORKER = 60


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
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
            client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"--scheduler is {address!r}: {error}; {expected}.") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=SECONDS_FOR_A_WORKER)
            except TimeoutError:
                raise InputError(
                    f"the cluster at {address} has had no worker for {SECONDS_FOR_A_WORKER} s; "
                    f"start one with `dask worker {address}`, where sparsyn is installed."
                ) from None
            yield client
    finally:
        logging.disable(logging.NOTSET)
