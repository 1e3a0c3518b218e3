from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv import InputError
from nbiv.simulation import load
from reproduce.__main__ import SUITES
from reproduce.trust.designs import Genetic
from reproduce.trust.driver import Case, Suite, command, estimates, rmse_ratio

pytestmark = pytest.mark.slow


def known(error, rng):
    """A method that always misses by `error`, and a reference that misses by half as much."""
    fits = {
        "a.b": SimpleNamespace(estimate=3 + error, se=4.0, ci=(3.5, np.inf)),
        "2sls": SimpleNamespace(estimate=3 - error / 2, se=1.0, ci=(0, 4)),
    }
    return estimates(fits, 3.0) | {"share above 0.5": 0.25}


def broken(design, rng):
    raise ValueError("No fit.")


SUITE = Suite("toy", "Toy", "", {"known": Case(known, 2.0), "broken": Case(broken, None)})


def test_the_page_has_the_figures_that_the_replicates_imply(tmp_path):
    command(SUITE)(reps=4, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    page = (tmp_path / "toy.md").read_text("utf-8").replace(" (0.0000)", "")
    assert "| known | a.b | 4 | 0.0000 |  | 0.5000 | 2.0000 | 2.0000 |  |" in page
    assert "| known | 2sls | 4 | 1.0000 |  | -1.0000 | 1.0000 | 1.0000 |  |" in page
    assert "| known | share above 0.5 | 4 | 0.2500 |" in page
    assert page.count("| known |") == 3
    assert "4 of 4 replicates of 'broken' failed" in page


def test_an_interval_that_only_the_outcome_bounds_counts_as_unbounded():
    study = Genetic(0).study(1282, seed=0)
    values = estimates({"2sls": nbiv.estimate(study, "2sls")}, Genetic.truth)
    assert values["2sls.unbounded"]
    assert values["2sls.warned"]


def test_a_run_of_some_designs_resumes(tmp_path):
    logs = []
    for reps in (2, 3):
        command(SUITE)(["known"], reps, tmp_path / "store", tmp_path, n_jobs=1)
        (stored,) = load(tmp_path / "store").values()
        logs.append(stored.log)
    assert logs[1][:2].equals(logs[0])
    with pytest.raises(InputError, match="Did you mean 'known'"):
        command(SUITE)(["knwon"])


@pytest.mark.parametrize("suite", [s for s in SUITES if not s.packages], ids=lambda s: s.name)
def test_each_suite_runs(suite, tmp_path):
    command(suite)([next(iter(suite.cases))], 1, tmp_path / "store", tmp_path, n_jobs=1)
    (stored,) = load(tmp_path / "store").values()
    assert stored.failures.empty


def test_the_error_of_a_ratio_of_rmses_is_its_spread_over_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        shared, own = rng.normal(size=(2, 200))
        found.append(rmse_ratio(pd.Series(shared + 0.75 * own), pd.Series(shared)))
    found = pd.DataFrame(found)
    assert found.ratio.mean() == pytest.approx(1.25, abs=0.01)
    assert found.ratio_error.mean() == pytest.approx(found.ratio.std(), rel=0.12)
