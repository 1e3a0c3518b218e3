"""What Dask's scheduler and workers are sent, loaded in processes that lack what they may lack."""

import subprocess
import sys
from importlib import import_module

import cloudpickle
import pytest

from nbiv import InputError, dispatch
from nbiv.simulation import Cell, run, runner


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    """Run a cell from the user's modules on a worker that lacks them, or lacks the `absent`."""

    def simulate(body, absent=()):
        def submitted(task, rows, address, ordered):
            sent = cloudpickle.dumps((task, [cloudpickle.dumps(part) for part in rows[0]]))
            code = (
                f"import pickle, sys; sys.modules.update(dict.fromkeys({absent}));"
                "task, parts = pickle.load(sys.stdin.buffer);"
                "pickle.dump(task(*parts), sys.stdout.buffer)"
            )
            yield cloudpickle.loads(
                subprocess.check_output([sys.executable, "-c", code], input=sent)
            )

        (tmp_path / "own_helper.py").write_text("def twice(x): return 2 * x")
        (tmp_path / "own_study.py").write_text(
            "import own_helper, threading\nlock = threading.Lock()\n"
            f"def replicate(seed): return {body}"
        )
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(dispatch, "_submitted", submitted)
        cell = Cell("a", import_module("own_study").replicate)
        return run(cell, 1, tmp_path / "store", scheduler="unused")["a"]

    yield simulate
    del sys.modules["own_study"], sys.modules["own_helper"]


def test_the_users_modules_travel_with_the_cell(simulate):
    assert simulate("{'x': own_helper.twice(21)}").values.x.tolist() == [42]


def test_a_module_that_cannot_travel_is_named(simulate):
    with pytest.raises(InputError, match="No module named 'own_study'"):
        simulate("{'x': lock.locked()}")


def test_a_process_without_nbiv_loads_the_task_and_says_what_it_lacks(simulate):
    with pytest.raises(InputError, match="No module named 'nbiv"):
        simulate("{}", absent=["nbiv"])


def test_a_workers_other_nbiv_is_refused_and_its_other_library_told_once(
    tmp_path, monkeypatch, capsys
):
    cell = Cell("a", lambda seed: {"x": 1})
    monkeypatch.setattr(runner, "here", lambda wanted: wanted | {"nbiv": "other"})
    with pytest.raises(InputError, match="nbiv differs"):
        run(cell, 2, tmp_path, n_jobs=1)
    monkeypatch.setattr(runner, "here", lambda wanted: wanted | {"numpy": "1.26"})
    run(cell, 2, tmp_path, n_jobs=1)
    assert capsys.readouterr().err.count("worker has numpy 1.26") == 1
