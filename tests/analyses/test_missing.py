import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import nbiv
from nbiv.data.study import largest_effect
from reproduce.trust.incomplete import Trial

QUICK = {"learners": "glm", "repeats": 1, "folds": 3}
FRAME = Trial(900).missing(np.random.default_rng(0))
WHOLE = FRAME.dropna().reset_index(drop=True)


def study_of(frame, covariates=("x1", "x2"), **options):
    return nbiv.Study(frame, "y", "d", "z", covariates, **{"missing": "adjust"} | options)


def test_with_nothing_missing_it_is_the_plain_analysis():
    fits = [nbiv.estimate(study_of(WHOLE, missing=m), **QUICK) for m in ("adjust", "drop")]
    assert fits[0].summary() == fits[1].summary()
    np.testing.assert_array_equal(fits[0].scores, fits[1].scores)


def test_the_pseudo_outcome_is_aipw_from_fits_without_the_row():
    study, fold = study_of(FRAME), np.arange(900) % 3
    found = nbiv.estimate(study, "crude", "glm", splits=[nbiv.Split(fold)]).study
    design, known = sm.add_constant(FRAME[["z", "d", "x1", "x2"]]), FRAME["y"].notna()
    mean, chance = np.empty((2, 900))
    for held in (fold == k for k in range(3)):
        mean[held] = (
            sm.OLS(FRAME["y"][known & ~held], design[known & ~held]).fit().predict(design[held])
        )
        chance[held] = sm.Logit(known[~held], design[~held]).fit(disp=0).predict(design[held])
    np.testing.assert_allclose(
        found.y, mean + np.nan_to_num(study.y - mean) / found.response.chance, atol=1e-6
    )
    # Each arm's chances are then scaled to its count of missing rows.
    np.testing.assert_allclose(found.response.chance, chance, atol=0.01)
    assert (found.response.chance - known).groupby(FRAME["d"]).sum().abs().max() < 1e-6


@pytest.mark.parametrize(
    "constant", [(), ("missingness",), ("imputation",), ("missingness", "imputation")]
)
def test_one_right_model_is_enough(constant):
    rng, n = np.random.default_rng(0), 20_000
    z, x = rng.normal(size=(2, n))
    d = rng.random(n) < 1 / (1 + np.exp(-2 * z))
    y = np.where(rng.random(n) < 1 / (1 + np.exp(1 - 0.6 * z - 0.6 * x)), np.nan, d + 2 * x)
    study = study_of(pd.DataFrame({"y": y, "d": d, "z": z, "x": x}), "x")
    learners = {"default": "glm"} | dict.fromkeys(constant, "mean")
    fit = nbiv.estimate(study, "2sls", learners, folds=2, repeats=1)
    assert (abs(fit.estimate - 1) < 3.5 * fit.se + 1e-6) == (len(constant) < 2)


def sites(count, size, seed):
    """Each site moves the outcome and its loss, which treatment moves too. There is no effect."""
    rng, site = np.random.default_rng(seed), np.arange(count * size) % count
    level, z = rng.normal(size=count)[site], rng.normal(size=len(site))
    d = rng.random(len(site)) < expit(2 * z)
    lost = rng.random(len(site)) < expit(1.2 * (level + d) - 1.6)
    y = np.where(lost, np.nan, level + 0.5 * rng.normal(size=len(site)))
    death, last = rng.exponential(np.exp([-level, 1.3 - level - 1.2 * d]))
    times = {"t": np.minimum(death, last), "died": death <= last}
    return pd.DataFrame({"y": y, "d": d, "z": z, "site": site} | times)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_sites_that_differ_in_both_outcome_and_loss_bring_no_bias(cluster):
    frame, roles = sites(500, 20, 0), {"categorical": "site", "cluster": cluster}
    timed = nbiv.Study(frame, "t", "d", "z", "site", status="died", horizon=1, **roles)
    for study in (study_of(frame, "site", **roles), timed):
        fit = nbiv.estimate(study, "2sls", **QUICK)
        assert abs(fit.estimate) < 2.6 * fit.se


