import json
import pickle
from html import unescape
from operator import contains
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.completion import formulas
from nbiv.completion.formulas import Steps, censored_outcomes
from nbiv.data.follow_up import FollowUp
from nbiv.estimators.methods import METHODS
from nbiv.report.curves import crude_curve
from reproduce.trust.incomplete import HORIZON, TIMES, Trial, curves

GOLDEN = Path(__file__).parents[1] / "golden"
R_FRAME = pd.read_csv(GOLDEN / "survival.csv")
R_VALUES = json.loads((GOLDEN / "survival.json").read_text())
QUICK = {"learners": "glm", "repeats": 1, "folds": 3}
FRAME = Trial(900).censored(np.random.default_rng(0))


def censored(frame=FRAME, **options):
    options = {"status": "status", "horizon": HORIZON} | options
    return nbiv.Study(frame, "y", "d", options.pop("instrument", "z"), ["x1", "x2"], **options)


def r_study(case, quantity):
    time, weights = case.split()
    frame = (
        R_FRAME
        if quantity in ("incidence", "time_free")
        else R_FRAME.assign(status=R_FRAME["status"] > 0)
    )
    return nbiv.Study(
        frame,
        time,
        "d",
        "z",
        weights=None if weights == "none" else weights,
        status="status",
        event=1,
        horizon=18,
        scale="risk" if quantity in ("risk", "incidence") else "rmst",
    )


def arm_means(study, y):
    return [np.average(y, weights=study.w * rows) for rows in study.setup.arms.values()]


def without_predictors(study):
    steps = Steps.of(study.follow_up)
    alike = dict.fromkeys((0, 1, 2), [np.ones(study.n)] * steps.count)
    arms = list(study.setup.arms.values())
    return censored_outcomes(study.follow_up, steps, alike, np.array([18.0]), study.w, arms)[0][0]


