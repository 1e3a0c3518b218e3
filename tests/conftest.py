import itertools
import json
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import nbiv

GOLDEN = Path(__file__).with_name("golden")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    # The tests already run one process a core.
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_word_of_compiling():
    # It would land in the output of whichever test is first to need a kernel.
    from nbiv.compile import _Notice

    _Notice.said = True


@pytest.fixture
def few_screenings(monkeypatch):
    """For a simulation: ask of its first five samples only whether X determines the instrument.

    That takes a fifth of a quick fit's time, and can refuse a sample but never moves a result.
    """
    from nbiv.inference import groundwork

    screen, calls = groundwork.determination, itertools.count()
    monkeypatch.setattr(
        groundwork, "determination", lambda *given: screen(*given) if next(calls) < 5 else None
    )


@pytest.fixture
def golden_frame():
    return pd.read_csv(GOLDEN / "sample.csv")


@pytest.fixture(scope="session")
def golden_values():
    """What R computes on the golden sample; see golden/README.md."""
    files = ("estimators.json", "learners.json")
    return {k: v for name in files for k, v in json.loads((GOLDEN / name).read_text()).items()}


@pytest.fixture
def study_of():
    """A study of a frame that has the simulation designs' columns."""

    def build(frame, **options):
        roles = {"instrument": "z", "covariates": ["x1", "x2", "x3", "x4"]} | options
        return nbiv.Study(frame, outcome="y", treatment="d", **roles)

    return build
