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
import enum, functools, logging, threading
from dataclasses import dataclass
from random import gauss
import numpy as np
import pandas as pd
from numpy import mean as centre
from numpy.random import normal
from scipy.stats import norm
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
import helpers

POWER, SETTINGS, LEARNERS = 2, {"slope": 40}, [("a", Ridge(1))]
LOCK, TABLE = threading.Lock(), pd.DataFrame({"a": [0.25, 1], "b": ["u", "v"]})
Arm = enum.Enum("Arm", {"low": 50})
UNUSED = 60

@dataclass
class Shape:
    width: float = 70

    @property
    def area(self):
        return 80

    @classmethod
    def usual(cls):
        return cls(90)

class Mine(BaseEstimator):
    def fit(self, X, y):
        return X + 1

@functools.cache
def cached(x):
    return np.log(x)

def replicate(seed, scale=1.5):
    import late
    with LOCK:
        print(seed in {"a", "b", "c"}, SETTINGS, TABLE, Arm.low, Shape(), replicate)
        print(centre, norm, normal, gauss)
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
        found = provenance.provenance(names["replicate"])["code"]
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
        (": 40", ": 41", True),
        ("0.25", "0.26", True),
        (": 50", ": 51", True),
        ("= 70", "= 71", True),
        ("return 80", "return 81", True),
        ("(90)", "(91)", True),
        ("mean as", "median as", True),
        ("= 60", "= 61", False),
        ("1.5", "1.5000000000001", False),
        ("    import late", '    "Docs."\n\n    import late  # why', False),
        ("(BaseEstimator):", '(BaseEstimator):\n    "Docs."', False),
    ],
)
def test_which_edits_to_a_script_count(digest_after, old, new, noticed):
    assert (digest_after() != digest_after(old, new)) == noticed


def test_another_process_finds_the_same_digest(digest_after, tmp_path):
    here = digest_after()
    show = f"from {provenance.__name__} import *\nprint(provenance(replicate)[CODE])"
    folders = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": folders}
    there = subprocess.check_output([sys.executable, "-c", SCRIPT + show], env=environment)
    assert there.decode().strip() == here


CELL = Cell("a", lambda seed: {"x": 1})


def test_an_edit_to_nbiv_counts(tmp_path, monkeypatch):
    (tmp_path / "nbiv").mkdir()
    monkeypatch.setattr(provenance, "__file__", tmp_path / "nbiv" / "simulation" / "provenance.py")
    monkeypatch.setattr(provenance, "_version", provenance._version.__wrapped__)
    for factor in (1, 2):
        (tmp_path / "nbiv" / "learner.py").write_text(f"def f(x):\n    return {factor} * x")
        found = serial(CELL, 1, tmp_path / "store", allow_changed=True)["a"]
    assert found.changes == ["nbiv's source differs"]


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


@pytest.mark.parametrize("commit", ["f77f89c", "aa04342"])
def test_an_old_store_loads_whole_and_resumes_only_if_allowed(tmp_path, commit):
    """Those commits wrote these stores, so never regenerate them."""
    shutil.copytree(Path(__file__).parent / f"store-{commit}", tmp_path, dirs_exist_ok=True)
    ((name, stored),) = load(tmp_path).items()
    assert (stored.values.shape, stored.warnings) == ((2, 4), [])
    with pytest.raises(InputError, match=r"cannot be checked.*allow_changed=True"):
        serial(with_learner(Ridge(2.0)), 3, tmp_path)
    resumed = serial(with_learner(Ridge(2.0)), 3, tmp_path, allow_changed=True)[name]
    assert "cannot be checked" in resumed.warnings[-1]
    assert "cannot be checked" in load(tmp_path)[name].warnings[-1]
    assert resumed.values[:2].equals(stored.values)
    anew = serial(with_learner(Ridge(2.0)), 3, tmp_path / "new")[name]
    np.testing.assert_allclose(
        resumed.values.iloc[:, :2], anew.values.iloc[:, :2]
    )  # estimate and SE


def test_retrying_an_old_stores_failures_must_be_allowed_too(tmp_path):
    shutil.copytree(Path(__file__).parent / "store-format-1", tmp_path, dirs_exist_ok=True)
    with pytest.raises(InputError, match="allow_changed"):
        serial(Cell("kept n=3", CELL.function, {"n": 3}), 4, tmp_path, retry_failed=True)