@pytest.mark.parametrize("case", R_VALUES)
@pytest.mark.parametrize("quantity", ["risk", "rmst", "incidence", "time_free"])
def test_arms_means_are_those_of_rs_survival(case, quantity, monkeypatch):
    study, expected = r_study(case, quantity), np.array(R_VALUES[case][quantity])
    crude = [crude_curve(study, rows, np.array([18.0]))[0] for rows in study.setup.arms.values()]
    assert crude == pytest.approx(expected, abs=1e-9)
    # The days have over 200 event times, which are grouped.
    assert arm_means(study, without_predictors(study)) == pytest.approx(expected, rel=2e-3)
    fitted = nbiv.estimate(study, "crude", **QUICK).study
    assert arm_means(study, fitted.y) == pytest.approx(expected, rel=0.02)
    monkeypatch.setattr(formulas, "MOST_STEPS", study.n)
    assert arm_means(study, without_predictors(study)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("right", ["censoring", "event"])
@pytest.mark.parametrize("scale", ["risk", "rmst"])
def test_one_right_hazard_gives_each_kind_of_row_its_true_mean(right, scale):
    rng, kind = np.random.default_rng(0), np.arange(40_000) % 2
    rate = {"censoring": np.where(kind, 0.9, 0.1), "event": np.where(kind, 0.8, 0.2)}
    lost, time = (rng.exponential(1 / each) for each in rate.values())
    follow_up = FollowUp(np.minimum(lost, time), (time <= lost).astype(int), 1.5, scale)
    steps, ones = Steps.of(follow_up), np.ones(len(kind))

    def errors(*known):
        fitted = {k: [rate[n] if n in known else ones] * steps.count for k, n in enumerate(rate)}
        y = censored_outcomes(follow_up, steps, fitted, np.array([1.5]), ones, [ones > 0])[0][0]
        truth = -np.expm1(-1.5 * rate["event"]) / (rate["event"] if scale == "rmst" else 1)
        return pd.Series(y - truth).groupby(kind).agg(lambda e: abs(e.mean()) / e.sem())

    assert errors(right).max() < 3.5
    assert errors().min() > 5


@pytest.mark.parametrize("scale", ["risk", "rmst"])
def test_with_no_censoring_before_the_horizon_it_is_the_plain_analysis(scale):
    frame = FRAME[(FRAME["status"] == 1) | (FRAME["y"] >= HORIZON)].copy()
    frame.loc[frame["status"] == 0, "y"] = HORIZON  # last seen at the horizon itself
    derived = frame["y"].clip(upper=HORIZON)
    if scale == "risk":
        derived = (frame["y"] <= HORIZON) & (frame["status"] == 1)
    plain = nbiv.estimate(
        nbiv.Study(frame.assign(y=derived), "y", "d", "z", ["x1", "x2"]), METHODS, **QUICK
    )
    for name, fit in nbiv.estimate(censored(frame, scale=scale), METHODS, **QUICK).items():
        assert (fit.estimate, fit.se) == (plain[name].estimate, plain[name].se)
        assert "Censored rows" not in fit.summary()


def test_every_analysis_runs_on_the_same_pseudo_outcomes():
    study = censored(FRAME.assign(g=FRAME["x1"] > 0, c=np.arange(900) // 9), cluster="c")
    fit, table = nbiv.estimate(study, **QUICK), nbiv.compare(study, **QUICK)
    assert np.isnan(study.y).sum() == study.follow_up.lost.sum() > 200
    plain = nbiv.Study(study.frame.assign(y=fit.study.y), "y", "d", "z", ["x1", "x2"], cluster="c")
    expected = nbiv.estimate(plain, ["rm", "2sls", "crude", "adjusted"], **QUICK)
    for name, each in expected.items():
        assert table.fits[name].ci == pytest.approx(each.ci)
    assert (
        table.fits["rm, dichotomized"].estimate
        == nbiv.estimate(study.dichotomized(0.5), **QUICK).estimate
    )
    assert nbiv.benchmark(study, **QUICK).estimates.loc["stack", "estimate"] == fit.estimate
    ours, theirs = (f.by_group("g").table[["estimate", "se"]] for f in (fit, expected["rm"]))
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy())
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert "being censored says nothing" in " ".join(fit.summary().split())
    assert sum(json.loads(json.dumps(fit.to_dict()))["study"]["outcomes"].values()) == 900


def test_a_risk_keeps_its_limits_and_its_ratio_but_has_no_quantiles():
    weak = censored(FRAME.assign(z=FRAME["z"].to_numpy()[::-1]))
    assert nbiv.estimate(weak, **QUICK).robust_set().intervals == [(-1, 1)]
    arms = nbiv.counterfactual(censored(), **QUICK)
    assert list(arms.to_dict()["rows"]) == [
        "E[Y(0)]",
        "E[Y(1)]",
        "difference",
        "risk ratio",
        "odds ratio",
    ]
    assert abs(arms.mean(0).estimate - curves(Trial(900), "risk")[0, -1]) < 3 * arms.mean(0).se
    with pytest.raises(nbiv.InputError, match="survival"):
        arms.cdf(0, 0.5)


def test_results_do_not_depend_on_the_unit_of_time_or_on_workers():
    months = nbiv.estimate(censored(scale="rmst"), **QUICK)
    frame = FRAME.assign(y=FRAME["y"] * 32)
    days = nbiv.estimate(censored(frame, scale="rmst", horizon=32 * HORIZON), n_jobs=2, **QUICK)
    assert days.ci == pytest.approx(np.multiply(months.ci, 32))


def test_what_follows_the_horizon_is_ignored():
    late = FRAME["y"] > HORIZON
    frame = FRAME.assign(y=FRAME["y"] + 5 * late, status=FRAME["status"] ^ late)
    assert nbiv.estimate(censored(frame), **QUICK).ci == nbiv.estimate(censored(), **QUICK).ci


def test_a_stratum_with_a_constant_instrument_does_not_touch_the_others_hazards():
    other = FRAME.assign(z=0, y=FRAME["y"] / 8, status=1, site="B")
    both = nbiv.Study(
        pd.concat([FRAME.assign(site="A"), other]),
        "y",
        "d",
        "z",
        "site",
        status="status",
        horizon=12,
    )
    alone = nbiv.Study(FRAME, "y", "d", "z", status="status", horizon=12)
    first, second = (nbiv.estimate(s, "2sls", **QUICK) for s in (both, alone))
    assert first.estimate == pytest.approx(second.estimate, abs=0.1 * second.se)
    np.testing.assert_allclose(first.study.y[900:], both.y[900:], atol=1e-9)


def test_a_horizon_past_one_side_of_a_binary_instrument_is_refused():
    frame = FRAME.assign(z=(FRAME["z"] > 0).astype(int))
    late = (frame["z"] == 1) & (frame["y"] > 8)
    frame = frame.assign(y=frame["y"].mask(late, 8), status=frame["status"].mask(late, 0))
    with pytest.raises(nbiv.InputError, match="rows with z = 1, which ends at y = 8"):
        nbiv.estimate(censored(frame))


def test_titles_name_the_value_that_is_the_event():
    frame = FRAME.assign(alive=1 - FRAME["status"])
    assert (
        "risk of the event (alive = 0) by"
        in nbiv.estimate(censored(frame, status="alive", event=0), "2sls", **QUICK).summary()
    )
    assert (
        "on alive = 0\n"
        in nbiv.estimate(nbiv.Study(frame, "alive", "d", "z", event=0), "2sls").summary()
    )


def test_small_chances_are_warned_of():
    late = (FRAME["x2"] > 1) & (FRAME["y"] > 3)
    frame = FRAME.assign(y=FRAME["y"].mask(late, 3.0), status=FRAME["status"].mask(late, 0))
    assert "No weight is truncated" in nbiv.estimate(censored(frame), "2sls", repeats=1).warnings[0]
    assert not nbiv.estimate(censored(horizon=6), "2sls", repeats=1).warnings


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        (("alive", "Dead"), None),
        (("censored", "event"), None),
        ((1, 2), 2),
        ((1, 0), 0),
        (("no", "yes"), True),
    ],
)
def test_a_status_can_have_any_clear_coding(labels, event):
    frame = FRAME.assign(status=np.array(labels)[FRAME["status"]])
    np.testing.assert_array_equal(censored(frame, event=event).y, censored().y)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"y": FRAME["y"].mask(FRAME.index == 4, -1.5)},
            {},
            "negative in 1 of the rows, first in row 5",
        ),
        ({}, {"horizon": 1e4}, "past the follow-up of the untreated rows"),
        (
            {"y": FRAME["y"].clip(upper=30 - 10 * FRAME["d"])},
            {},
            "of the treated rows, which ends at y = 20",
        ),
        ({"y": FRAME["y"] + 1}, {"horizon": 0.5}, "No event occurs by the horizon"),
        ({"status": FRAME["status"] + 1}, {}, "Say which one is the event"),
        ({"status": FRAME.index % 3}, {}, "Say which one is the event"),
        ({"status": FRAME.index % 3 + 1}, {"event": 2}, "unclear which means censored"),
        ({"status": 0}, {}, "no row had the event"),
        ({"status": FRAME["x3"]}, {}, "should only say how"),
        ({"y": "soon"}, {}, "must be numeric"),
        ({}, {"event": 7}, "7 is not a value of the status"),
        ({}, {"horizon": None}, "horizon="),
        ({}, {"horizon": -1}, "positive number"),
        ({}, {"status": None}, "status="),
        ({}, {"scale": "hazard"}, "Unknown scale"),
    ],
)
def test_bad_follow_up_is_refused_with_its_cause(change, options, message):
    with pytest.raises(nbiv.InputError, match=message):
        censored(FRAME.assign(**change), **options)


