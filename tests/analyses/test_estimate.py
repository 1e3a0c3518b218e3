"""The arguments, result and warnings of `estimate` and `compare`."""

import json
import pickle

import numpy as np
import pytest
from causaldata import nhefs_complete
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

import nbiv
from nbiv import InputError
from nbiv.estimators.methods import METHODS


@pytest.fixture
def study(golden_frame, study_of):
    return study_of(golden_frame)


@pytest.mark.parametrize("aggregate", ["adjusted", "median"])
def test_repeats_are_pooled_as_documented(study, aggregate):
    fit = nbiv.estimate(
        study, learners="glm", repeats=4, aggregate=aggregate, level=0.9, recenter=False
    )
    estimates, ses = fit.scores.mean(axis=1), fit.scores.std(axis=1) / np.sqrt(800)
    assert len(set(estimates)) == 4
    assert fit.estimate == pytest.approx(np.median(estimates))
    adjusted = np.sqrt(np.median(ses**2 + (estimates - fit.estimate) ** 2))
    assert fit.se == pytest.approx(adjusted if aggregate == "adjusted" else np.median(ses))
    assert fit.ci == pytest.approx(norm.interval(0.9, fit.estimate, fit.se))
    assert fit.p_value == pytest.approx(2 * norm.sf(abs(fit.estimate) / fit.se))


def test_the_stored_nuisances_give_the_scores(golden_frame, study_of):
    frame = golden_frame.set_axis([f"p{i}" for i in range(800)])
    frame.loc["p1", "x4"] = np.nan
    fit = nbiv.estimate(study_of(frame), folds=2, repeats=2, recenter=False)
    v = fit.nuisances.loc[1]
    used = frame.loc[v.index]
    residual = used["y"] - v["outcome_mean"] - v["effect"] * (used["d"] - v["treatment_mean"])
    psi = (v["propensity"] - v["treatment_mean"]) * v["inverse_strength"] * residual + v["effect"]
    assert fit.scores[1] == pytest.approx(psi.to_numpy())

    totals = fit.stack_weights.groupby(["repeat", "fold", "half", "nuisance"])["weight"].sum()
    assert totals.to_numpy() == pytest.approx(np.ones(2 * 2 * 2 * 5))
    assert fit.stack_weights["cv_risk"].notna().all()
    assert "799 of 800 (missing: x4 1)" in fit.summary()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_kind_of_result(study, golden_frame, method):
    fit = nbiv.estimate(study, method, "glm", repeats=2)
    saved = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (saved["estimate"], saved["ci"], saved["n"]) == (fit.estimate, list(fit.ci), 800)
    assert fit.scores.mean(axis=1) == pytest.approx(fit.estimates)
    assert len(fit.nuisances) == fit.scores.size
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary() == repr(fit)
    unstable = method in ("ds", "scf-ds", "eff-rm", "eff-ds", "nonparametric")
    assert any("prone to wild estimates" in warning for warning in fit.warnings) == unstable


@pytest.mark.parametrize(
    "roles",
    [
        {"covariates": []},
        {"covariates": ["x4"]},
        {"covariates": ["x4", "site"]},
        {"instrument": "grade"},
        {"instrument": ["z", "w"]},
        {"instrument": "high"},
    ],
    ids=str,
)
def test_kinds_of_instrument_and_covariate(golden_frame, study_of, roles):
    z = golden_frame["z"]
    frame = golden_frame.assign(
        site=np.array(["north", "south", "east"])[golden_frame["fold"] % 3],
        grade=np.array(list("cadb"))[np.digitize(z, [-0.7, 0.2, 1])],
        high=z > 0,
    )
    fits = nbiv.estimate(study_of(frame, **roles), ["rm", "2sls"], folds=3, repeats=1)
    assert fits["rm"].estimate == pytest.approx(fits["2sls"].estimate, abs=0.1)
    assert fits["rm"].stack_weights["cv_risk"].notna().all()


def test_a_strong_instrument_gets_no_warning(study):
    assert nbiv.estimate(study, repeats=1).warnings == []


def test_nhefs_gets_a_warning_and_an_unbounded_set():
    frame = nhefs_complete.load_pandas().data
    covariates = [
        "sex",
        "age",
        "race",
        "education",
        "smokeintensity",
        "smokeyrs",
        "exercise",
        "active",
        "wt71",
    ]
    study = nbiv.Study(frame, "wt82_71", "qsmk", "price82", covariates)
    for fit in nbiv.estimate(study, ["rm", "2sls"], repeats=1).values():
        assert fit.first_stage.f < 1
        assert not fit.robust_set().bounded
        assert fit.warnings[0].startswith("The instrument is weak")
        assert "do not determine the effect" in " ".join(fit.summary().split())


