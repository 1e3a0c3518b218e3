import pandas as pd
import pytest

import nbiv
from nbiv.simulation import design
from reproduce.benchmarks import peers


def test_the_weighted_effect_is_the_limit_of_2sls():
    source = design("interaction")
    fit = nbiv.estimate(source.study(200_000, seed=0), "2sls")
    assert abs(fit.estimate - peers.covariance_weighted_effect(source)) < 4 * fit.se
    assert abs(fit.estimate - source.truth) > 8 * fit.se


def test_methods_share_samples_and_the_slow_one_gets_fewer(tmp_path, monkeypatch):
    # One estimator under both names, so that equal samples must give equal rows.
    monkeypatch.setattr(
        peers, "METHODS", dict.fromkeys(["2sls", "LinearDRIV"], peers.METHODS["2sls"])
    )
    monkeypatch.setattr(peers, "installed_version", lambda package: "0")
    peers.peers(reps=5, driv_reps=3, n=200, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    table = pd.read_csv(tmp_path / "peers.csv").query("design == 'interaction'")
    rmse = table.set_index(["method", "replicates"])["rmse"].to_dict()
    assert rmse.keys() == {("2sls", 5), ("2sls", 3), ("LinearDRIV", 3)}
    assert rmse["2sls", 3] == rmse["LinearDRIV", 3] != rmse["2sls", 5]


def test_pliv_is_near_2sls_where_their_estimands_agree():
    pytest.importorskip("doubleml")
    study = design("no-interaction").study(1000, seed=0)
    found, fit = peers.pliv(study), nbiv.estimate(study, "2sls")
    assert found.estimate == pytest.approx(fit.estimate, abs=fit.se / 2)
    assert found.se == pytest.approx(fit.se, rel=0.15)