def test_a_death_is_never_censoring_and_an_unknown_word_is_refused():
    def read(*labels, **options):
        frame = FRAME.assign(status=np.array(labels)[FRAME.index % len(labels)])
        return censored(frame, event=labels[0], **options)

    assert list(read("relapse", "dead").follow_up.ending[:2]) == [1, 2]
    assert not read("relapse", "dead").warnings
    study = read("dead", "withdrew", "moved", as_is="status")
    assert list(study.follow_up.ending[:3]) == [1, 0, 2]
    with pytest.raises(nbiv.InputError, match="'moved' would be a competing event"):
        read("dead", "withdrew", "moved")


def test_a_row_without_its_time_is_censored_at_once_if_kept():
    frame = FRAME.assign(
        y=FRAME["y"].mask(FRAME.index < 30), status=FRAME["status"].mask(FRAME.index == 40)
    )
    assert censored(frame).n == 869
    study = censored(frame, missing="adjust")
    gaps = frame[["y", "status"]].isna().any(axis=1)
    same = censored(frame.assign(y=frame["y"].mask(gaps, 0), status=frame["status"].mask(gaps, 0)))
    assert nbiv.estimate(study, **QUICK).ci == nbiv.estimate(same, **QUICK).ci


@pytest.mark.parametrize("scale", ["risk", "rmst"])
@pytest.mark.parametrize("method", ["rm"])
def test_curves_end_at_the_estimate_and_hold_the_truth(scale, method):
    study = censored(scale=scale)
    found = nbiv.survival(study, TIMES, method=method, level=0.999, **QUICK)
    fit = nbiv.estimate(study, method, level=0.999, **QUICK)
    assert tuple(found.table.iloc[-1][["low", "high"]]) == pytest.approx(fit.ci)
    np.testing.assert_allclose(found.robust_sets[TIMES[-1]].intervals, fit.robust_set().intervals)
    untreated, treated = curves(Trial(900), scale)
    assert all(map(contains, found.robust_sets.values(), treated - untreated))
    for d, truth in ((None, treated - untreated), (0, untreated), (1, treated)):
        band = found.band(d)
        assert ((band["low"] < truth) & (truth < band["high"])).all()
    ratio = (found.band()["high"].to_numpy() - found.table["estimate"]) / found.table["se"]
    # Between the pointwise 3.291 and Bonferroni's 3.765, but for the noise of the draws.
    assert 3.35 < ratio.iloc[0] < 3.85
    earlier = nbiv.estimate(censored(scale=scale, horizon=12), method, **QUICK)
    assert abs(found.table.loc[12, "estimate"] - earlier.estimate) < 0.5 * earlier.se
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_weak_instrument_leaves_the_difference_open_at_every_time():
    study = censored(FRAME.assign(z=FRAME["z"].to_numpy()[::-1]))
    found = nbiv.survival(study, [12, 24], level=0.99, **QUICK)
    assert not any(each.bounded for each in found.robust_sets.values())
    assert found.table[["robust_low", "robust_high"]].to_numpy().tolist() == [[-1, 1]] * 2
    assert found.summary().count("unbounded") == 2 * 3 * 2  # times, curves, and interval and band
    assert found.table["low"].tolist() == found.band()["low"].tolist() == [-1, -1]
    unbounded = nbiv.survival(censored(study.frame, scale="rmst"), [12, 24], **QUICK).to_dict()
    assert json.loads(json.dumps(unbounded, allow_nan=False))["table"]["robust_low"] == [None] * 2


