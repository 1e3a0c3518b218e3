import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

import nbiv
from nbiv.estimators.methods import BASELINES
from nbiv.simulation import Design, design, estimation_cell, run


def linear(confounding=1.0, source=None):
    class Linear(Design):
        name, truth = "linear", 2.0

        def draw(self, n, rng):
            z, x1, u = (source or rng).normal(size=(3, n))
            d = (z + u > 0).astype(int)
            return pd.DataFrame({"y": 2 * d + x1 + confounding * u, "d": d, "z": z, "x1": x1})

    return Linear()


def test_a_replicate_holds_what_estimating_each_method_directly_gives(tmp_path):
    cell = estimation_cell("interaction", 400, ["ds", "rm"], "glm", 0.4, folds=3, level=0.8)
    stored = run(cell, 1, tmp_path)[cell.name]
    rng = np.random.default_rng(stored.log.seed[0])
    study = design("interaction").study(400, rng).dichotomized(0.4)
    options = {"folds": 3, "repeats": 1, "level": 0.8, "seed": int(rng.integers(2**32))}
    for method in ("ds", "rm"):
        fit = nbiv.estimate(study, method, "glm", **options)
        kept = stored.values.loc[0].filter(like=f"{method}.")
        assert kept.tolist() == [fit.estimate, fit.se, *fit.ci]


@pytest.mark.slow
def test_a_users_design_gives_the_same_results_on_one_worker_or_two(tmp_path):
    cell = estimation_cell(linear(), 300, ["2sls", "crude"])
    one, two = (run(cell, 20, tmp_path / str(k), n_jobs=k)[cell.name] for k in (1, 2))
    assert_frame_equal(one.values, two.values, check_exact=True)
    table = one.performance()
    assert abs(table.bias["2sls"]) < 4 * table.bias_error["2sls"]
    assert table.bias["crude"] == pytest.approx(2 / np.sqrt(np.pi), abs=0.15)  # E[U | D] differs so


def test_one_method_failing_leaves_the_others_their_results(tmp_path, monkeypatch):
    monkeypatch.setitem(BASELINES, "crude", lambda *_: 1 / 0)
    cell = estimation_cell(linear(), 300, ["crude", "2sls"])
    stored = run(cell, 3, tmp_path, n_jobs=1)[cell.name]
    assert stored.performance().failed.to_dict() == {"crude": 3, "2sls": 0}
    assert stored.failures[0].startswith("crude: ZeroDivisionError")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": linear(confounding=1.01)}, "fingerprint was"),
        ({"learners": [Ridge(alpha=2)]}, "learners was"),
        ({"folds": 4}, "folds was 5, now 4"),
    ],
)
def test_a_store_notices_changes_that_keep_the_name(tmp_path, change, message):
    def cell(**change):
        arguments = {"design": linear(), "n": 100, "methods": "crude", "learners": [Ridge()]}
        return estimation_cell(**arguments | change)

    run(cell(), 1, tmp_path)
    run(cell(), 2, tmp_path)
    with pytest.raises(nbiv.InputError, match=message):
        run(cell(**change), 3, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": Design}, "instance of Design"),
        ({"design": linear(source=np.random.default_rng(0))}, "all its randomness"),
        ({"methods": ["rm", "dss"]}, "Unknown method 'dss'"),
        ({"methods": []}, "Unknown method"),
        ({"methods": [print]}, "a pair of a name and a function"),
        ({"methods": [("rm", print)]}, "its own name"),
        ({"learners": "forrest"}, "forrest"),
        ({"dichotomize": 20}, "between 0 and 1"),
        ({"folds": 1}, "folds"),
    ],
)
def test_what_would_fail_in_every_replicate_is_refused_at_once(arguments, message):
    with pytest.raises(nbiv.InputError, match=message):
        estimation_cell(**{"design": "additive", "n": 100} | arguments)


class Varied(Design):
    """A randomized instrument, with columns for each role that is asked for."""

    name, truth = "varied", 2.0

    def __init__(self, **roles):
        self.roles = roles

    def draw(self, n, rng):
        z, x1, u = rng.normal(size=(3, n))
        d = z + u if self.roles.get("dose") else (z + u > 0).astype(int)
        frame = pd.DataFrame({"y": 2 * d + x1 + u, "d": d, "z": z, "x1": x1})
        if "cluster" in self.roles:
            frame["site"] = np.arange(n) % 40
        if "weights" in self.roles:
            frame["w"] = rng.uniform(1, 3, n)
        if "status" in self.roles:
            died, left = rng.exponential(1 / (1 + d)), rng.exponential(3, n)
            frame = frame.assign(y=np.minimum(died, left), died=(died < left).astype(int))
        return frame


def by_linearmodels(study, seed):
    frame = study.frame
    model = IV2SLS.from_formula("y ~ 1 + x1 + [d ~ z]", frame, weights=frame["w"])
    fit = model.fit(cov_type="clustered", clusters=frame["site"])
    return fit.params["d"], fit.std_errors["d"]


def test_a_design_with_a_dose_clusters_and_weights_beside_an_estimator_of_ones_own(tmp_path):
    source = Varied(dose=True, cluster="site", weights="w")
    study = source.study(400, seed=0)
    assert (study.covariates, len(set(study.clusters))) == (("x1",), 40)
    cell = estimation_cell(source, 400, [("mine", by_linearmodels), "2sls"], level=0.9)
    stored = run(cell, 3, tmp_path, n_jobs=1)[cell.name]
    values = stored.values
    np.testing.assert_allclose(values["2sls.estimate"], values["mine.estimate"])
    np.testing.assert_allclose(values["2sls.se"], values["mine.se"], rtol=0.05)
    margin = values["mine.ci_high"] - values["mine.estimate"]
    np.testing.assert_allclose(margin, 1.644854 * values["mine.se"], rtol=1e-6)
    assert list(stored.performance().index) == ["mine", "2sls"]


def test_a_censored_design_recovers_the_risk_difference(tmp_path):
    cell = estimation_cell(Varied(status="died", horizon=1), 8000, "crude", "glm", folds=2)
    row = run(cell, 1, tmp_path, n_jobs=1)[cell.name].values.loc[0]
    assert row["crude.estimate"] == pytest.approx(np.exp(-1) - np.exp(-2), abs=4 * row["crude.se"])


def test_an_estimator_of_ones_own_may_give_its_interval_or_a_fit_or_fail(tmp_path):
    methods = [
        "2sls",
        ("fit", lambda study, seed: nbiv.estimate(study, "2sls")),
        ("ends", lambda study, seed: (2, 1, 0, 9)),
        ("bare", lambda study, seed: 2.0),
    ]
    cell = estimation_cell(linear(), 200, methods)
    stored = run(cell, 2, tmp_path, n_jobs=2)[cell.name]
    row = stored.values.loc[0]
    assert list(row.filter(like="fit.")) == list(row.filter(like="2sls."))
    assert list(row.filter(like="ends.")) == [2, 1, 0, 9]
    assert stored.failures[0].startswith("bare: InputError: An estimator must return")


def test_a_store_notices_other_roles_and_an_edited_estimator(tmp_path):
    def cell(function, **roles):
        return estimation_cell(Varied(cluster="site", **roles), 200, ("mine", function))

    run(cell(lambda study, seed: (1, 1)), 1, tmp_path)
    with pytest.raises(nbiv.InputError, match="function or learners differ"):
        run(cell(lambda study, seed: (2, 1)), 2, tmp_path)
    with pytest.raises(nbiv.InputError, match="roles was"):
        run(cell(lambda study, seed: (1, 1), covariates=[]), 2, tmp_path)
