"""Recentring against a plain implementation, and what it must make irrelevant."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.sandbox.regression.gmm import IV2SLS
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.crossfit import predictors
from nbiv.inference.groundwork import Groundwork
from reproduce.trust.field import designs

X = ["x1", "x2", "x3", "x4"]
QUICK = {"folds": 2, "repeats": 1}
# With these, μ̂Y misses all that X does to Y, and ξ̂ keeps all that X does to D.
BLIND = {"default": "mean", "propensity": "glm"}


def test_recentred_rm_matches_a_plain_implementation(golden_frame, study_of, monkeypatch):
    monkeypatch.setattr(predictors, "BLUR", 0.0)
    frame, split = golden_frame, nbiv.Split(golden_frame["fold"], golden_frame["half"])
    fit = nbiv.estimate(study_of(frame), learners="glm", splits=[split])
    x, zx = sm.add_constant(frame[X]), sm.add_constant(frame[["z", *X]])
    v, fold = fit.nuisances.loc[0], frame["fold"]

    def left(values):
        return sm.OLS(values, x).fit().resid

    # Each turn's own function, over all rows. nbiv has out-of-fold values in the training half.
    xi = pd.Series(0.0, frame.index)
    for k in range(5):
        for half in (0, 1):
            rows = (fold != k) & (frame["half"] == half)
            full, short = (sm.Logit(frame["d"][rows], t[rows]).fit(disp=0) for t in (zx, x))
            thirds = np.sort(left(frame["z"])).repeat(3).reshape(3, -1).mean(axis=1)
            typical = [zx.assign(z=frame["z"] - left(frame["z"]) + each) for each in thirds]
            gap = left(np.mean([full.predict(each) for each in typical], axis=0) - short.predict(x))
            own = left(full.predict(zx) - short.predict(x))
            share = (own * gap)[fold == k].sum() / (gap**2)[fold == k].sum()
            xi += (own - np.clip(share, 0, 1) * gap) * (fold == k) / 2
    own = v["propensity"] - v["treatment_mean"] - v["recentring"]
    assert own.to_numpy() == pytest.approx(xi.to_numpy(), abs=0.02)

    def residual(seen, fitted):
        products = left(seen) * left(fitted)
        share = (products.mean() - products.sem(ddof=0)) / (left(fitted) ** 2).mean()
        return seen - fitted + (1 - np.clip(share, 0, 1)) * left(fitted)

    def f(g, *given):
        g, moved = (sm.OLS(each, np.column_stack([x, *given])).fit().resid for each in (g, r))
        return max((g * moved).mean() / (g * moved).sem(ddof=0), 0) ** 2

    def weight(power):
        g = left(own * tau ** (trust * power))
        return (1 - share) * line + share * g * (left(own) @ own) / (g @ own)

    def kept(g):
        both = IV2SLS(y, np.c_[x, r, varying * r], np.c_[x, g, varying * g]).fit()
        return np.clip(1.5 * both.params.iloc[-1], 0, 1)

    y, r = residual(frame["y"], v["outcome_mean"]), residual(frame["d"], v["treatment_mean"])
    line = left(sm.OLS(frame["d"], zx).fit().fittedvalues)
    lost = 5 * f(line, own) + max(f(line) - f(own), 0)
    best = max(f(own), f(line))
    odds = (f(own) + 5 * f(own, line)) / (50 + lost), best / 20, best / 50
    share, effect_trust, trust = (each**3 / (1 + each**3) for each in odds)
    assert fit.learned_share == pytest.approx(share)
    tau = (v["inverse_strength"] * (own**2).mean()).clip(1 / 5, 5)
    varying = v["effect"].clip(-1, 1) - v["effect"].clip(-1, 1).mean()
    g = weight((1 + kept(weight(1))) / 2)
    varying *= effect_trust * kept(g)
    own = (1 - share) * line + share * left(own)
    final = IV2SLS(y - varying * r, np.c_[x, r], np.c_[x, g]).fit()
    assert fit.estimate == pytest.approx(final.params.iloc[-1])
    leverage = sm.OLS(g, x).fit().get_influence().hat_matrix_diag
    g, shares = left(g) / (left(g) * r).mean(), abs(left(g) * left(own))
    tilt = effect_trust * (g * left(r) * varying).mean() / np.cov(varying, aweights=shares, ddof=0)
    tilted = g - tilt * (left(varying * g) - g * (left(varying * g) * r).mean())
    influence = tilted * final.resid / np.sqrt(1 - leverage) + varying
    assert fit.scores[0] == pytest.approx((fit.estimate + influence - influence.mean()).to_numpy())

    # The interval also reaches the estimate with as much of δ̂ as two standard errors allow.
    whole = v["effect"].clip(-1, 1) - v["effect"].clip(-1, 1).mean()
    asked = (left(whole * g) - g * (left(whole * g) * r).mean()) * final.resid
    asked /= np.sqrt(1 - leverage) * np.cov(whole, aweights=shares, ddof=0)
    most = min(effect_trust * kept(g) + max(asked.mean() + 2 * asked.sem(ddof=0), 0), 1)
    fuller = IV2SLS(y - most * whole * r, np.c_[x, r], np.c_[x, g]).fit().params.iloc[-1]
    assert fit.record.test.span == pytest.approx(sorted([fit.estimate, fuller]))
    assert fuller != pytest.approx(fit.estimate)


def test_with_no_covariates_a_binary_instrument_gives_the_wald_ratio(golden_frame):
    study = nbiv.Study(golden_frame, "y", "d", "z").dichotomized(0.5)
    fits = nbiv.estimate(study, ["rm", "2sls"], "glm", repeats=1)
    assert fits["rm"].estimate == pytest.approx(fits["2sls"].estimate, abs=0.1 * fits["2sls"].se)
    assert fits["rm"].se == pytest.approx(fits["2sls"].se, rel=0.02)


def test_everything_that_follows_from_the_scores_is_free_of_the_covariates_effects():
    frame = designs.Sites(3000, 60).study(np.random.default_rng(0)).frame
    frame = frame.assign(old=frame["x1"] > 0)
    y = frame["y"] + frame["d"] * frame["old"]  # an effect of 1 in the young, and 2 in the old
    levels = np.random.default_rng(1).normal(size=60)[frame["x_site"]]
    # No fit then depends on the outcome, so its covariates' effects must drop out exactly.
    learners = BLIND | dict.fromkeys(
        ["outcome_mean", "effect"], DummyRegressor(strategy="constant", constant=0)
    )

    def fitted(y, recenter=None):
        study = nbiv.Study(frame.assign(y=y), "y", "d", "z", ["x1", "old", "x_site"], "x_site")
        return nbiv.estimate(study, "rm", learners, repeats=1, recenter=recenter)

    def answers(fit):
        tables = fit.by_group("old").table, fit.projection("x1").table
        ends = [fit.ci, *fit.robust_set().intervals, *(t[["low", "high"]] for t in tables)]
        return np.r_[np.vstack(ends).ravel(), fit.overidentification().statistic]

    plain, fit = fitted(y, recenter=False), fitted(y)
    assert 1.5 not in plain.robust_set()
    assert plain.overidentification().p_value < 0.01

    moved = fitted(y + 10 * (levels + frame["x1"] + frame["old"]))
    assert answers(moved) == pytest.approx(answers(fit))
    assert abs(fit.estimate - 1.5) < 3 * fit.se < 0.45
    assert 1.5 in fit.robust_set(0.99)
    assert fit.overidentification().p_value > 0.01
    line = [1.5, 1 / np.sqrt(2 * np.pi)]  # of a step at the mean of a standard normal
    for table, truth in ((fit.by_group("old").table, [1, 2]), (fit.projection("x1").table, line)):
        assert (abs(table["estimate"] - truth) < 3 * table["se"]).all()
        assert table["se"].max() < 0.15


def test_counterfactuals_are_recentred():
    rng = np.random.default_rng(0)
    site = np.arange(4000) % 200
    level, z, e = rng.normal(size=200)[site], rng.normal(size=4000), rng.normal(size=4000)
    u = rng.random(4000)
    d = rng.binomial(1, 0.05 + 0.6 * (z + level > 0) + 0.3 * u)
    frame = pd.DataFrame({"y": d + 2 * level + u + e, "d": d, "z": z + level, "site": site})
    study = nbiv.Study(frame.assign(odd=site % 2), "y", "d", "z", ["site", "odd"], "site")
    plain, result = (
        nbiv.counterfactual(study, BLIND, recenter=on, **QUICK) for on in (False, True)
    )
    assert abs(plain.difference().estimate - 1) > 3 * result.difference().se
    assert ["\nRecentring " in each.summary() for each in (plain, result)] == [True, False]
    for part in (result, *result.by_group("odd").values()):
        found = part.difference()
        assert abs(found.estimate - 1) < 3 * found.se < 1.2


@pytest.mark.parametrize("learners", ["default", "glm", {"effect": "glm"}, LinearRegression()])
def test_it_is_on_whatever_the_learners_unless_it_is_turned_off(golden_frame, study_of, learners):
    for recenter in (None, False):
        fit = nbiv.estimate(study_of(golden_frame), "rm", learners, recenter=recenter, **QUICK)
        assert fit.recentered == fit.to_dict()["recentered"] == (recenter is None)
        assert ("\nRecentring " in fit.summary()) != ("\nLearned share " in fit.summary())


def test_the_flag_and_a_bad_value(golden_frame, study_of, tmp_path):
    golden_frame.to_csv(path := tmp_path / "a.csv", index=False)
    roles = "--outcome y --treatment d --instrument z --learners glm --repeats 1 --json"
    for flag, word in (("--recenter", "true"), ("--no-recenter", "false")):
        result = CliRunner().invoke(app, ["estimate", str(path), *roles.split(), flag])
        assert f'"recentered": {word}' in result.output
    with pytest.raises(nbiv.InputError, match="recenter must be True, False or None"):
        nbiv.estimate(study_of(golden_frame), recenter="no")


def test_the_regression_takes_curves_only_where_the_instrument_has_them():
    rng = np.random.default_rng(0)
    assert Groundwork(designs.Score(1500).study(rng).setup).recentring.rank == 13
    x, noise = rng.normal(size=(3, 4000)), rng.normal(size=4000)
    curve = np.sin(2 * x[0]) + (x[1] > 0.4) + x[1] * x[2]
    frame = pd.DataFrame(x.T, columns=list("abc")).assign(y=noise, d=noise > 0, z=curve + noise / 2)
    left = Groundwork(nbiv.Study(frame, "y", "d", "z", list("abc")).setup).recentring.residuals(
        curve
    )
    assert left.var() < 0.005


@pytest.mark.slow
def test_the_equation_drops_the_noise_in_the_fitted_effect_and_keeps_its_signal():
    def kept(gradient, seed):
        study = designs.Together(3000, gradient).study(np.random.default_rng(seed))
        fit = nbiv.estimate(study, "rm", "glm", repeats=1)
        return fit.record.moments.effect.std() / fit.nuisances["effect"].std()

    noise, signal = (np.mean([kept(gradient, seed) for seed in range(10)]) for gradient in (0, 1))
    assert noise < 0.3 < 0.6 < signal


def test_the_interval_counts_the_fitted_effects_error_if_the_strength_is_not_learned():
    """With a flat τ̂, each of two groups' Wald ratios enters through δ̂, and so must its error."""
    n, rng = 40_000, np.random.default_rng(0)
    x, (z, u, noise) = rng.choice([-1.0, 1.0], n), rng.normal(size=(3, n))
    d = (1 + 0.6 * x) * z + u / 2
    frame = pd.DataFrame({"y": (1 + x) * d + 2 * u + noise, "d": d, "z": z, "x": x})
    products = make_pipeline(PolynomialFeatures(), LinearRegression())
    learners = {"default": "glm", "propensity": products, "inverse_strength": "mean"}
    study = nbiv.Study(frame, "y", "d", "z", "x", dose=True)
    fit = nbiv.estimate(study, "rm", learners, **QUICK)
    # The error's variance is 5, and the effect's 1. With δ̂ known, the SE would be half of this.
    variances = 5 / np.array([0.4, 1.6]) ** 2
    assert fit.se == pytest.approx(np.sqrt((variances.mean() + 1) / n), rel=0.1)
    assert fit.by_group("x").table["se"].to_numpy() == pytest.approx(
        np.sqrt(2 * variances / n), rel=0.1
    )
    assert np.ptp(fit.ci) == pytest.approx(3.92 * fit.se, rel=0.02)


