"""Real processes, really killed. Replicates wait at a gate, so that nothing depends on timing."""

import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import nbiv
from nbiv import InputError
from nbiv.simulation import Cell, load, run

pytestmark = pytest.mark.slow

REPS, BEFORE_GATE = 12, 5
STUDY = f"""
import os, random, signal, time
from pathlib import Path
from nbiv.simulation import Cell, run

folder = Path(__file__).parent
late = {{Cell(name, print).seed(i) for name in "ab" for i in range({BEFORE_GATE}, {REPS})}}

def replicate(seed):
    while seed in late and not (folder / "open").exists():
        (folder / f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.05)
    return {{"x": random.Random(seed).random()}}

cells = [Cell("a", replicate), Cell("b", replicate)]
if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run(cells, {REPS}, folder / "store", n_jobs=2)
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cells(tmp_path):
    (tmp_path / "study.py").write_text(STUDY)
    yield runpy.run_path(str(tmp_path / "study.py"))["cells"]
    (tmp_path / "open").touch()


@pytest.fixture
def python(tmp_path):
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def until(condition):
    for _ in range(2400):
        if result := condition():
            return result
        time.sleep(0.05)
    pytest.fail("The awaited state never came.")


def waiting(folder):
    return [int(file.name.split("-")[1]) for file in folder.glob("waiting-*")]


def stored_lines(folder):
    return [line for f in folder.glob("store/*/*") for line in f.read_text().split("\n")[1:-1]]


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_undisturbed(cells, folder, before):
    after = stored_lines(folder)
    assert set(before) < set(after)
    assert len(after) == 2 * REPS
    for name, expected in run(cells, REPS, folder / "undisturbed", n_jobs=1).items():
        assert_frame_equal(load(folder / "store")[name].values, expected.values, check_exact=True)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_killing_the_driver_loses_nothing_and_leaves_no_worker(cells, python, tmp_path, ending):
    driver = python("study.py")
    until(lambda: len(waiting(tmp_path)) == 2 and len(stored_lines(tmp_path)) == 2 * BEFORE_GATE)
    before = stored_lines(tmp_path)
    driver.send_signal(ending)
    until(lambda: all(ended(pid) for pid in waiting(tmp_path)))
    (tmp_path / "open").touch()
    run(cells, REPS, tmp_path / "store", n_jobs=1)
    assert_undisturbed(cells, tmp_path, before)


@pytest.fixture
def cluster(python, tmp_path):
    file = tmp_path / "scheduler.json"
    python("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    options = [*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
    workers = [python("-m", "dask", "worker", address, *options) for _ in range(2)]
    return address, workers


def test_killing_a_dask_worker_loses_nothing(cells, cluster, tmp_path):
    address, workers = cluster
    with ThreadPoolExecutor(1) as thread:
        driver = thread.submit(run, cells, REPS, tmp_path / "store", scheduler=address)
        try:
            until(lambda: driver.done() or (len(waiting(tmp_path)) == 2 and stored_lines(tmp_path)))
            assert sorted(waiting(tmp_path)) == sorted(worker.pid for worker in workers)
            before = stored_lines(tmp_path)
            workers[0].kill()
            workers[0].wait()
        finally:
            (tmp_path / "open").touch()
        driver.result()
    assert_undisturbed(cells, tmp_path, before)


def test_one_analysis_on_dask_is_the_local_one_though_a_worker_is_killed(
    cluster, golden_frame, study_of
):
    address, workers = cluster
    study, options = study_of(golden_frame), {"folds": 3, "repeats": 2}

    def progress(done, total):
        if done == 2:
            workers[0].kill()

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
    remote = nbiv.estimate(study, scheduler=address, progress=progress, **options)
    assert workers[0].wait() == -signal.SIGKILL
    assert (remote.scores == nbiv.estimate(study, n_jobs=1, **options).scores).all()
    with pytest.raises(InputError, match="found no effect of the instrument"):
        nbiv.estimate(study, learners="mean", recenter=False, scheduler=address, **options)


def test_a_local_worker_that_dies_stops_the_run_with_a_message(tmp_path):
    driver = os.getpid()
    cell = Cell("a", lambda seed: os.getpid() != driver and os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(RuntimeError, match="a rerun does the rest"):
        run(cell, 4, tmp_path, n_jobs=2)


@pytest.mark.parametrize("job", ["estimate", "simulation"])
def test_a_lost_scheduler_is_named(cells, golden_frame, study_of, tmp_path, job):
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    status_page = {"dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=0, processes=False, scheduler_kwargs=status_page, **local)
    address = cluster.scheduler_address
    with ThreadPoolExecutor(1) as thread:
        if job == "estimate":
            driver = thread.submit(nbiv.estimate, study_of(golden_frame), scheduler=address)
        else:
            driver = thread.submit(run, cells, REPS, tmp_path / "store", scheduler=address)
        with cluster:
            until(lambda: driver.done() or cluster.scheduler.tasks)
        with pytest.raises(InputError, match=f"Dask scheduler at {address}"):
            driver.result()


def test_an_absent_scheduler_is_named(cells, tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            run(cells, 1, tmp_path / "store", scheduler=address)
