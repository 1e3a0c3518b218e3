"""Small seeded versions of `python -m reproduce coverage` and `inference`, mostly on GLMs.

Each bound is about three Monte Carlo errors from the nominal rate. Errors in standard-error units
catch an SE that is wrong by a third, which coverage alone would not at this size.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import nbiv
from nbiv.simulation import design
from reproduce.trust.designs import Genetic, Villages
from reproduce.trust.field.designs import Together, Variants
from reproduce.trust.field.leaks import Leniency

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("few_screenings")]

REPS = 100
QUICK = {"learners": "glm", "folds": 2, "repeats": 1}


def errors(results, truth):
    return np.array([(result.estimate - truth) / result.se for result in results])


def assert_standard_normal(z):
    assert np.mean(np.abs(z) < 1.96) >= 0.88
    assert 0.75 < np.sqrt(np.mean(z**2)) < 1.25


@pytest.mark.parametrize(
    ("name", "methods"),
    [("no-interaction", ["rm", "fixed"]), ("categorical", ["rm"])],
)
def test_intervals_cover(name, methods):
    source = design(name)
    fits = [nbiv.estimate(source.study(2000, i), methods, seed=i, **QUICK) for i in range(REPS)]
    for method in methods:
        assert_standard_normal(errors([fit[method] for fit in fits], source.truth))


@pytest.mark.parametrize("source", [Together(800), Leniency(800, 10)], ids=str)
def test_intervals_cover_with_the_default_learners(source):
    studies = (source.study(np.random.default_rng(i)) for i in range(REPS))
    fits = [nbiv.estimate(s, ["rm"], folds=2, repeats=1, n_jobs=1) for s in studies]
    assert_standard_normal(errors([fit["rm"] for fit in fits], source.truth))


def test_a_moderate_instrument_does_not_bring_back_the_weighting_of_2sls():
    source = Together(1000, 5, 0.3)  # F is about 30
    studies = (source.study(np.random.default_rng(i)) for i in range(40))
    fits = [nbiv.estimate(study, ["rm", "2sls"], repeats=1, n_jobs=1) for study in studies]
    own, linear = (np.median(errors([f[m] for f in fits], source.truth)) for m in ("rm", "2sls"))
    assert abs(own) < 0.7 < 1 < linear


def test_the_interval_allows_for_the_weighting_that_a_weak_instrument_leaves():
    source = Together(1000, 5, 0.18, 0.85)  # F is about 15
    studies = (source.study(np.random.default_rng(i)) for i in range(60))
    tests = [nbiv.estimate(study, repeats=1, n_jobs=1).record.test for study in studies]
    whole, without = (
        np.mean([source.truth in each.confidence_set(0.95) for each in found])
        for found in (tests, [replace(each, gap=0.0) for each in tests])
    )
    assert without + 0.05 < whole >= 0.86


def test_a_tail_of_a_counterfactual_distribution_allows_for_clusters():
    covered, village = [], np.arange(1500) // 50
    for seed in range(60):
        rng = np.random.default_rng(seed)
        z, u, noise = rng.normal(size=(3, 1500))
        d = 2 * z + u > 0
        # Villages hold 90% of the outcome's variance, so its top 2% is one village or none.
        y = d + 0.9**0.5 * rng.normal(size=30)[village] + 0.05**0.5 * (u + noise)
        frame = pd.DataFrame({"y": y, "d": d, "z": z, "village": village})
        result = nbiv.counterfactual(nbiv.Study(frame, "y", "d", "z", cluster="village"), **QUICK)
        share, quantile = result.cdf(0, norm.ppf(0.98)).ci, result.quantile(0, 0.98).ci
        covered.append((share[0] <= 0.98 <= share[1], quantile[0] <= norm.ppf(0.98) <= quantile[1]))
    assert np.mean(covered, axis=0).min() >= 0.88


def test_counterfactual_intervals_and_bands_cover():
    source = design("additive")
    results = [nbiv.counterfactual(source.study(2000, i), seed=i, **QUICK) for i in range(REPS)]
    assert_standard_normal(errors([r.mean(1) for r in results], source.mean(1)))
    assert_standard_normal(errors([r.quantile(0, 0.5) for r in results], source.quantile(0, 0.5)))
    grid = np.linspace(-4, 5, 200)
    curve = [source.cdf(1, y) for y in grid]
    bands = [r.band(1).assign(truth=lambda b: np.interp(b["y"], grid, curve)) for r in results[:50]]
    assert np.mean([band.eval("low <= truth <= high").all() for band in bands]) >= 0.85


@pytest.mark.parametrize("strength", [0, 3])
def test_the_robust_set_covers_with_a_weak_instrument(strength):
    source = Genetic(strength)
    sets = [nbiv.estimate(source.study(1282, i), seed=i, **QUICK).robust_set() for i in range(REPS)]
    assert np.mean([source.truth in found for found in sets]) >= 0.88
    assert np.mean([found.bounded for found in sets]) < 0.5


def test_the_overidentification_test_and_group_effects_hold_their_levels():
    source = design("homoskedastic")
    fits = [nbiv.estimate(source.study(1000, i), seed=i, **QUICK) for i in range(REPS)]
    statistics = np.array([fit.overidentification().statistic for fit in fits])
    assert statistics.mean() == pytest.approx(2, abs=0.6)
    assert np.mean(statistics > 5.99) <= 0.12
    population = source.sample(20_000, seed=REPS).query("x1 == 1")
    truth = source.nuisances(population)["effect"].mean()
    assert_standard_normal(errors([fit.by_group("x1").table.loc["1"] for fit in fits], truth))


@pytest.mark.parametrize("count", [12, 25])
def test_the_overidentification_test_holds_its_level_with_its_cheaper_learners(count):
    source = Variants(1500, count, f=200 / count)
    studies = (source.study(np.random.default_rng(i)) for i in range(30))
    tests = [nbiv.estimate(study, **QUICK).overidentification() for study in studies]
    df = tests[0].df
    assert df >= count - 1
    assert np.mean([t.statistic for t in tests]) == pytest.approx(df, abs=3 * np.sqrt(2 * df / 30))


def test_clustered_intervals_cover_where_unclustered_ones_fail():
    frames = (Villages().sample(1000, i) for i in range(REPS))
    studies = (nbiv.Study(f, "y", "d", "z", ["x1", "x2"], cluster="village") for f in frames)
    fits = [nbiv.estimate(study, **QUICK) for study in studies]
    assert_standard_normal(errors(fits, Villages.truth))
    unclustered = [(f.estimate - Villages.truth) / f.scores.std() * np.sqrt(f.n) for f in fits]
    assert np.std(unclustered) > 1.3
