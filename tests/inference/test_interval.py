"""The one interval: it holds at any strength, agrees with its p-value, and is worded everywhere."""

import json

import numpy as np
import pytest

import nbiv
from nbiv.inference.estimates import Estimate, RobustSet
from nbiv.inference.jackknife import pair_covariance
from nbiv.inference.robust import combined
from nbiv.text import pieces
from reproduce.trust.field import designs, leaks, scarce

pytestmark = pytest.mark.usefixtures("few_screenings")
QUICK = {"learners": "glm", "folds": 2, "repeats": 1, "n_jobs": 1}
INF = np.inf


def drawn(design, cluster=None, seed=0):
    return design.study(np.random.default_rng(seed), cluster)


@pytest.mark.parametrize(
    ("design", "cluster", "method"),
    [
        (scarce.Weak(400, 4), None, "rm"),
        (scarce.Weak(600, 2.5, 40), None, "ujive"),
        (scarce.Weak(400, 4), None, "ujive"),
        (scarce.TwoLevels(900, 30), "group", "2sls"),
        (scarce.TwoClasses(900, 40), "x_school", "rm"),
        (designs.Assigned(360, 12), "village", "rm"),
        (leaks.Areas(1000, 40), None, "2sls"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_covers(design, cluster, method):
    fits = (nbiv.estimate(drawn(design, cluster, seed), method, **QUICK) for seed in range(80))
    assert np.mean([1 in fit.robust_set() for fit in fits]) >= 0.88


@pytest.mark.parametrize("method", ["rm", "2sls", "ujive", "ds"])
@pytest.mark.parametrize("design", [scarce.Weak(400, 8, 2), scarce.TwoClasses(600, 30)], ids=str)
def test_zero_is_at_an_end_of_the_interval_whose_level_is_one_less_the_p_value(design, method):
    cluster = "x_school" if design.categorical else None
    fit = nbiv.estimate(drawn(design, cluster), method, **QUICK | {"repeats": 3})
    assert fit.ci == fit.robust_set().ends
    assert 0 in fit.robust_set(1 - 0.99 * fit.p_value)
    assert 0 not in fit.robust_set(1 - 1.01 * fit.p_value)


def test_pairs_are_summed_as_by_a_double_loop():
    study = drawn(scarce.Weak(60, 8, 5))
    record = nbiv.estimate(study, "ujive").record
    parts, x = record.moments, np.c_[np.ones(60), study.x]
    z = study.z - x @ np.linalg.lstsq(x, study.z)[0]
    hat, g, r = z @ np.linalg.pinv(z), parts.weight[0], parts.treatment[0]
    e, v = parts.outcome[0] - r * (g @ parts.outcome[0]) / (g @ r), r - g * (g @ r) / (g @ g)
    scale = (g @ hat @ r) / (r @ hat @ r) / (g @ r)
    sums = [
        [a * v @ (hat**2 - np.diag(np.diag(hat)) ** 2) @ (b * v) for a in (e, v)] for b in (e, v)
    ]
    assert pair_covariance(record.ground.stage, parts) == pytest.approx(
        scale**2 * np.array(sums), rel=0.02
    )


@pytest.mark.parametrize(
    ("found", "limit", "words"),
    [
        ([(1, 2)], INF, "1.0 to 2.0"),
        ([(-INF, INF)], 1, "unbounded"),
        ([(-INF, -2), (3, INF)], INF, "two pieces: up to -2.0, or from 3.0"),
        ([(-INF, -2), (0.3, INF)], 1, "unbounded, from 0.30"),
        ([(-INF, 0.3), (2, INF)], 1, "unbounded, up to 0.3"),
        ([(2, 3)], 1, "2.0 to 3.0"),
        ([(-INF, 0.012), (0.034, INF)], INF, "two pieces: up to 0.012, or from 0.034"),
    ],
)
def test_the_words_for_each_shape(found, limit, words):
    assert pieces(RobustSet.of(found, 0.95, limit), se=1.0) == words


def test_a_sum_of_wald_intervals_is_walds():
    parts, correlation = (
        [Estimate.wald(1, 3, 0.95), Estimate.wald(5, 2, 0.95)],
        np.eye(2) * 0.5 + 0.5,
    )
    expected = Estimate.wald(9, np.sqrt(9 + 16 - 2 * 0.5 * 3 * 4), 0.95).ci
    assert combined(parts, np.array([-1.0, 2.0]), correlation) == pytest.approx(expected)


def test_an_idle_instrument_is_unbounded_in_every_result(tmp_path):
    frame = drawn(designs.Together(600)).frame
    frame = frame.assign(z=frame["z"].to_numpy()[::-1], old=frame["x2"] > 0)
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "old"])
    options = QUICK | {"level": 0.999}
    fit, arms = nbiv.estimate(study, **options), nbiv.counterfactual(study, **options)
    results = [
        fit.by_group("old"),
        fit.projection("x1"),
        fit.heterogeneity(),
        arms,
        fit.curve("x1"),
    ]
    results += [fit.sensitivity(rms=0.1), nbiv.falsify(study, "x3", **options)]
    for result in (fit, nbiv.compare(study, **options), nbiv.benchmark(study, **options), *results):
        assert "unbounded" in result.summary() or "two pieces" in result.summary()
        assert "inf" not in result.summary().replace("-", " ").split()
        json.dumps(result.to_dict(), allow_nan=False)
    assert not results[0].to_dict()["rows"][results[0].table.index[0]]["robust_set"]["bounded"]
    assert np.isinf(arms.to_frame()[["low", "high"]]).all(axis=None)
    assert arms.band(0)[["low", "high"]].drop_duplicates().to_numpy().tolist() == [[0, 1]]
    nbiv.report.write_report(fit, tmp_path / "page.html", further=results)
    assert "too weak for the data to determine" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_groups_and_arms_cover_with_a_weak_instrument():
    covered = []
    for seed in range(60):
        frame = drawn(designs.Score(600, 12), seed=seed).frame
        study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2", "x3"])
        groups = nbiv.estimate(study, **QUICK).by_group("x2").rows
        found = [*groups, nbiv.counterfactual(study, **QUICK).difference()]
        covered.append([1 in each.robust_set for each in found])
    assert np.mean(covered, axis=0).min() >= 0.88
