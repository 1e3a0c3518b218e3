"""What the estimators must equal, in closed form or under a change of the data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_info, threadpool_limits

import nbiv
from nbiv.analyses import plan
from nbiv.crossfit import regressions
from nbiv.estimators.methods import BASELINES, METHODS
from nbiv.inference import first_stage
from nbiv.simulation import design

FITTED = [method for method in METHODS if method not in BASELINES]


def test_with_a_binary_instrument_every_method_tends_to_the_stratified_wald_estimate():
    def gaps(n):
        rng = np.random.default_rng(0)
        a, b, u = rng.binomial(1, 0.5, n), rng.binomial(1, 0.4, n), rng.normal(size=n)
        z = rng.binomial(1, 0.3 + 0.3 * a)
        d = rng.binomial(1, expit(z * (2 + 2 * a * b + a) - 1 + u))
        frame = pd.DataFrame(
            {"z": z, "d": d, "y": d * (1 + 2 * a * b + a) + u + b + rng.normal(size=n)}
        )
        frame["cell"] = 2 * a + b
        means = frame.groupby(["z", "cell"]).mean()
        change = means.loc[1] - means.loc[0]
        wald = (change["y"] / change["d"])[frame["cell"]].mean()
        study = nbiv.Study(frame, "y", "d", "z", ["cell"], categorical=["cell"])
        fits = nbiv.estimate(study, [*FITTED, "2sls"], "glm-interaction", folds=2, repeats=1)
        return pd.Series({method: abs(fit.estimate - wald) for method, fit in fits.items()})

    small, large = gaps(2_000), gaps(40_000)
    assert large[FITTED].max() < 0.005  # a fifth of the standard error
    assert large[FITTED].mean() < small[FITTED].mean() / 3
    assert large["2sls"] > 0.1


def test_nonparametric_matches_a_plain_implementation(golden_frame, study_of):
    frame = golden_frame.assign(y=golden_frame["y"] + golden_frame["x4"])
    x, zx = frame[["x1", "x2", "x3", "x4"]], frame[["z", "x1", "x2", "x3", "x4"]]
    y, d, psi = frame["y"], frame["d"], np.empty(800)
    for fold in range(5):
        train = frame["fold"] != fold

        def fit(table, target, train=train):
            return LinearRegression().fit(table[train], target[train]).predict(table)

        xi = fit(zx, d) - fit(x, d)
        a = xi * (y - fit(x, y)) + (fit(zx, y) - fit(x, y)) * (d - fit(zx, d))
        b = (d - fit(x, d)) ** 2 - (d - fit(zx, d)) ** 2
        delta = fit(x, a) / fit(x, b)
        psi[~train] = ((a - delta * b) / fit(x, b) + delta)[~train]
    found = nbiv.estimate(
        study_of(frame),
        "nonparametric",
        LinearRegression(),
        splits=[nbiv.Split(frame["fold"])],
        recenter=False,
    )
    assert found.scores[0] == pytest.approx(psi)


def test_fixed_estimates_the_wald_ratio_of_its_own_weight():
    # The instrument is invalid, so different weights have different estimands.
    rng = np.random.default_rng(0)
    z = rng.integers(0, 3, 40_000)
    d = rng.binomial(1, np.array([0.1, 0.5, 0.9])[z])
    frame = pd.DataFrame(
        {"z": z, "d": d, "y": d + 0.4 * (z == 1) + rng.normal(size=len(z)), "top": z == 2}
    )
    study = nbiv.Study(frame, "y", "d", "z")
    for gamma, values in ((None, z), ("top", z == 2), (lambda f: f["z"] > 0, z > 0)):
        fit = nbiv.estimate(study, "fixed", "glm", repeats=1, gamma=gamma)
        ratio = np.cov(values, frame["y"])[0, 1] / np.cov(values, d)[0, 1]
        assert fit.estimate == pytest.approx(ratio, abs=0.003)


@pytest.mark.parametrize("name", ["homoskedastic", "interaction"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-7 / 3, 0), (1800, 32_000)])
def test_the_outcomes_units_rescale_the_result_and_nothing_else(study_of, name, scale, shift):
    frame = design(name).sample(400, seed=0)
    methods = ["rm", "adjusted"]
    before, after = (
        nbiv.estimate(study_of(frame.assign(y=y)), methods, folds=2, repeats=1)
        for y in (frame["y"], frame["y"] * scale + shift)
    )
    for method in methods:
        old, new = before[method], after[method]
        assert new.scores / scale == pytest.approx(old.scores, abs=1e-6)
        assert (new.se / scale, new.p_value) == pytest.approx((old.se, old.p_value))
        assert new.warnings == old.warnings
    weights = [fits["rm"].stack_weights["weight"].to_numpy() for fits in (before, after)]
    assert weights[1] == pytest.approx(weights[0], abs=1e-5)


def test_a_held_out_folds_outcomes_do_not_reach_its_nuisances(golden_frame, study_of):
    frame = golden_frame.assign(
        y=golden_frame["y"] + golden_frame["x4"], fold=golden_frame["fold"] % 3
    )
    held_out = (frame["fold"] == 1).to_numpy()
    changed = frame.assign(
        y=np.where(held_out, 50 * frame["z"], frame["y"]), d=frame["d"] ^ held_out
    )
    splits = [nbiv.Split(frame["fold"], frame["half"])]
    before, after = (nbiv.estimate(study_of(f), FITTED, splits=splits) for f in (frame, changed))
    for method in FITTED:
        old, new = before[method].nuisances, after[method].nuisances
        pd.testing.assert_frame_equal(new[held_out], old[held_out], check_exact=True)
        assert not np.allclose(new["outcome_mean"], old["outcome_mean"])


def test_nothing_is_changed_in_place_or_computed_twice(golden_frame, study_of, monkeypatch):
    def frozen(*args):
        results = cross_fit(*args)
        for array in (a for result in results.values() for a in result.values.values()):
            array.flags.writeable = False
        return results

    def counted(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: calls.append(name) or function(*a))

    study, cross_fit, calls = study_of(golden_frame), plan.cross_fit, []
    for array in (study.y, study.d, study.w, study.z, study.x):
        array.flags.writeable = False
    monkeypatch.setattr(plan, "cross_fit", frozen)
    counted(first_stage.LinearStage, "_wald")
    fits = nbiv.estimate(study, list(METHODS), "glm", repeats=1, recenter=True)
    fits["rm"].summary()
    fits["rm"].to_dict()
    assert calls == ["_wald"]
    nbiv.counterfactual(study, "glm", repeats=1).summary()


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.slow
def test_workers_change_nothing(golden_frame, study_of, monkeypatch, threads):
    if threads:
        monkeypatch.setattr("nbiv.crossfit.dispatch.THREADED_CELLS", 0)
        monkeypatch.delattr("nbiv.dispatch._serve")
    study = study_of(golden_frame)
    # Each has a study of its own, so that neither finds what the other has prepared.
    one, two = (nbiv.estimate(study_of(golden_frame), folds=2, repeats=2, n_jobs=k) for k in (1, 2))
    assert np.array_equal(one.scores, two.scores)
    assert one.stack_weights.equals(two.stack_weights)
    assert np.array_equal(one.effect(golden_frame), two.effect(golden_frame))
    assert nbiv.estimate(study, folds=2, repeats=2, seed=1).estimate != one.estimate


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_no_pool_runs_inside_another(golden_frame, study_of, n_jobs):
    class Watchful(RandomForestRegressor):
        def fit(self, X, y, sample_weight=None):
            if self.n_jobs != 1 or any(pool["num_threads"] > 1 for pool in threadpool_info()):
                raise RuntimeError("threads")
            return super().fit(X, y, sample_weight)

    learners = {"default": "glm", "outcome_mean": ["mean", Watchful(2, n_jobs=-1)]}
    with threadpool_limits(2):
        fit = nbiv.estimate(
            study_of(golden_frame), learners=learners, folds=2, repeats=1, n_jobs=n_jobs
        )
    assert fit.stack_weights.query("learner == 'Watchful'")["cv_risk"].notna().sum() == 4


def test_methods_share_fits_and_get_the_results_they_get_alone(golden_frame, study_of, monkeypatch):
    study, calls = study_of(golden_frame), []
    fit_stack = regressions.fit_stack
    monkeypatch.setattr(regressions, "fit_stack", lambda *a: calls.append(1) or fit_stack(*a))
    nbiv.estimate(study, ["rm", "ds"], "glm", repeats=1)
    assert len(calls) == 70  # 50 for rm alone

    options = {"learners": ["glm", "forest"], "folds": 2, "repeats": 1}
    together = nbiv.estimate(study, list(METHODS), **options)
    for method in METHODS:
        assert np.array_equal(
            together[method].scores, nbiv.estimate(study, method, **options).scores
        )


def test_weights_act_as_copies_of_rows(golden_frame, study_of):
    frame = golden_frame.assign(w=1 + np.arange(800) % 3, person=np.arange(800))
    copies = frame.loc[frame.index.repeat(frame["w"])]
    # `fixed` uses random inner folds, as recentring does.
    # `ujive` leaves out a row, or else a set of clusters.
    methods = [method for method in METHODS if method not in ("fixed", "ujive")]

    def run(table, **options):
        splits = [nbiv.Split(table["fold"], table["half"])]
        return nbiv.estimate(
            study_of(table, **options), methods, "glm", splits=splits, recenter=False
        )

    weighted, copied = run(frame, weights="w", cluster="person"), run(copies, cluster="person")
    for method in methods:
        a, b = weighted[method], copied[method]
        assert (a.estimate, a.se) == pytest.approx((b.estimate, b.se), rel=1e-4), method
    for a, b in [(weighted[method], copied[method]) for method in ("rm", "scf-ds")]:
        # The degrees of freedom take copies to be independent, so the ends differ a little.
        assert a.robust_set().intervals[0] == pytest.approx(b.robust_set().intervals[0], abs=1e-3)
        ours, theirs = (fit.projection("x4").table[["estimate", "se"]] for fit in (a, b))
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-4)


def test_scaling_the_weights_changes_nothing(golden_frame, study_of):
    def run(factor):
        study = study_of(golden_frame.assign(w=golden_frame["w"] * factor), weights="w")
        fits = nbiv.estimate(study, list(METHODS), folds=2, repeats=1)
        rm = fits["rm"]
        checks = [
            *rm.robust_set().intervals[0],
            rm.overidentification().statistic,
            *rm.by_group("x1").table["se"],
        ]
        return [value for fit in fits.values() for value in (fit.estimate, fit.se)] + checks

    # XGBoost is single precision, and an estimate may lie near 0. The SEs are about 0.1.
    assert run(1234.5) == pytest.approx(run(1), rel=1e-6, abs=1e-7)


def test_clusters_stay_whole_in_outer_and_inner_splits(golden_frame, study_of, monkeypatch):
    # x4 names the cluster, so that it can be read back from any task.
    frame = golden_frame.assign(village=np.arange(800) % 50, x4=np.arange(800) % 50 / 7)
    tasks, fit_stack = [], regressions.fit_stack
    monkeypatch.setattr(regressions, "fit_stack", lambda t, *a: tasks.append(t) or fit_stack(t, *a))
    nbiv.estimate(study_of(frame, cluster="village"), ["rm", "scf-rm"], "glm", repeats=1)
    assert len(tasks) == 75
    for task in tasks:
        labels = pd.DataFrame({"fold": task.folds, "group": task.groups})
        villages = labels.groupby(task.features.values[:, -1])
        assert villages.size().eq(16).all()
        assert villages.nunique().eq(1).all(axis=None)
