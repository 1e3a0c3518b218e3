import re

import numpy as np
import pytest
from nbiv.checks.seed import seed_matters

import nbiv


def test_the_noise_and_the_repeats_that_it_names_are_those_of_a_median():
    rng, estimates = np.random.default_rng(0), np.linspace(-3, 3, 9)
    (found,) = seed_matters(estimates, 1.0)
    needed = int(re.search(r"repeats=(\d+)", found.advice)[1])
    draws = rng.normal(0, estimates.std(ddof=1), (4000, needed))
    assert np.median(draws[:, :9], axis=1).std() == pytest.approx(found.figure, rel=0.06)
    assert np.median(draws, axis=1).std() == pytest.approx(0.2, rel=0.06)


def test_repeats_that_agree_and_a_lone_one_say_nothing():
    assert seed_matters(np.linspace(-0.5, 0.5, 5), 1.0) == seed_matters(np.ones(1), 1.0) == []


def test_the_summary_says_so_where_the_splits_decide():
    # With 40 rows to fit 15 coefficients, most samples depend on the split.
    said = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        frame = nbiv.simulation.design("additive").sample(160, rng)
        frame = frame.assign(**{f"noise{k}": rng.normal(size=160) for k in range(14)})
        study = nbiv.Study(frame, "y", "d", "z", list(frame.filter(like="noise")))
        fit = nbiv.estimate(study, learners="glm", folds=2, repeats=3, n_jobs=1)
        said.append("The seed still matters" in fit.summary())
        assert said[-1] == (1.2533 * fit.estimates.std(ddof=1) / 3**0.5 > 0.3 * fit.se)
    assert any(said)
