import re
from functools import partial

import numpy as np
import pytest

from nbiv.simulation import Cell, run
from reproduce.paper import misfit


def known(seed):
    """A method with a quarter of the SE of 2SLS, whose own SE varies from cohort to cohort."""
    se = 1.0 + seed % 7
    values = {"small.j": 0.4}
    for method, own in {"2sls": se, "small": se / 4}.items():
        parts = {"estimate": 0.05, "se": own, "ci_low": 0.0, "ci_high": 0.1}
        values |= {f"{method}.{part}": value for part, value in parts.items()}
    return values


def test_each_standard_error_is_set_against_that_of_2sls_in_its_own_cohort(tmp_path):
    table = misfit.noise_table(run(Cell("known", known), 5, tmp_path, n_jobs=1)["known"])
    found = table.set_index("method")[["ratio", "ratio_error", "j", "median_bias"]]
    np.testing.assert_allclose(found.loc["small"], [0.25, 0, 0.4, -0.1])
    np.testing.assert_allclose(found.loc["2sls"], [1, 0, np.nan, -0.1])


@pytest.mark.slow
def test_forests_shrink_the_standard_error_and_j_only_in_algorithm_1(tmp_path, monkeypatch):
    monkeypatch.setattr(misfit, "noisy_cohort", partial(misfit.noisy_cohort, trees=2))
    misfit.misfit(reps=2, cohorts=2, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    page = (tmp_path / "misfit.md").read_text()
    assert "Warning" not in page
    rows = re.findall(r"^\| (.+?) \| 2 \| (\S+) \S+ \| (\S*)", page.split("## A noisy")[1], re.M)
    assert len(rows) == 5
    small = [method for method, ratio, _ in rows if float(ratio) < 0.6]
    assert small == ["crude", "Algorithm 1, forest"]
    usual, noisy = (float(j) for method, _, j in rows if method.startswith("Algorithm 1"))
    assert noisy < 0.6 < usual