@pytest.mark.parametrize(
    ("design", "cluster"),
    [
        (designs.Sites(800, 200), None),
        (designs.Sites(800, 40), "x_site"),
        (designs.Judges(1000, 40), "z_judge"),
        (designs.ManyCovariates(800, 20), None),
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_screenings")
@pytest.mark.slow
def test_coverage(design, cluster):
    learners = {"default": "glm", "inverse_strength": "mean"}
    covered, errors = [], []
    for seed in range(40):
        study = design.study(np.random.default_rng(seed), cluster)
        fits = nbiv.estimate(study, ["rm"], learners, 3, 1).values()
        covered += [[f.ci[0] < 1 < f.ci[1] and 1 in f.robust_set() for f in fits]]
        errors += [[(f.estimate - 1) / f.se for f in fits]]
    assert np.mean(covered, axis=0).min() >= 0.85
    assert np.abs(np.mean(errors, axis=0)).max() < 0.55
    assert np.std(errors, axis=0).min() > 0.55


def test_the_papers_algorithm_warns_if_noise_passes_for_strength(golden_frame, study_of):
    def warned(learners, recenter):
        fit = nbiv.estimate(study_of(golden_frame), "rm", learners, recenter=recenter, repeats=1)
        return "overstated-strength" in [each.check for each in fit.findings]

    noisy = dict.fromkeys(["propensity", "treatment_mean"], KNeighborsRegressor(3))
    assert [warned(noisy, False), warned(noisy, True), warned("glm", False)] == [True, False, False]