def test_sites_too_small_to_learn_from_are_warned_of():
    study = study_of(sites(6000, 2, 0), "site", categorical="site")
    assert "too small" in " ".join(nbiv.estimate(study, "2sls", **QUICK).warnings)


def test_an_outcome_recorded_in_one_cluster_is_refused():
    frame = FRAME.assign(c=FRAME.index % 8, y=FRAME["y"].where(FRAME.index % 8 == 0))
    with pytest.raises(nbiv.InputError, match="too few clusters"):
        nbiv.estimate(study_of(frame, cluster="c"), **QUICK)


def test_a_binary_outcome_with_one_gap_is_nearly_the_plain_analysis():
    frame = WHOLE.assign(y=np.where(WHOLE["y"] > 0, "yes", "no"))
    plain = nbiv.estimate(study_of(frame), **QUICK)
    fit = nbiv.estimate(study_of(frame.assign(y=frame["y"].mask(frame.index == 3))), **QUICK)
    assert abs(fit.estimate - plain.estimate) < 0.25 * plain.se
    assert largest_effect(fit.study) == 1


def test_covariates_with_gaps_get_an_indicator_or_a_level():
    gaps = WHOLE.index % 7 == 0
    frame = WHOLE.assign(
        x1=WHOLE["x1"].mask(gaps),
        g=pd.Series(np.where(WHOLE["x2"] > 0, "a", "b")).mask(WHOLE.index % 5 == 0),
    )
    study = study_of(frame, ["x1", "g"])
    assert (study.n, study.dropped) == (len(frame), {})
    assert study.x_names == ["x1", "x1[(missing)]", "g[b]", "g[(missing)]"]
    np.testing.assert_array_equal(study.encode(frame), study.x)
    by_hand = frame.assign(x1=frame["x1"].fillna(0), gap=gaps, g=frame["g"].fillna("c"))
    expected = nbiv.estimate(study_of(by_hand, ["x1", "gap", "g"]), "2sls")
    assert nbiv.estimate(study, "2sls").ci == pytest.approx(expected.ci)
    fit = nbiv.estimate(study, **QUICK)
    assert list(fit.by_group("g").table.index) == ["a", "b", "(missing)"]
    assert len(fit.projection("x1").table) == 3
    assert "with an indicator" in fit.summary()


def test_rows_without_the_instrument_or_treatment_are_still_dropped_and_counted():
    frame = FRAME.assign(
        z=FRAME["z"].mask(FRAME.index < 5), d=FRAME["d"].mask(FRAME.index.isin([4, 5]))
    )
    study = study_of(frame)
    assert (study.n, study.dropped) == (894, {"d": 2, "z": 5})
    flow = nbiv.describe(study).flow["rows"].to_dict()
    assert flow == {"In the table": 900, "Missing d": 2, "Missing z": 4, "Analysed": 894}


def test_dropping_over_a_tenth_names_the_option_once():
    (warning,) = study_of(FRAME, missing="drop").warnings
    assert f"missing='adjust' would keep {FRAME['y'].isna().sum()} of them" in warning
    assert nbiv.compare(study_of(FRAME, missing="drop"), **QUICK).warnings.count(warning) == 1
    tenth = WHOLE[:600].assign(y=WHOLE["y"].mask(WHOLE.index < 60))
    assert not study_of(tenth, missing="drop").warnings


def test_an_arm_or_a_column_that_is_never_recorded_is_refused():
    with pytest.raises(nbiv.InputError, match="recorded in 0 of the treated rows"):
        nbiv.estimate(study_of(FRAME.assign(y=FRAME["y"].mask(FRAME["d"] == 1))))
    with pytest.raises(nbiv.InputError, match="'x1' is missing in all"):
        study_of(FRAME.assign(x1=np.nan))
