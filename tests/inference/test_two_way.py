"""Two-way clusters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbiv
from nbiv.inference.sampling import Sampling
from reproduce.trust import two_way

QUICK = {"learners": "glm", "folds": 2, "repeats": 1, "recenter": True}
FRAME = two_way.draw("shared", np.random.default_rng(0))[0]


def study(cluster, frame=FRAME):
    return nbiv.Study(frame, "y", "d", "z", ["x"], cluster=cluster)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.floats(0, 2))
def test_the_covariance_is_never_less_than_either_ways_and_follows_any_combination(seed, shared):
    rng = np.random.default_rng(seed)
    a, b = rng.integers([[9], [6]], size=(2, 200))
    sampling = Sampling(np.ones(200), (a, b))
    shocks = rng.normal(size=(3, 9))[:, a] + rng.normal(size=(3, 6))[:, b]
    values, mix = (
        sampling.centre(rng.normal(size=(3, 200)) + shared * shocks),
        rng.normal(size=(3, 3)),
    )
    found = sampling.covariance(values)
    for way in sampling.one_way[:2]:
        assert np.linalg.eigvalsh(found - way.covariance(values)).min() > -1e-12
    assert sampling.covariance(mix @ values) == pytest.approx(
        mix @ found @ mix.T, rel=1e-5, abs=1e-10
    )
    assert sampling.se(values[0]) ** 2 == pytest.approx(sampling.covariance(values[:1]).item())


def test_the_order_of_the_ways_does_not_matter():
    first, second = (
        nbiv.estimate(study(c), **QUICK) for c in (["state", "year"], ["year", "state"])
    )
    assert (first.estimate, first.se, first.df) == (second.estimate, second.se, second.df)
    assert "40 in state and 30 in year" in first.summary()
    assert second.to_dict()["study"]["cluster"] == ["year", "state"]


def test_a_way_within_the_other_adds_nothing():
    both, one = (nbiv.estimate(study(c), **QUICK) for c in (["state:year", "state"], "state"))
    assert (both.estimate, both.se) == (one.estimate, one.se)
    assert "lies within 'state'" in both.study.notes[-1]


def test_every_question_allows_for_both_ways():
    frame = FRAME.assign(early=FRAME["year"] < 15, other=FRAME["income"] + FRAME["prices"])

    def errors(cluster):
        one = study(cluster, frame)
        fit = nbiv.estimate(one, **QUICK)
        return np.array(
            [
                np.ptp(fit.robust_set().intervals),
                fit.reduced_form.se,
                fit.by_group("early").table["se"].sum(),
                fit.decomposition().table["se"].iloc[1],
                nbiv.counterfactual(one, **QUICK).difference().se,
                nbiv.falsify(one, "other", "2sls").table["se"].item(),
                1 / fit.first_stage.f,
            ]
        )

    assert (errors(["state", "year"]) > 1.05 * errors("state")).all()


@pytest.mark.slow
def test_intervals_cover_where_one_way_is_not_enough(few_screenings):
    covered = dict.fromkeys(["rm", "2sls", "2sls by state alone"], 0)
    for seed in range(100):
        frame = two_way.draw("shared", np.random.default_rng(seed))[0]
        fits = nbiv.estimate(study(["state", "year"], frame), ["rm", "2sls"], **QUICK)
        fits["2sls by state alone"] = nbiv.estimate(study("state", frame), "2sls")
        for label, fit in fits.items():
            covered[label] += fit.ci[0] < 1 < fit.ci[1]
    assert min(covered["rm"], covered["2sls"]) >= 90 > covered["2sls by state alone"]


def test_strata_get_no_slope_of_their_own_in_a_panel():
    frame, covariates = two_way.draw("absorbed", np.random.default_rng(0))
    panel = nbiv.Study(frame, "y", "d", "z", covariates, covariates[1:], cluster=covariates[1:])
    (note,) = [f for f in nbiv.estimate(panel, **QUICK).findings if f.check == "pooled-strata"]
    assert "'state' and 'year'" in note.message


def test_three_ways_are_refused():
    with pytest.raises(nbiv.InputError, match="names 3 columns"):
        study(["state", "year", "income"])


def test_folds_hold_out_the_way_that_the_instrument_belongs_to():
    frame = FRAME.assign(z=FRAME.groupby("year")["z"].transform("mean"))
    # Were the years divided, their prices would be seen to determine the instrument.
    both, one = (
        nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["x", "prices"], cluster=cluster), **QUICK)
        for cluster in (["state", "year"], "year")
    )
    folds = both.nuisances["fold"].to_numpy()
    assert frame.assign(fold=folds).groupby("year")["fold"].nunique().max() == 1
    assert both.estimate == pytest.approx(one.estimate, abs=0.1 * one.se)


@pytest.mark.parametrize("judges", [15, 60])
def test_judges_may_be_either_way(judges):
    rng = np.random.default_rng(1)  # not the stream that drew the states
    judge = rng.integers(judges, size=len(FRAME))
    d = rng.normal(size=judges)[judge] + rng.normal(size=len(FRAME)) > 0
    frame = FRAME.assign(z=[f"j{k}" for k in judge], d=d)
    fit = nbiv.estimate(study(["state", "z"], frame), **QUICK)
    assert fit.study.setup.free_ways[0].name == "state"
    assert "lie within clusters" in fit.study.notes[-1]
    assert fit.held_out_f > 100
    assert np.isnan(fit.first_stage.f)
    assert fit.overidentification().df == 0


def test_no_direct_effect_gives_the_fits_own_interval():
    for seed in range(5):
        frame = FRAME.assign(y=np.random.default_rng(seed).normal(size=len(FRAME)))
        fit = nbiv.estimate(study(["state", "year"], frame), "2sls")
        assert fit.sensitivity(direct=(0, 0)).ci == pytest.approx(fit.ci)


@pytest.mark.parametrize("cluster", ["state", None])
def test_a_panel_without_its_time_is_pooled_by_the_order_of_its_rows(cluster):
    for seed in range(4):
        frame, covariates = two_way.draw("serial", np.random.default_rng(seed))
        panel = nbiv.Study(frame, "y", "d", "z", covariates, "state", cluster=cluster, dose=True)
        fit, linear = nbiv.estimate(panel, ["rm", "2sls"], **QUICK).values()
        assert "pooled-strata" in [each.check for each in fit.findings]
        assert fit.estimate == pytest.approx(linear.estimate, abs=linear.se / 2)
