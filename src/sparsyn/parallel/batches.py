"""Many problems at once."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from sparsyn.engine.workers import executor_of
from sparsyn.io.atomic import PathLike, as_path, require_writable
from sparsyn.io.designs.saved import save
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.parallel.jobs import Job, job_of, require_known
from sparsyn.results.design import Design

# Windows does not interrupt a wait for Ctrl-C.
_SECONDS_OF_A_WAIT = 0.5


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one problem. `design` is None if it raised or its worker died.

    `error` says why, or why the design could not be written to `file`. `reused` says that the
    design is that of an earlier run, checked again.
    """

    name: str
    design: Design | None = None
    error: str | None = None
    file: Path | None = None
    reused: bool = False

    @property
    def status(self) -> str:
        """The design's status, or "error"."""
        return "error" if self.design is None else self.design.status


def batch(
    problems: Mapping[Any, Any] | Iterable[Any],
    folder: PathLike | None = None,
    *,
    jobs: int | None = None,
    executor: Any = None,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> list[Outcome]:
    """Run `synthesize` on many problems in parallel. There is an outcome for each, in their order.

    problems: a dict by name, or a list. Each is a plant, a (plant, structure) pair, or a dict of
        arguments for `synthesize`.
    folder: each design is saved here as it arrives. A rerun skips the problems that it holds
        for the same name, matrices and options.
    jobs: the number of local worker processes; by default one for each core.
    executor: any `concurrent.futures.Executor`, or a Dask `Client`, in their place.
    progress: called with a line of text as each problem ends.
    options: arguments of `synthesize` for every problem, such as ``objective="h2"``.

    A problem that raises, or kills its worker, gets an outcome with the error and stops no other.
    """
    named = _named(problems)
    outcomes: dict[str, Outcome] = {}
    with closing(arrivals(named, folder, jobs, executor, options)) as arriving:
        for outcome in arriving:
            outcomes[outcome.name] = outcome
            if progress is not None:
                progress(f"{len(outcomes)} of {len(named)} done; {outcome.name}: {outcome.status}")
    return [outcomes[name] for name in named]


def _named(problems: object) -> dict[str, Any]:
    if not isinstance(problems, Iterable) or isinstance(problems, str | bytes):
        raise InputError(
            f"problems is a {type(problems).__name__}; expected a list or a dict of plants, of "
            "(plant, structure) pairs, or of dicts of arguments. For a file, use read_plants."
        )
    pairs = list(problems.items() if isinstance(problems, Mapping) else enumerate(problems))
    named = {str(name): problem for name, problem in pairs}
    if len(named) < len(pairs):
        raise InputError("problems has two names with the same text; expected distinct ones.")
    return named


def arrivals(
    problems: Mapping[str, Any],
    folder: PathLike | None,
    jobs: int | None,
    executor: Any,
    options: Mapping[str, Any],
) -> Generator[Outcome, None, None]:
    """Each outcome as it arrives, already saved. Closing this cancels the rest."""
    require_known(options)
    if isinstance(options.get("require"), Iterator):  # The first problem would use it up.
        options = {**options, "require": tuple(options["require"])}
    with ExitStack() as stack:
        executor = stack.enter_context(executor_of(jobs, executor))
        queue = _Queue(executor, None if folder is None else results_folder(folder))
        stack.callback(queue.cancel)
        for name, problem in problems.items():
            try:
                job = job_of(name, problem, options)
            except InputError as error:
                yield Outcome(name, error=str(error))
            else:
                yield from queue.add(job)
        yield from queue.drain()


@dataclass
class _Queue:
    """The jobs under way. Each step yields the outcomes that have arrived meanwhile.

    When a worker dies, Dask blames every task that it had been given, started or not. Those
    `suspects` run again at the end, each alone.
    """

    executor: Executor
    folder: Path | None
    pending: dict[Future[Design], Job] = field(default_factory=dict)
    suspects: list[Job] = field(default_factory=list)

    @cached_property
    def _files(self) -> defaultdict[str, list[Path]]:
        """Those of earlier runs, by their problems' names."""
        files = defaultdict(list)
        for file in sorted(self.folder.glob("*.npz")) if self.folder else ():
            files[file.stem.rpartition("-")[0]].append(file)
        return files

    def add(self, job: Job) -> Iterator[Outcome]:
        if self.folder and (earlier := job.finished_in(self.folder, self._files[job.stem])):
            yield Outcome(job.name, earlier[0], file=earlier[1], reused=True)
            return
        try:
            self.pending[self.executor.submit(Job.run, job)] = job
        except Exception as error:  # The executor is broken, or the job cannot be sent.
            yield Outcome(job.name, error=_described(error))
        yield from self._arrived(0)

    def drain(self) -> Iterator[Outcome]:
        while self.pending:
            yield from self._arrived(_SECONDS_OF_A_WAIT)
        for job in self.suspects:
            yield from self.add(job)
            while self.pending:
                yield from self._arrived(_SECONDS_OF_A_WAIT)

    def cancel(self) -> None:
        for future in self.pending:
            future.cancel()

    def _arrived(self, seconds: float) -> list[Outcome]:
        """All are saved before any is handed on, in case the caller stops."""
        outcomes = []
        for future in wait(self.pending, seconds, FIRST_COMPLETED).done:
            job = self.pending.pop(future)
            blamed = not future.cancelled() and type(future.exception()).__name__ == "KilledWorker"
            if blamed and job not in self.suspects:
                self.suspects.append(job)
            else:
                outcomes.append(_outcome(job, future, self.folder))
        return outcomes


def results_folder(folder: PathLike) -> Path:
    target = as_path(folder)
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{target} cannot be a folder for results: {error.strerror}.") from None
    require_writable(target / "design.npz")
    return target


def _outcome(job: Job, future: Future[Design], folder: Path | None) -> Outcome:
    if future.cancelled():
        return Outcome(job.name, error="It was cancelled, or the cluster was lost. Run it again.")
    if (error := future.exception()) is not None:
        return Outcome(job.name, error=_described(error))
    design = future.result()
    if folder is None:
        return Outcome(job.name, design)
    try:
        save(design, job.file_in(folder))
    except InputError as unwritten:
        return Outcome(job.name, design, str(unwritten))
    return Outcome(job.name, design, file=job.file_in(folder))


def _described(error: BaseException) -> str:
    return str(error) if isinstance(error, SparsynError) else f"{type(error).__name__}: {error}"
