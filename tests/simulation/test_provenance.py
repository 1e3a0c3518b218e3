"""A store never returns what other code made as if it were new."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from nbiv import InputError
from nbiv.simulation import Cell, estimation_cell, load, provenance, run
from nbiv.simulation.fingerprint import Fingerprint

RELEASED = Path(__file__).parent / "store-f77f89c"  # written by that commit; never regenerate it
serial = partial(run, n_jobs=1, progress=False)


def with_learner(learner):
    return estimation_cell("no-interaction", 200, "2sls", [learner], folds=2)


def transformed(function):
    return make_pipeline(FunctionTransformer(function), Ridge())


def picking(columns):
    return transformed(lambda x: x[:, columns])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (transformed(lambda x: x), transformed(lambda x: x**3)),
        (transformed(partial(np.clip, min=0)), transformed(partial(np.clip, min=1))),
        (picking([0, 1]), picking([0, 2])),
        (RidgeCV(cv=KFold(3)), RidgeCV(cv=KFold(10))),
    ],
    ids=["lambda", "partial", "closure", "splitter"],
)
def test_an_edited_learner_is_refused(tmp_path, before, after):
    serial(with_learner(before), 1, tmp_path)
    assert serial(with_learner(before), 2, tmp_path).popitem()[1].warnings == []
    with pytest.raises(InputError, match="function or learners differ"):
        serial(with_learner(after), 1, tmp_path)


SCRIPT = """
import functools, logging
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
import helpers

POWER, LOG, LEARNERS = 2, [], [("a", Ridge(1))]

class Mine(BaseEstimator):
    def fit(self, X, y):
        return X + 1

@functools.cache
def cached(x):
    return np.log(x)

def replicate(seed, scale=1.5):
    import late
    LOG.append(seed in {"a", "b", "c"})
    return Mine(), LEARNERS, cached(seed) ** POWER, helpers.used(), late.used(), logging.root
"""
HELPERS = "def used(): return 10\ndef unused(): return 20\n"


@pytest.fixture
def digest_after(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digest_after(old="", new=""):
        (tmp_path / "helpers.py").write_text(HELPERS.replace(old, new))
        (tmp_path / "late.py").write_text("def used(): return 30".replace(old, new))
        exec(SCRIPT.replace(old, new), names := {"__name__": "__main__"})
        found = Fingerprint(names["replicate"]).digest
        del sys.modules["helpers"], sys.modules["late"]
        return found

    return digest_after


@pytest.mark.parametrize(
    ("old", "new", "noticed"),
    [
        ("= 2,", "= 3,", True),
        ("Ridge(1)", "Ridge(9)", True),
        ("X + 1", "X - 1", True),
        ("np.log", "np.exp", True),
        ("1.5", "2.5", True),
        ("return 10", "return 11", True),
        ("return 30", "return 31", True),
        ("return 20", "return 21", False),
        ("2, [],", "2, [7],", False),
        ("    import late", '    "Docs."\n\n    import late  # why', False),
        ("(BaseEstimator):", '(BaseEstimator):\n    "Docs."', False),
    ],
)
def test_which_edits_to_a_script_count(digest_after, old, new, noticed):
    assert (digest_after() != digest_after(old, new)) == noticed


def test_another_process_finds_the_same_digest(digest_after, tmp_path):
    here = digest_after()
    show = f"from {Fingerprint.__module__} import Fingerprint\nprint(Fingerprint(replicate).digest)"
    folders = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": folders}
    there = subprocess.check_output([sys.executable, "-c", SCRIPT + show], env=environment)
    assert there.decode().strip() == here


CELL = Cell("a", lambda seed: {"x": 1})


@pytest.mark.parametrize(
    ("file", "text", "noticed"),
    [
        ("learner.py", "def f(x):\n    return 2 * x", True),
        ("learner.py", '"""Docs."""\ndef f(x):\n    "More."\n    return (x)  # why', False),
        ("cli/options.py", "HELP = 'other'", False),
    ],
)
def test_which_edits_to_nbiv_count(tmp_path, monkeypatch, file, text, noticed):
    (tmp_path / "nbiv" / "cli").mkdir(parents=True)
    (tmp_path / "nbiv" / "learner.py").write_text("def f(x):\n    return x")
    os.utime(tmp_path / "nbiv" / "learner.py", (0, 0))
    monkeypatch.setattr(provenance, "_PACKAGE", tmp_path / "nbiv")
    serial(CELL, 1, tmp_path / "store")
    (tmp_path / "nbiv" / file).write_text(text)
    found = serial(CELL, 1, tmp_path / "store", allow_changed=True)["a"]
    assert found.changes == ["nbiv's source differs"] * noticed


def test_another_library_is_refused_unless_allowed_and_then_always_shown(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        real = provenance._version
        patch.setattr(provenance, "_version", lambda p: "1.26" if p == "numpy" else real(p))
        serial(CELL, 1, tmp_path)
    with pytest.raises(InputError, match=f"numpy 1.26, not {np.__version__}.*allow_changed"):
        serial(CELL, 2, tmp_path)
    assert "numpy 1.26" in serial(CELL, 2, tmp_path, allow_changed=True)["a"].warnings[0]
    assert "numpy" in load(tmp_path)["a"].warnings[0]


def test_a_mended_function_retries_its_failures_with_a_warning(tmp_path):
    first = CELL.seed(0)
    serial(Cell("a", lambda seed: {"x": 1 / (seed != first)}), 2, tmp_path)
    mended = serial(CELL, 2, tmp_path, retry_failed=True)["a"]
    assert mended.values["x"].tolist() == [1, 1]
    assert "other code" in mended.warnings[0]


def test_a_released_store_loads_whole_and_resumes_with_a_warning(tmp_path, capsys):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    ((name, stored),) = load(tmp_path).items()
    assert (len(stored), stored.warnings) == (2, [])
    resumed = serial(with_learner(Ridge(2.0)), 3, tmp_path)[name]
    assert "did not record their code" in capsys.readouterr().err
    assert resumed.values[:2].equals(stored.values)
    anew = serial(with_learner(Ridge(2.0)), 3, tmp_path / "new")[name]
    np.testing.assert_allclose(
        resumed.values.iloc[:, :2], anew.values.iloc[:, :2]
    )  # estimate and SE