def test_negative_and_extreme_tau_are_not_clipped_in_the_papers_methods(golden_frame, study_of):
    # The instrument is idle wherever x2 = 0.
    frame = golden_frame.assign(
        z=np.where(golden_frame["x2"], golden_frame["z"], 0), x4=golden_frame["x4"] ** 5
    )
    fit = nbiv.estimate(study_of(frame), "ds", "glm", repeats=3, recenter=False)
    assert fit.nuisances["inverse_strength"].min() < 0
    assert "unstable-method" in [each.check for each in fit.findings]


def test_an_instrument_of_noise_is_called_out(golden_frame, study_of):
    fit = nbiv.estimate(study_of(golden_frame, instrument="w"), learners="glm")
    assert "The instrument is weak" in fit.warnings[0]
    assert "do not determine the effect" in fit.warnings[0]


def test_a_dropped_learner_is_reported(study):
    fit = nbiv.estimate(study, learners=["glm", LogisticRegression()], repeats=1, n_jobs=1)
    assert "'LogisticRegression' failed and was left out of 20 of the stacks" in fit.warnings[-1]


def test_column_names_stay_text_in_a_notebook(golden_frame):
    study = nbiv.Study(golden_frame.rename(columns={"y": "<b>y"}), "<b>y", "d", "z")
    html = nbiv.estimate(study, "2sls")._repr_html_()
    assert "&lt;b&gt;y" in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ujiv"}, "Did you mean 'ujive'"),
        ({"method": []}, "Unknown method"),
        ({"folds": 1}, "folds must be"),
        ({"folds": 500, "recenter": False}, "at least 1000 rows"),
        ({"repeats": 2.5}, "repeats must be"),
        ({"level": 95}, "level must"),
        ({"seed": -1}, "seed must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"aggregate": "mean"}, "Unknown aggregate"),
        ({"learners": {"efect": "glm"}}, "Did you mean 'effect'"),
        ({"learners": "mean", "recenter": False}, "no effect of the instrument"),
        ({"gamma": "w"}, "only to the method 'fixed'"),
        ({"method": "fixed", "gamma": "d"}, "gamma is the treatment"),
        ({"method": "fixed", "gamma": "x4"}, "covariates determine gamma"),
        ({"method": "fixed", "gamma": lambda frame: frame["nope"]}, "nope"),
        ({"splits": [nbiv.Split([0, 1], [0, 1])]}, "2 labels but the study uses 800"),
        ({"splits": [nbiv.Split(np.arange(800) % 5)]}, "needs `half`"),
        ({"splits": []}, "list of nbiv.Split"),
    ],
)
def test_bad_arguments(study, options, message):
    with pytest.raises(InputError, match=message):
        nbiv.estimate(study, **{"learners": "glm", "repeats": 1, "n_jobs": 1} | options)


def test_data_that_cannot_be_split_or_fitted(golden_frame, study_of):
    with pytest.raises(
        InputError, match=r"Too few treated rows for the folds: of 8 \(treatment 'd'\)"
    ):
        nbiv.estimate(study_of(golden_frame.assign(d=golden_frame.index < 8)), recenter=False)
    with pytest.raises(InputError, match="covariates determine the instrument 'z'"):
        nbiv.estimate(study_of(golden_frame.assign(z=golden_frame["x4"] - golden_frame["x1"])))
    with pytest.raises(InputError, match="covariates determine the treatment 'd'"):
        nbiv.estimate(study_of(golden_frame.assign(x1=golden_frame["d"])))
    clustered = study_of(golden_frame.assign(c=golden_frame.index % 40), cluster="c")
    with pytest.raises(InputError, match="divides 40 of the clusters"):
        nbiv.estimate(clustered, splits=[nbiv.Split(golden_frame["fold"], golden_frame["half"])])


def test_compare_gives_the_rows_of_table_1(study):
    table = nbiv.compare(study, "glm", repeats=2).table
    assert list(table.index) == [
        "crude",
        "adjusted",
        "2sls",
        "rm",
        "rm, dichotomized",
    ]
    alone = nbiv.estimate(study.dichotomized(0.5), learners="glm", repeats=2)
    assert table.loc["rm, dichotomized", "estimate"] == alone.estimate


def test_compare_says_why_a_row_is_missing(golden_frame, study_of):
    result = nbiv.compare(study_of(golden_frame, instrument=["z", "w"]), "glm", repeats=1)
    assert "rm, dichotomized" not in result.fits
    assert "rm, dichotomized is left out: Only a single numeric" in result.warnings[-1]