def test_numbers_at_risk_are_those_of_rs_survfit():
    # n.risk of summary(survfit(Surv(months, status > 0) ~ d), times = c(0, 6, 18)), survival 3.5-3
    expected = [[294, 192, 71], [306, 186, 76]]
    study = nbiv.Study(
        R_FRAME, "months", "d", "z", weights="w", status="status", event=1, horizon=18
    )
    found = nbiv.survival(study, [6, 18], **QUICK)
    assert [found.to_dict()["at_risk"][arm] for arm in ("untreated", "treated")] == expected
    assert found.to_frame()["at_risk"].tolist()[2:] == expected[0][1:] + expected[1][1:]
    assert found.layouts()[1].table[2][:3] == ["6", *(str(arm[1]) for arm in expected)]
    beneath = nbiv.report.plot_survival(found).axes[-1].texts
    assert len(beneath) >= 6
    for text in beneath:
        time, d = text.get_position()
        assert int(text.get_text()) == np.sum(R_FRAME["months"][R_FRAME["d"] == d] >= time)


def test_the_arms_curves_differ_by_the_estimate():
    table = nbiv.survival(censored(scale="rmst"), [12, 18, 24], recenter=True, **QUICK).table
    np.testing.assert_allclose(table["treated"] - table["untreated"], table["estimate"])


def test_times_are_chosen_and_checked():
    monthly = censored(FRAME.assign(y=np.ceil(FRAME["y"])), horizon=5)
    assert set(nbiv.survival(monthly, **QUICK).table.index) <= {1, 2, 3, 4, 5}
    assert list(nbiv.survival(monthly, [30, 2, 30], **QUICK).table.index) == [2, 30]
    for times, message in (
        ([0.5, 3], "No event occurs"),
        ([3, 1e4], "past the"),
        ([], "from 1"),
        ([np.nan], "positive"),
    ):
        with pytest.raises(nbiv.InputError, match=message):
            nbiv.survival(monthly, times)
    with pytest.raises(nbiv.InputError, match="status="):
        nbiv.survival(nbiv.Study(FRAME, "y", "d", "z"))


def test_the_report_has_the_curves_and_can_be_rerun(tmp_path):
    fit = nbiv.estimate(censored(scale="rmst"), **QUICK)
    nbiv.report.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<h2>Over time</h2>" in page
    scope = {"frame": FRAME}
    exec(unescape(page.split("<pre>")[1].split("</pre>")[0]), scope)
    assert scope["result"].ci == fit.ci


@pytest.mark.slow
def test_intervals_cover_where_complete_cases_do_not():
    trial, kept, dropped = Trial(1500), [], []
    truth = np.diff(curves(trial, "rmst")[:, -1])[0]
    for seed in range(25):
        study = censored(trial.censored(np.random.default_rng(seed)), scale="rmst")
        for found, each in ((kept, study), (dropped, trial.study(study.frame.assign(y=study.y)))):
            fit = nbiv.estimate(each, **QUICK)
            found.append((fit.estimate - truth) / fit.se)
    assert abs(np.mean(kept)) < 0.6 < 1 < abs(np.mean(dropped))
    assert np.mean(np.abs(kept) < 1.96) >= 0.8
