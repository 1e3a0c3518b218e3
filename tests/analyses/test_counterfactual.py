import json

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.simulation import design

DESIGN = design("additive")


@pytest.fixture(scope="module")
def large():
    return nbiv.counterfactual(DESIGN.study(20_000, seed=0), "glm", folds=2, repeats=1)


@pytest.mark.parametrize("d", [0, 1])
def test_recovers_the_true_distribution(large, d):
    pairs = [(large.mean(d), DESIGN.mean(d))]
    pairs += [(large.cdf(d, y), DESIGN.cdf(d, y)) for y in (-1.0, 0.123, 1.5)]
    pairs += [(large.quantile(d, q), DESIGN.quantile(d, q)) for q in (0.1, 0.5, 0.9)]
    pairs += [(large.quantile_effect(0.5), DESIGN.quantile(1, 0.5) - DESIGN.quantile(0, 0.5))]
    for found, truth in pairs:
        assert abs(found.estimate - truth) < 3.5 * found.se < 0.35
    observed = large.study.y[large.study.d == d].mean()
    assert abs(observed - DESIGN.mean(d)) > 3.5 * large.mean(d).se  # the confounding is real


def test_distribution_functions_are_proper_even_in_a_small_sample():
    result = nbiv.counterfactual(DESIGN.study(200, seed=0), "glm", repeats=2)
    for d in (0, 1):
        values = [result.cdf(d, y).estimate for y in (-np.inf, *np.linspace(-6, 8, 150), np.inf)]
        assert (values[0], values[-1]) == (0, 1)
        assert (np.diff(values) >= 0).all()
        band = result.band(d)
        assert (band.diff().dropna() >= 0).all(axis=None)
        assert band.eval("0 <= low <= estimate <= high <= 1").all()
        middle = band.iloc[50]
        low, high = result.cdf(d, middle["y"]).ci
        assert middle["low"] <= low < high <= middle["high"]
        median = result.quantile(d, 0.5).estimate
        assert result.cdf(d, median - 1e-9).estimate < 0.5 <= result.cdf(d, median).estimate
    assert "Assumption 5''" in result.summary()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["n"] == 200


def test_a_binary_outcome_matches_the_closed_form():
    rng = np.random.default_rng(0)
    z, u = rng.binomial(1, 0.5, 30_000), rng.random(30_000)
    d = rng.binomial(1, 0.1 + 0.5 * z + 0.3 * u)
    frame = pd.DataFrame({"z": z, "d": d, "y": rng.binomial(1, 0.1 + 0.2 * d + 0.4 * u)})
    result = nbiv.counterfactual(nbiv.Study(frame, "y", "d", "z"), "glm", repeats=1)
    risks, influences = [], []
    for arm in (0, 1):
        chosen = d == arm
        risk = np.cov(z, chosen * frame["y"])[0, 1] / np.cov(z, chosen)[0, 1]
        residual = chosen * (frame["y"] - risk)
        influence = (z - z.mean()) * (residual - residual.mean()) / np.cov(z, chosen)[0, 1]
        found = result.mean(arm)
        assert (found.estimate, found.se) == pytest.approx(
            (risk, influence.std() / 30_000**0.5), rel=0.005
        )
        assert result.cdf(arm, 0).estimate == pytest.approx(1 - found.estimate)
        risks.append(risk)
        influences.append(influence / risk)
    ratio = result.risk_ratio()
    assert ratio.estimate == pytest.approx(risks[1] / risks[0], rel=0.005)
    log_se = (influences[1] - influences[0]).std() / 30_000**0.5
    assert np.log(ratio.ci[1] / ratio.ci[0]) == pytest.approx(2 * 1.96 * log_se, rel=0.01)
    with pytest.raises(nbiv.InputError, match="no useful quantiles"):
        result.quantile(1, 0.5)


def test_groups_average_to_the_whole(large):
    groups = large.by_group("x1")
    assert sum(g.n * g.mean(1).estimate for g in groups.values()) / large.n == pytest.approx(
        large.mean(1).estimate, abs=0.1 * large.mean(1).se
    )
    frame = large.study.frame
    truth = DESIGN.nuisances(frame)["effect"].groupby(frame["x1"]).mean()
    for label, group in groups.items():
        assert abs(group.difference().estimate - truth[int(label)]) < 3.5 * group.difference().se
        assert group.cdf(1, 0.5).se > large.cdf(1, 0.5).se


def test_a_change_of_units_carries_through(study_of):
    frame = DESIGN.sample(400, seed=0)
    before, after = (
        nbiv.counterfactual(study_of(frame.assign(y=y)), ["glm", "forest"], folds=2, repeats=1)
        for y in (frame["y"], 1000 + 3 * frame["y"])
    )
    for old, new in (
        (before.mean(1), after.mean(1)),
        (before.quantile(0, 0.4), after.quantile(0, 0.4)),
    ):
        assert (new.estimate, new.se) == pytest.approx((1000 + 3 * old.estimate, 3 * old.se))


def test_close_thresholds_get_rows_of_their_own(large):
    assert {"P(Y(0) <= 1000001)", "P(Y(0) <= 1000002)"} <= large.to_dict(at=[1000001, 1000002])[
        "rows"
    ].keys()


def test_bad_questions(large):
    for ask, message in (
        (lambda: large.mean(2), "d must be 0"),
        (lambda: large.quantile(0, 50), "q must lie"),
        (lambda: large.cdf(0, np.nan), "y must be a number"),
        (large.risk_ratio, "needs a binary outcome"),
    ):
        with pytest.raises(nbiv.InputError, match=message):
            ask()


@pytest.mark.parametrize("recenter", [None, False])
def test_the_difference_is_that_of_estimate(recenter):
    study, options = DESIGN.study(600, seed=0), {"repeats": 2, "recenter": recenter}
    result, fit = (
        nbiv.counterfactual(study, "glm", **options),
        nbiv.estimate(study, "rm", "glm", **options),
    )
    assert result.difference() == nbiv.Estimate(fit.estimate, fit.se, fit.ci)
    assert result.mean(1).estimate - result.mean(0).estimate == pytest.approx(fit.estimate)


def test_a_weak_instrument_does_not_tilt_a_level_toward_the_rows_that_it_moves():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 3000))
    d = rng.random(3000) < 0.5 + 0.1 * np.sign(z) * (x > 0)
    frame = pd.DataFrame({"x": x, "z": z, "d": d, "y": 10 * x + d + noise})
    result = nbiv.counterfactual(nbiv.Study(frame, "y", "d", "z", "x"), "glm", repeats=1)
    # Among those whom it moves, both means are higher by 8.
    assert [result.mean(d).estimate for d in (0, 1)] == pytest.approx([0, 1], abs=0.8)


def test_a_study_too_small_for_the_folds_gets_the_linear_arms():
    rng = np.random.default_rng(0)
    z, village = rng.normal(size=400), np.arange(400) % 8
    d = z + rng.normal(size=400) > 0
    frame = pd.DataFrame({"z": z, "d": d, "y": d + rng.normal(size=400), "village": village})
    result = nbiv.counterfactual(nbiv.Study(frame, "y", "d", "z", cluster="village"))
    for arm in (0, 1):
        ratio = np.cov(z, (d == arm) * frame["y"])[0, 1] / np.cov(z, d == arm)[0, 1]
        assert result.mean(arm).estimate == pytest.approx(ratio)
    assert "the linear estimate" in " ".join(result.summary().split())
