"""How many threads BLAS may use."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

from sparsyn.model.problem import Problem

# NumPy and SciPy each bring a thread pool, and on small matrices the two only get in the way.
_LEAST_STATES_FOR_THREADS = 2000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(problem: Problem) -> AbstractContextManager[object]:
    if problem.first.n_states >= _LEAST_STATES_FOR_THREADS and not problem.large:
        return nullcontext()
    return one_blas_thread()


def one_blas_thread() -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")
