import pytest

import nbiv
from nbiv.simulation import design
from reproduce.benchmarks import peers


def test_2sls_targets_another_effect_than_the_average():
    assert peers.weighted_effect("interaction") - design("interaction").truth > 0.02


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
