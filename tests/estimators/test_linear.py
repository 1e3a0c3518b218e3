"""2SLS, UJIVE and the first stage with strata, judges and clusters, against plain versions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from scipy.stats import ttest_1samp

import nbiv


def cases(n=900, judges=30, dates=45, seed=0):
    rng = np.random.default_rng(seed)
    judge, date = rng.integers(judges, size=n), rng.integers(dates, size=n)
    x, u, e = rng.normal(size=(3, n))
    level = rng.normal(size=dates)[date]
    d = (0.6 * rng.normal(size=judges)[judge] + 0.3 * level + u > 0) * 1
    columns = {"y": d + level + x + u + e, "d": d, "judge": judge, "date": date, "x": x}
    return pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2, n), ward=np.arange(n) % 60)


def study(frame, **options):
    return nbiv.Study(frame, "y", "d", "judge", ["x", "date"], ["judge", "date"], **options)


def dummies(column):
    return pd.get_dummies(column, prefix=column.name, drop_first=True, dtype=float)


def designs(frame):
    x = sm.add_constant(dummies(frame["date"]).assign(x=frame["x"]))
    return x, dummies(frame["judge"])


def test_2sls_and_the_first_stage_absorb_strata_and_judges():
    frame = cases()
    fit, (x, z) = nbiv.estimate(study(frame, weights="w"), "2sls"), designs(frame)
    expected = IV2SLS(frame["y"], x, frame["d"], z, weights=frame["w"]).fit()
    assert fit.estimate == pytest.approx(expected.params["d"])

    short, full = (sm.WLS(frame["d"], each, frame["w"]).fit() for each in (x, x.join(z)))
    assert (fit.first_stage.f_classical, fit.first_stage.df) == pytest.approx(
        full.compare_f_test(short)[::2]
    )
    # HC2, in the covariates' leverage.
    root = np.sqrt(frame["w"])
    leverage = sm.OLS(frame["d"], x.mul(root, axis=0)).fit().get_influence().hat_matrix_diag
    fitted = frame["w"] * (short.resid - full.resid)
    variance = np.sum((fitted * expected.resids) ** 2 / (1 - leverage))
    assert fit.se == pytest.approx(np.sqrt(variance) / (fitted @ frame["d"]), rel=1e-4)


@pytest.mark.parametrize("cluster", [None, "ward"])
def test_the_robust_f_of_many_judges_is_that_of_their_dummies(cluster):
    frame = cases().join(dummies(cases()["judge"]))
    names = list(frame.filter(like="judge_"))
    coded, expanded = (
        nbiv.estimate(nbiv.Study(frame, "y", "d", z, "x", "judge", cluster=cluster), "2sls")
        for z in ("judge", names)
    )
    assert coded.study.setup.z.factors
    assert coded.first_stage.f == pytest.approx(expanded.first_stage.f)
    assert coded.se == pytest.approx(expanded.se)


@pytest.mark.parametrize("binary", [False, True])
def test_ujive_leaves_each_row_out_of_both_regressions(binary):
    frame = cases(n=260, judges=22, dates=21)
    frame["y"] = (frame["y"] > 0.5) * 1 if binary else frame["y"]
    x, z = (each.to_numpy() for each in designs(frame))
    y, d, w = (frame[name].to_numpy(float) for name in "ydw")

    def left_out(design, row):
        root = np.sqrt(w * (np.arange(len(d)) != row))
        return design[row] @ np.linalg.lstsq(design * root[:, None], d * root)[0]

    g = w * [left_out(np.c_[x, z], row) - left_out(x, row) for row in range(len(d))]
    if not binary:
        y, d = y - np.average(y, weights=w), d - np.average(d, weights=w)
    assert nbiv.estimate(study(frame, weights="w"), "ujive").estimate == pytest.approx(
        g @ y / (g @ d)
    )


def test_ujive_ignores_the_outcomes_zero_and_clusters_of_one_row():
    frame = cases().assign(own=np.arange(900))
    plain = nbiv.estimate(study(frame), "ujive")
    moved = nbiv.estimate(study(frame.assign(y=frame["y"] + 30_000)), "ujive")
    assert (moved.estimate, moved.se) == pytest.approx((plain.estimate, plain.se))
    clustered = nbiv.estimate(study(frame, cluster="own"), "ujive")
    assert clustered.estimate == pytest.approx(plain.estimate)
    assert clustered.se == pytest.approx(plain.se, rel=0.01)


@pytest.mark.parametrize("strata", ["date", "half-ward"])
def test_a_clusters_own_treatments_stay_out_of_its_jackknifed_instrument(strata):
    frame = cases()
    frame["date"] = frame["date"] if strata == "date" else np.arange(900) % 120
    own = (frame["ward"] == 7).to_numpy()
    before, after = (
        nbiv.estimate(study(each, cluster="ward"), "ujive").record.moments.weight[0, own]
        for each in (frame, frame.assign(d=frame["d"] ^ own))
    )
    assert after / after[0] == pytest.approx(before / before[0], abs=1e-6)
    if strata == "half-ward":
        assert pd.Series(after).groupby(frame["date"][own].to_numpy()).sum().abs().max() < 1e-8


@pytest.mark.parametrize("cluster", [None, "ward"])
def test_the_strata_levels_of_the_outcome_do_not_inflate_ujives_se(cluster):
    rng, pair = np.random.default_rng(0), np.arange(1200) // 2
    z, u = rng.normal(size=(2, 1200))
    frame = pd.DataFrame({"y": u + 10 * rng.normal(size=600)[pair], "d": z + u > 0, "z": z})
    frame = frame.assign(pair=pair, ward=pair % 60)
    pairs = nbiv.Study(frame, "y", "d", "z", "pair", "pair", cluster=cluster)
    fits = nbiv.estimate(pairs, ["ujive", "2sls"])
    assert fits["ujive"].se == pytest.approx(fits["2sls"].se, rel=0.1)


def test_clustered_ujive_ignores_the_order_of_the_rows():
    frames = cases(), cases().sample(frac=1, random_state=0)
    a, b = (nbiv.estimate(study(each, cluster="ward"), "ujive") for each in frames)
    assert (a.estimate, a.se) == pytest.approx((b.estimate, b.se))


def test_a_judge_with_one_case_is_counted():
    frame = cases()
    frame.loc[0, "judge"] = 99
    fit = nbiv.estimate(study(frame), "ujive")
    assert "1 rows cannot be predicted from the others" in fit.summary()


def test_matched_pairs_of_clusters_get_the_paired_t_interval():
    rng = np.random.default_rng(0)
    village = np.arange(1200) // 20
    y = village % 2 + rng.normal(size=60)[village] + rng.normal(size=1200)
    frame = pd.DataFrame({"y": y, "d": village % 2, "village": village, "pair": village // 2})
    trial = nbiv.Study(frame.assign(z=frame["d"]), "y", "d", "z", "pair", "pair", cluster="village")
    means = frame.groupby("village")["y"].mean().to_numpy()
    expected = ttest_1samp(means[1::2] - means[::2], 0).confidence_interval()
    assert nbiv.estimate(trial, "2sls").ci == pytest.approx(expected, abs=0.01)


def test_judges_as_clusters_have_no_robust_f_and_no_test():
    fit = nbiv.estimate(nbiv.Study(cases(), "y", "d", "judge", cluster="judge"), "ujive")
    assert np.isnan(fit.first_stage.f)
    assert fit.overidentification().df == 0


def test_many_instruments_are_judged_by_the_held_out_f():
    rng = np.random.default_rng(0)
    judge, u = rng.integers(400, size=4000), rng.normal(size=4000)

    def fits(spread):
        d = (spread * rng.normal(size=400)[judge] + u > 0) * 1
        frame = pd.DataFrame({"y": d + u, "d": d, "judge": judge})
        return nbiv.estimate(nbiv.Study(frame, "y", "d", "judge", (), "judge"), ["ujive", "2sls"])

    strong, idle = fits(0.5), fits(0)
    assert strong["ujive"].first_stage.f_classical < 10
    assert not strong["ujive"].warnings
    assert "Use 'rm'" in strong["2sls"].warnings[0]
    assert "its F is" in idle["ujive"].warnings[0]


@pytest.mark.slow
def test_sargans_test_keeps_its_level_with_unequal_variances_and_finds_a_direct_effect():
    def p_value(seed, direct):
        frame = cases(n=1200, judges=40, dates=25, seed=seed)
        rng = np.random.default_rng(seed + 1000)
        frame["y"] += 6 * (frame["judge"] < 4) * rng.normal(size=1200) + direct * (
            frame["judge"] % 2
        )
        test = nbiv.estimate(study(frame), "ujive").overidentification()
        assert test.df == 38
        return test.p_value

    null = np.array([p_value(seed, 0) for seed in range(100)])
    assert np.mean(null < 0.05) <= 0.1
    assert 0.35 < np.mean(null < 0.5) < 0.65
    assert p_value(0, 2) < 0.001


@pytest.mark.parametrize("cluster", [None, "office"])
def test_ujive_depends_on_neither_the_order_of_rows_nor_the_folds(monkeypatch, cluster):
    # These make a small study take the paths of a large one: random projections, and sets.
    monkeypatch.setattr("nbiv.least_squares.MOST_EXACT", 10)
    monkeypatch.setattr("nbiv.inference.jackknife.MOST_ROWS", 10)
    rng = np.random.default_rng(0)
    office, year, judge = rng.integers([[60], [30], [40]], size=(3, 1500))
    u = rng.normal(size=1500)
    d = rng.normal(size=40)[judge] + u > 0
    frame = pd.DataFrame({"y": d + u, "d": d, "judge": judge, "office": office, "year": year})
    roles = "y", "d", "judge", ["office", "year"], ["judge", "office", "year"]
    first, second = (
        nbiv.estimate(nbiv.Study(rows, *roles, cluster=cluster), "ujive", folds=folds)
        for rows, folds in ((frame, 5), (frame.sample(frac=1, random_state=0), 20))
    )
    assert (second.estimate, second.se) == pytest.approx((first.estimate, first.se), rel=1e-5)
    assert second.robust_set().intervals[0] == pytest.approx(first.robust_set().intervals[0], 1e-5)
