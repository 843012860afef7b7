import os
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, KilledWorker, LocalCluster

import sparsyn
from sparsyn import InputError, Plant, Structure, batch, synthesize
from sparsyn.cli import main
from sparsyn.engine.workers import Workers
from tests.io.builders import A, B
from tests.parallel.fatal import Fatal, Faulty

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}
MASK = Structure.from_mask([[1, 1, 0], [0, 1, 1]])
PROBLEMS = {f"plant/{k}": (Plant(A + k * np.eye(3) / 10, B), MASK) for k in range(3)}


class Serial:
    """An executor that runs each task as it is submitted."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def assert_equal_to_serial(outcomes):
    for outcome, (name, problem) in zip(outcomes, PROBLEMS.items(), strict=True):
        assert outcome.name == name and outcome.status == "solved"
        expected = synthesize(*problem, objective="h2")
        np.testing.assert_array_equal(outcome.design.K, expected.K)
        np.testing.assert_array_equal(sparsyn.load(outcome.file).K, expected.K)


def with_faults(tmp_path):
    return {
        "always": {"plant": Plant(A, B), "method": Fatal()},
        "once": {"plant": Plant(A, B), "method": Fatal(str(tmp_path / "killed"))},
        "raises": {"plant": Plant(A, B), "method": Faulty()},
    } | PROBLEMS


def test_killed_local_workers_lose_no_other_result(tmp_path):
    always, once, raises, *others = batch(with_faults(tmp_path), tmp_path, jobs=2, objective="h2")
    assert always.status == "error" and "worker died" in always.error
    assert once.status == "solved" and (tmp_path / "killed").exists()
    assert raises.error == "ZeroDivisionError: planted"
    assert_equal_to_serial(others)


@pytest.mark.slow
def test_killed_dask_workers_lose_no_other_result(tmp_path, capsys):
    problems = with_faults(tmp_path)
    del problems["always"]
    with (
        # On a busy machine, the cluster would close a worker that is slow to start again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster,
    ):
        with Client(cluster) as client:
            once, raises, *others = batch(problems, tmp_path, executor=client, objective="h2")
        np.savez(tmp_path / "plants.npz", A=[A, 2 * A], B=B)
        words = [
            tmp_path / "plants.npz",
            "--out",
            tmp_path,
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert main(["batch", *map(str, words)]) == 0
    assert "2 solved" in capsys.readouterr().out
    assert once.status == "solved" and (tmp_path / "killed").exists()
    assert raises.error == "ZeroDivisionError: planted"
    assert_equal_to_serial(others)


def test_two_workers_are_two_processes_side_by_side():
    with Workers(2) as workers:
        futures = [workers.submit(os.getpid) for _ in range(2)]
        assert len({future.result() for future in futures} - {os.getpid()}) == 2


def test_a_cluster_without_workers_is_given_up(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sparsyn.cli.cluster.SECONDS_FOR_A_WORKER", 0.3)
    np.savez(tmp_path / "p.npz", A=A, B=B)
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as cluster:
        words = [tmp_path / "p.npz", "--out", tmp_path, "--scheduler", cluster.scheduler_address]
        assert main(["batch", *map(str, words)]) == 2
    assert "no worker" in capsys.readouterr().err


def test_tasks_that_dask_blames_with_another_run_again_alone():
    class Blaming(Serial):
        calls = 0

        def submit(self, function, job):
            self.calls += 1
            if self.calls > len(PROBLEMS) and job.name != "plant/1":
                return super().submit(function, job)
            future = Future()
            future.set_exception(KilledWorker(job.name, SimpleNamespace(address="here"), 3))
            return future

    outcomes = batch(PROBLEMS, executor=Blaming())
    assert [each.status for each in outcomes] == ["solved", "error", "solved"]


def test_a_rerun_skips_only_what_is_done_for_the_same_problem_and_options(tmp_path):
    def reused(problems=PROBLEMS, **options):
        return [each.reused for each in batch(problems, tmp_path, executor=Serial(), **options)]

    first = batch(PROBLEMS, tmp_path, executor=Serial())
    assert reused() == reused(seed=0, decay=0.0, method="auto") == [True] * 3
    first[0].file.write_bytes(b"damaged")
    first[1].file.write_bytes(first[2].file.read_bytes())
    assert reused() == [False, False, True]
    plant, _ = PROBLEMS["plant/0"]
    for other in (plant, (plant.replace(B=B * (1 + 1e-15)), MASK)):
        assert reused({"plant/0": other}) == [False]
    for options in ({"seed": 1}, {"objective": "h2"}, {"time_limit": 9}, {"method": "descent"}):
        assert reused({"plant/0": (plant, MASK)}, **options) == [False]
    assert reused() == [True] * 3


def test_each_result_is_saved_before_the_next_and_survives_an_interrupt(tmp_path):
    def interrupt(line):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(PROBLEMS, tmp_path, executor=Serial(), progress=interrupt)
    with ThreadPoolExecutor(1) as threads:
        outcomes = batch(PROBLEMS, tmp_path, executor=threads)
    assert [each.reused for each in outcomes] == [True, False, False]


def test_a_list_needs_no_folder_and_bad_items_stop_nothing():
    good, bad = batch([Plant(1, 1), "plant.mat"], executor=Serial())
    assert (good.name, good.status, good.file) == ("0", "solved", None)
    assert "expected a Plant" in bad.error


@pytest.mark.parametrize(
    ("problems", "options", "message"),
    [
        (Plant(1, 1), {}, "problems is a Plant"),
        ([], {"jobs": 0}, "jobs is 0"),
        ([], {"executor": "dask"}, "executor is a str"),
        ([], {"objectiv": "h2"}, "'objectiv' is no option"),
        ([], {"folder": __file__}, "cannot be a folder"),
    ],
)
def test_bad_arguments(problems, options, message):
    with pytest.raises(InputError, match=message):
        batch(problems, **options)


def test_a_worker_starts_with_its_libraries_and_a_free_standard_input(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])  # As some scripts do.
    with Workers(1) as workers:
        assert workers.submit(eval, "'scipy.linalg' in __import__('sys').modules").result(60)
        assert workers.submit(os.read, 0, 1).result(60) == b""
