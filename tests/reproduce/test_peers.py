import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.simulation import design
from reproduce import studies
from reproduce.benchmarks import peers


def test_the_weighted_effect_is_the_limit_of_2sls():
    source = design("interaction")
    fit = nbiv.estimate(source.study(200_000, seed=0), "2sls")
    assert abs(fit.estimate - peers.covariance_weighted_effect(source)) < 4 * fit.se
    assert abs(fit.estimate - source.truth) > 8 * fit.se


def test_methods_share_samples_and_the_slow_one_gets_fewer(tmp_path, monkeypatch):
    # One estimator under both names, so that equal samples must give a ratio of 1.
    same = dict.fromkeys(["rm", "LinearDRIV"], peers.METHODS["2sls"])
    monkeypatch.setattr(peers, "METHODS", same)
    monkeypatch.setattr(peers, "installed_version", lambda package: "0")
    peers.peers(reps=5, driv_reps=3, n=200, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    table = pd.read_csv(tmp_path / "peers.csv").set_index(["design", "method"])
    assert table.replicates["interaction"].to_dict() == {"rm": 5, "LinearDRIV": 3}
    assert table.replicates["score"].to_dict() == {"rm": 5}
    assert table.ratio["interaction", "LinearDRIV"] == 1
    assert table.rmse["interaction"].nunique() == 2


def test_the_error_of_a_ratio_of_rmses_is_its_spread_over_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        shared, own = rng.normal(size=(2, 200))
        found.append(studies.rmse_ratio(pd.Series(shared + 0.75 * own), pd.Series(shared)))
    found = pd.DataFrame(found)
    assert found.ratio.mean() == pytest.approx(1.25, abs=0.01)
    assert found.ratio_error.mean() == pytest.approx(found.ratio.std(), rel=0.12)


def test_projected_driv_is_near_rm_with_the_same_learners():
    pytest.importorskip("econml")
    study = design("no-interaction").study(1000, seed=0)
    found, fit = peers.projected_driv(study), nbiv.estimate(study, repeats=1)
    assert found.estimate == pytest.approx(fit.estimate, abs=fit.se)
    assert found.se == pytest.approx(fit.se, rel=0.25)


def test_pliv_is_near_2sls_where_their_estimands_agree():
    pytest.importorskip("doubleml")
    study = design("no-interaction").study(1000, seed=0)
    found, fit = peers.pliv(study), nbiv.estimate(study, "2sls")
    assert found.estimate == pytest.approx(fit.estimate, abs=fit.se / 2)
    assert found.se == pytest.approx(fit.se, rel=0.15)
