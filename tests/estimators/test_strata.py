"""Categories with many levels, clusters in two roles, and instruments that X determines."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv import InputError
from nbiv.data import coding
from nbiv.report import write_report
from reproduce.trust.field import designs

QUICK = {"learners": "glm", "folds": 2, "repeats": 1, "recenter": True}


def drawn(design):
    return pd.DataFrame(design.columns(np.random.default_rng(0)))


@pytest.mark.slow
def test_a_hundred_thousand_levels_need_no_dummies(monkeypatch):
    rng, n = np.random.default_rng(0), 300_000
    family, town, judge = np.arange(n) % 100_000, *rng.integers(2000, size=(2, n))
    level = rng.normal(size=100_000)[family] + rng.normal(size=2000)[town]
    u = rng.normal(size=n)
    d = (rng.normal(size=2000)[judge] + 0.3 * level + u > 0) * 1
    frame = pd.DataFrame({"y": d + level + u, "d": d, "judge": judge, "a": family, "b": town})
    study = nbiv.Study(frame, "y", "d", "judge", ["a", "b"], ["judge", "a", "b"])
    monkeypatch.setattr(coding.limits, "MAX_TERMS", 0)
    fit = nbiv.estimate(study, "ujive")
    assert abs(fit.estimate - 1) < 3 * fit.se < 0.05
    with pytest.raises(InputError, match="'a' has 100,000 levels, but this needs a dummy"):
        _ = study.x


def test_dummies_are_still_made_when_asked_for():
    frame = drawn(designs.Judges(600, 30, 25))
    study = nbiv.Study(frame, "y", "d", "z_judge", ["x_court", "x1"], ["z_judge", "x_court"])
    expected = pd.get_dummies(frame["x_court"], drop_first=True).assign(x1=frame["x1"])
    assert np.array_equal(study.x, expected.to_numpy(float))
    assert np.array_equal(study.encode(frame[:5]), study.x[:5])
    assert study.z.shape == (600, len(study.z_names)) == (600, 29)


def test_long_ids_stay_apart():
    frame = drawn(designs.Sites(600, 60))
    frame["x_site"] += 10**18
    assert nbiv.Study(frame, "y", "d", "z", "x_site", "x_site").setup.x.factors[0].levels == 60


def test_strata_that_say_nothing_are_counted_and_their_effects_left_out():
    frame = drawn(designs.Sites(1500, 150))
    idle = frame["x_site"] < 20
    frame.loc[idle, "z"] = frame["x_site"] / 10
    frame.loc[:2, "x_site"] = [1000, 1001, 1002]

    def fit(table):
        study = nbiv.Study(table, "y", "d", "z", ["x1", "x_site"], "x_site")
        return nbiv.estimate(study, **QUICK)

    before, after = fit(frame), fit(frame.assign(y=frame["y"] + 50 * idle * frame["d"]))
    note = " ".join(before.summary().split())
    assert "23 of the 153 strata of 'x_site' say nothing of the effect: 3 with one row" in note
    assert "leave out 200 rows, and average the effect over the 1,300 in the other" in note
    assert (after.estimate, after.se) == pytest.approx((before.estimate, before.se))
    assert before.scores.mean() == pytest.approx(before.estimate)


def test_instrument_weights_and_groups_use_only_the_informative_strata():
    frame = drawn(designs.Classes(2000, 200, 50))
    frame["late"] = frame["x_class"] >= 40
    frame.loc[frame["late"], "z"] = frame["x_class"] % 2
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "x_class"], "x_class")
    fit, used = nbiv.estimate(study, "rm", **QUICK), frame[study.setup.informative]
    # For a binary instrument the one weight is the reciprocal of its effect on the treatment.
    step = used.groupby(["x_class", "z"])["d"].mean().unstack().diff(axis=1)[1].mean()
    assert fit.instrument_weights().item() == pytest.approx(1 / step, rel=0.35)
    with pytest.raises(InputError, match="0 rows in the strata where the instrument varies"):
        fit.by_group("late")


def test_a_dichotomized_study_counts_its_own_idle_strata():
    study = nbiv.Study(drawn(designs.Sites(600, 150)), "y", "d", "z", "x_site", "x_site")
    cut = study.dichotomized(0.5)
    varies = pd.Series(cut.z[:, 0]).groupby(study.frame["x_site"]).transform("nunique") > 1
    assert study.setup.informative.all()
    assert np.array_equal(cut.setup.informative, varies)


def test_the_cluster_may_be_a_covariate_or_the_instrument_and_is_then_a_category():
    frame = drawn(designs.Sites(800, 40)).assign(copy=lambda f: f["x_site"])
    same, copied = (
        nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "x_site", **options), **QUICK)
        for options in ({"cluster": "x_site"}, {"cluster": "copy", "categorical": "x_site"})
    )
    assert (same.estimate, same.se) == (copied.estimate, copied.se)

    study = nbiv.Study(drawn(designs.Judges(1200, 12)), "y", "d", "z_judge", cluster="z_judge")
    fit = nbiv.estimate(study, **QUICK)
    assert abs(fit.estimate - 1) < 3 * fit.se < 1
    assert "learned from other rows of its own cluster" in " ".join(fit.summary().split())
    by_judge = nbiv.Split(study.clusters % 2, study.clusters // 2 % 2)
    with pytest.raises(InputError, match="holds out whole levels of the instrument"):
        nbiv.estimate(study, splits=[by_judge])
    with pytest.raises(InputError, match="as outcome and as cluster"):
        nbiv.Study(frame, "y", "d", "z", cluster="y")


@pytest.mark.parametrize("design", [designs.Hearings(1500, 25), designs.TogetherBySite(1500, 25)])
def test_what_is_learned_of_a_level_owes_nothing_to_the_held_out_fold(design):
    study = design.study(np.random.default_rng(0))
    rows = np.arange(study.n) // 25
    split, held_out = nbiv.Split(rows % 2, rows // 2 % 2), rows % 2 == 0
    changed = study.frame.assign(d=study.d != held_out, y=np.where(held_out, 1 - study.y, study.y))
    other = nbiv.Study(changed, "y", "d", study.instrument, study.covariates, study.categorical)
    before, after = (
        nbiv.estimate(each, learners="glm", splits=[split], recenter=True).nuisances
        for each in (study, other)
    )
    pd.testing.assert_frame_equal(before[held_out], after[held_out])
    assert not np.allclose(before["propensity"], after["propensity"])


def test_large_strata_get_effects_of_their_own():
    study = designs.TogetherBySite(10_000, 25).study(np.random.default_rng(0))
    fits = nbiv.estimate(study, ["rm", "2sls"], "glm", folds=3, repeats=1)
    sites = pd.DataFrame({"x1": 0.0, "x_site": range(25)})
    assert np.corrcoef(fits["rm"].effect(sites), range(25))[0, 1] > 0.8
    assert abs(fits["rm"].estimate - 1) < abs(fits["2sls"].estimate - 1) / 2


def test_every_analysis_takes_judges_and_strata(tmp_path):
    study = designs.Judges(1500, 60, 30).study(np.random.default_rng(0))
    result = nbiv.compare(study, **QUICK)
    assert {"ujive", "rm"} <= set(result.table.index)
    fit = pickle.loads(pickle.dumps(result.fits["rm"]))
    test = fit.overidentification()
    assert test.df == 29  # 60 judges, less 30 courts and the effect
    assert 0.001 < test.p_value < 0.999
    # Weights on the steps from judge to judge turn a function of the judge into its mean with g.
    steps, g = np.random.default_rng(1).normal(size=60), fit.record.moments.weight[0]
    heights = steps.cumsum()[study.frame["z_judge"]]
    assert fit.instrument_weights() @ steps[1:] == pytest.approx(np.mean(g * heights))
    assert nbiv.benchmark(study, **QUICK).estimates.loc["stack", "estimate"] == fit.estimate
    write_report(result, tmp_path / "page.html")
    # In the code, since a fit that is not recentred may have these words in a warning.
    assert "recenter=True" in (tmp_path / "page.html").read_text("utf-8").split("<pre>")[1]


def test_a_projections_interval_does_not_depend_on_how_a_column_is_coded():
    frame = drawn(designs.Assigned(1200, 60)).assign(a=lambda f: f["village"] < 6)
    frame["b"] = ~frame["a"]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["x1", "a"], cluster="village"), **QUICK)
    a, b = (fit.projection(name) for name in "ab")
    assert a.table["p_value"].iloc[1] == pytest.approx(b.table["p_value"].iloc[1])
    assert a.table["se"].iloc[1] == pytest.approx(b.table["se"].iloc[1])


@pytest.mark.parametrize(
    "instrument",
    [
        lambda f: f["age"] >= 65,
        lambda f: (f["age"] - 65) ** 2,
        lambda f: (f["age"] > 60) & (f["income"] < 0),
        lambda f: f["age"] > 55 + f["site"] % 20,
    ],
    ids=["cut", "square", "corner", "cut by site"],
)
def test_an_instrument_that_the_covariates_determine_is_left_to_the_line(instrument):
    rng = np.random.default_rng(0)
    income, u = rng.normal(size=(2, 2000))
    frame = pd.DataFrame({"age": rng.uniform(45, 85, 2000), "income": income})
    frame["site"] = np.arange(2000) % 30
    z = instrument(frame).astype(float)
    frame = frame.assign(z=z, d=(z - z.mean()) / z.std() + u > 0, y=u)

    def study(table):
        return nbiv.Study(table, "y", "d", "z", ["age", "income", "site"], "site")

    with pytest.raises(InputError, match="determine the instrument 'z', though not linearly"):
        nbiv.estimate(study(frame), recenter=False)
    # The linear estimators assume a form, as a fuzzy discontinuity design does.
    fit, linear = nbiv.estimate(study(frame), ["rm", "2sls"]).values()
    assert (fit.ci, fit.warnings) == (linear.ci, linear.warnings)
    assert "all but determine" in fit.warnings[0]
    noisy = frame.assign(z=z + z.std() * rng.normal(size=2000))
    assert not nbiv.estimate(study(noisy), "2sls").warnings


def test_a_determined_column_is_found_beside_a_free_one_and_among_many_levels():
    rng = np.random.default_rng(0)
    age, (u, noise) = rng.integers(50, 80, 2000), rng.normal(size=(2, 2000))
    frame = pd.DataFrame({"age": age, "year": age, "old": age >= 65, "noise": noise, "y": u})
    frame["d"] = 2 * frame["old"] - 1 + u > 0
    mixed = nbiv.Study(frame, "y", "d", ["noise", "old"], "age")
    assert any("strongest column's" in each for each in nbiv.estimate(mixed, **QUICK).warnings)
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "year", "age", "year"), **QUICK)
    assert "though not linearly" in fit.record.fits.unlearned


def test_a_small_remainder_that_moves_the_treatment_is_not_refused():
    x, e, u = np.random.default_rng(0).normal(size=(3, 2000))
    frame = pd.DataFrame({"x": x, "z": 8 * x**2 + 1.5 * e, "d": e + u > 0})
    study = nbiv.Study(frame.assign(y=frame["d"] + u), "y", "d", "z", "x")
    fit = nbiv.estimate(study, "rm", folds=3, repeats=1)
    assert abs(fit.estimate - 1) < 3 * fit.se
    assert any("all but determine" in each for each in fit.warnings)
