"""What Dask's scheduler and workers are sent, loaded in processes that lack what they may lack."""

import pickle
import subprocess
import sys
from importlib import import_module

import cloudpickle
import pytest

from nbiv import InputError
from nbiv.simulation import Cell
from nbiv.simulation.dispatch import _received
from nbiv.simulation.provenance import environment
from nbiv.simulation.shipping import packed, remote


@pytest.fixture
def task(tmp_path, monkeypatch):
    def task(body):
        (tmp_path / "own_helper.py").write_text("def twice(x): return 2 * x")
        (tmp_path / "own_study.py").write_text(
            "import own_helper, threading\nlock = threading.Lock()\n"
            f"def replicate(seed): return {body}"
        )
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            cell = packed(Cell("a", import_module("own_study").replicate))
        del sys.modules["own_study"], sys.modules["own_helper"]
        return remote(cell, 0, [])

    return task


def test_the_users_modules_travel_with_the_cell(task):
    result = task("{'x': own_helper.twice(21)}")()
    assert _received(result, environment(), set()).values == {"x": 42}


def test_a_module_that_cannot_travel_is_named(task):
    with pytest.raises(InputError, match="No module named 'own_study'"):
        _received(task("{'x': lock.locked()}")(), environment(), set())


def test_a_process_without_nbiv_loads_the_task_and_says_what_it_lacks(task):
    code = "import sys, pickle; sys.modules['nbiv'] = None; print(pickle.load(sys.stdin.buffer)())"
    said = subprocess.check_output(
        [sys.executable, "-c", code], input=cloudpickle.dumps(task("{}"))
    )
    assert b"No module named 'nbiv" in said


def test_a_workers_other_nbiv_is_refused_and_its_other_library_told_once(capsys):
    ours, told = environment(), set()
    with pytest.raises(InputError, match="nbiv differs"):
        _received(pickle.dumps((None, ours | {"nbiv": "other"})), ours, told)
    for _ in range(2):
        _received(pickle.dumps((None, ours | {"numpy": "1.26"})), ours, told)
    assert capsys.readouterr().err.count("worker has numpy 1.26") == 1
