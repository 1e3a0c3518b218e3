"""What the default learners skip, they skip only when the data have nothing there."""

import numpy as np
import pytest
import statsmodels.api as sm

import nbiv
from nbiv.learners.design import Basis
from nbiv.learners.features import Features
from nbiv.learners.glm import GLM
from nbiv.learners.presets import DEFAULT, POSITIVE, UNDERSMOOTHED
from nbiv.learners.task import Task
from nbiv.stacking.stack import fit_stack


def task_of(mean, n, p, seed, noise=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    y = mean(x.T) + noise * rng.normal(size=n)
    return Task(Features(x), np.ones(n), y, False, 5, rng)


def bases(mean, n, p, count):
    return [
        DEFAULT.members["gam"].validate(task_of(mean, n, p, s)).design.basis for s in range(count)
    ]


def test_a_wide_gam_mostly_stays_linear_on_a_linear_target():
    assert np.mean([basis == Basis() for basis in bases(lambda x: x[0], 500, 20, 40)]) > 0.55


def test_a_wide_gam_finds_a_wave_a_kink_and_a_product():
    for basis in bases(lambda x: np.sin(3 * x[4]) + np.abs(x[7]) + x[1] * x[9], 1000, 20, 5):
        assert {4, 7} <= set(basis.curves)
        assert (1, 9) in basis.products


def test_a_wide_gam_finds_many_terms_that_are_each_too_small_to_see():
    assert all(len(b.curves) == 50 for b in bases(lambda x: 0.06 * (x**2).sum(0), 800, 50, 3))
    assert all(len(b.products) == 36 for b in bases(lambda x: 0.03 * x.sum(0) ** 2, 2000, 9, 3))


def test_a_curve_is_found_in_a_column_that_is_nearly_all_zero():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(9000, 12))
    x[:, 0] = rng.uniform(1, 10, 9000) * (rng.random(9000) < 0.01)
    y = 4 * np.sin(x[:, 0]) + rng.normal(size=9000)
    task = Task(Features(x), np.ones(9000), y, False, 5, rng)
    assert len(task.features.layout.edges[0]) > 20
    assert 0 in DEFAULT.members["gam"].validate(task).design.basis.curves


def test_a_strong_term_does_not_hide_a_weak_one():
    for basis in bases(lambda x: 20 * x[0] ** 2 + 0.4 * x[1] * x[2], 1000, 20, 3):
        assert (1, 2) in basis.products


def test_the_forest_withdraws_only_where_it_has_nothing_to_add():
    def stopped(mean):
        stacks = [fit_stack(task_of(mean, 2000, 12, seed), DEFAULT) for seed in range(12)]
        forests = [stack.entries[3] for stack in stacks]
        assert all(each.learner == "forest" and np.isfinite(each.cv_risk) for each in forests)
        return np.mean([each.weight == 0 for each in forests])

    assert stopped(lambda x: 0.3 * x[0]) >= 0.5
    assert stopped(lambda x: 1.0 * (x[0] > 0.3) * (x[1] > 0)) < 0.2
    for seed in range(12):
        task = task_of(lambda x: 1.0 * (x[0] > 0.3) * (x[1] > 0), 2000, 12, seed)
        task.leader = DEFAULT.members["gam"].validate(task).out_of_fold
        assert not DEFAULT.members["forest"].validate(task).withdrawn


def test_a_forest_on_residuals_is_judged_fairly():
    def t_statistics(size):
        for seed in range(20):
            task = task_of(lambda x: x[0] + size * (x[1] > 0.3) * (x[2] > 0), 1000, 4, seed)
            gam, forest = (UNDERSMOOTHED.members[k].validate(task) for k in ("gam", "forest"))
            terms = (forest.out_of_fold - gam.out_of_fold) * (task.wy - gam.out_of_fold)
            yield terms.sum() / np.sqrt(terms @ terms)

    assert abs(np.mean(list(t_statistics(0)))) < 1  # out of bag it is about -4
    assert np.mean(list(t_statistics(1.5))) > 2


def test_a_forest_on_residuals_predicts_what_its_start_misses():
    def mean(x):
        return 2.0 * (x[1] > 0.3) * (x[2] > 0)

    task, x = task_of(mean, 3000, 3, 0, noise=0.2), np.random.default_rng(1).normal(size=(2000, 3))
    new = Features(x, task.features.layout)
    gam, forest = (
        np.mean((UNDERSMOOTHED.members[k].validate(task).finish().predict(new) - mean(x.T)) ** 2)
        for k in ("gam", "forest")
    )
    assert forest < 0.5 * gam


def test_the_log_link_matches_statsmodels():
    task = task_of(lambda x: np.exp(0.5 * x[0]) * x[2] ** 2, 300, 3, 0, noise=0)
    task.positive = True
    design = sm.add_constant(task.features.values)
    expected = sm.GLM(task.wy, design, family=sm.families.Poisson()).fit(tol=1e-12).predict(design)
    assert GLM().validate(task).finish().predict(task.features) == pytest.approx(expected)


@pytest.mark.parametrize("name", POSITIVE.members)
def test_no_learner_of_a_divisor_fits_below_zero(name):
    task = task_of(lambda x: np.maximum(x[0] + 1, 0) ** 2 * x[1] ** 2, 1000, 3, 0, noise=0)
    task.positive = True
    far = Features(3 * task.features.values, task.features.layout)
    model = POSITIVE.members[name].validate(task).finish()
    assert model.predict(far).min() > 0.1 * model.predict(task.features).min() > 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["ds", "eff-ds"])
def test_the_log_link_does_not_hide_a_strength_of_zero(method):
    study = nbiv.simulation.design("no-interaction").study(500, seed=0)
    with pytest.raises(nbiv.InputError, match="fitted as 0"):
        nbiv.estimate(study, method, {"propensity": "mean", "treatment_mean": "mean"}, repeats=1)


def test_ds_has_a_positive_strength_where_the_true_one_falls_to_zero():
    source = nbiv.simulation.design("interaction")
    fit = nbiv.estimate(source.study(5000, seed=0), "ds", repeats=1, recenter=False)
    assert fit.nuisances["inverse_strength"].min() > 0
    assert fit.se < 0.04
    assert abs(fit.estimate - source.truth) < 4 * fit.se
