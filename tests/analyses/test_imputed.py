"""Stacked imputations: the pooling against independent values, and what is refused."""

import json
import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from typer.testing import CliRunner

import nbiv
from nbiv import InputError, report
from nbiv.cli import app
from nbiv.estimators.methods import METHODS
from nbiv.inference.estimates import ChiSquareTest, Estimate
from nbiv.inference.rubin import pool_estimates, pool_wald
from reproduce.trust.driver import covers
from reproduce.trust.imputed import Gaps, completed

RNG = np.random.default_rng(0)
ORIGINAL = Gaps(500).sample(RNG).assign(site=np.arange(500) % 50)
STACK = completed(ORIGINAL, 3, RNG).assign(high=lambda frame: (frame["x1"] > 0) * 1)
QUICK = {"learners": "glm", "repeats": 1, "folds": 2}


def study(frame=STACK, covariates=("x1", "x2", "high"), imputation=".imp", **more):
    return nbiv.Study(frame, "y", "d", "z", covariates, imputation=imputation, **more)


@pytest.fixture(scope="module")
def fit():
    return nbiv.estimate(study(), **QUICK)


def rubin(values, variances):
    """The mean, its SE and the large-sample degrees of freedom."""
    added = (1 + 1 / len(values)) * np.var(values, ddof=1)
    total = np.mean(variances) + added
    return np.mean(values), total**0.5, (len(values) - 1) * (total / added) ** 2


def test_it_equals_mice(golden_frame):
    """mice 3.15.0: summary(pool(as.mira(fits)), conf.int = TRUE), for each table's lm(y ~ d)."""
    rows, tables = golden_frame[:40], []
    for k in range(4):
        y = np.where(np.arange(40) % 5 == k, rows["y"][::-1], rows["y"])
        tables.append(rows.assign(y=y, **{".imp": k + 1}))
    found = nbiv.estimate(study(pd.concat(tables), ()), "crude", se="conventional")
    own = found.estimate, found.se, found.df, found.p_value, *found.ci, found.missing_information
    mice = 0.35, 0.244141891444, 4.84176602116, 0.212971786686, -0.28380617305, 0.98380617305
    assert own == pytest.approx((*mice, 0.629139072848), rel=1e-9)


@pytest.mark.parametrize("strength", [0.25, 0.7])
def test_the_interval_and_f_pool_statsmodels_anderson_rubin_regressions(strength):
    rng = np.random.default_rng(1)
    stack = completed(Gaps(3000, strength=strength).sample(rng), 20, rng, sweeps=3)
    flipped = rng.random(len(stack)) < 0.03  # so that the first stage differs too
    stack["d"] = stack["d"].mask(flipped, 1 - stack["d"])
    found = nbiv.estimate(study(stack, ["x1", "x2"]), "2sls")

    tables = [table for _, table in stack.groupby(".imp")]
    sds = np.array([smf.ols("z ~ x1 + x2", each).fit().resid.std() for each in tables])

    def t(left, scale=sds):
        fits = [smf.ols(f"{left} ~ z + x1 + x2", each).fit(cov_type="HC0") for each in tables]
        slopes, ses = scale * np.array([(f.params["z"], f.bse["z"]) for f in fits]).T
        mean, se, df = rubin(slopes, ses**2)
        return abs(mean) / se, df

    for end in found.ci:
        value, df = t(f"I(y - {end} * d)")
        assert value == pytest.approx(stats.t.ppf(0.975, df), rel=0.02)
    assert stats.t.isf(found.p_value / 2, found.df) == pytest.approx(t("y")[0], rel=0.002)
    assert found.reduced_form.estimate / found.reduced_form.se == pytest.approx(t("y", 1)[0])
    assert found.first_stage.f == pytest.approx(t("d")[0] ** 2)
    assert found.held_out_f == pytest.approx(t("d")[0] ** 2, rel=0.01)


@pytest.mark.parametrize("method", ["crude", "2sls", "ujive"])
def test_copies_of_one_table_give_its_result(method):
    one = STACK[STACK[".imp"] == 1]
    copies = pd.concat([one, one.assign(**{".imp": 2})])
    own, alone = (nbiv.estimate(s, method) for s in (study(copies), study(one, imputation=None)))
    assert (own.estimate, own.se, own.n) == pytest.approx((alone.estimate, alone.se, 500))
    assert own.ci == pytest.approx(alone.ci, abs=1e-3)
    assert own.missing_information == 0


def test_every_method_pools_its_tables_own_fits():
    for method, found in nbiv.estimate(study(cluster="site"), list(METHODS), **QUICK).items():
        mean, se, _ = rubin(found.estimates, found.ses**2)
        assert (found.estimate, found.se) == pytest.approx((mean, se))
        assert found.df < 49
        assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["study"]["tables"] == 3
        if method == "rm":
            third = study(STACK[STACK[".imp"] == 3], imputation=None, cluster="site")
            assert found.estimates[2] == nbiv.estimate(third, seed=2, **QUICK).estimate


def test_groups_and_projections_pool_with_their_tests(fit):
    for ask in (lambda f: f.by_group("high"), lambda f: f.projection("high")):
        found, tables = ask(fit), [ask(each).table for each in fit.tables.values()]
        for label, row in found.table.iterrows():
            values, ses = np.array([each.loc[label, ["estimate", "se"]] for each in tables]).T
            assert (row["estimate"], row["se"]) == pytest.approx(rubin(values, ses**2)[:2])
    slope = found.table.loc["high"]
    assert found.test.statistic == pytest.approx((slope["estimate"] / slope["se"]) ** 2)
    assert fit.by_group("high").table["n"].sum() == 500
    predicted = [each.effect(STACK[:3]) for each in fit.tables.values()]
    assert fit.effect(STACK[:3]) == pytest.approx(np.mean(predicted, axis=0))


def test_the_joint_test_holds_its_level():
    """Each table's contrasts are the observed data's plus noise, which is 40% of the whole."""
    rng, blank, rejected = np.random.default_rng(0), ChiSquareTest(0, 3, 1, ""), []
    for _ in range(2000):
        values = rng.normal(size=3) + 0.4**0.5 * rng.normal(size=(5, 3))
        tests = [replace(blank, parts=(each, 0.6 * np.eye(3), np.inf)) for each in values]
        rejected.append(pool_wald(tests, "").p_value < 0.05)
    assert 0.025 < np.mean(rejected) < 0.065


def test_a_table_without_an_interval_leaves_none():
    found = pool_estimates([Estimate.wald(1, np.inf, 0.95), Estimate.wald(2, 1, 0.95)], 0.95)
    assert found.ci == (-np.inf, np.inf)


def test_original_rows_and_the_order_of_the_stack_change_nothing(fit):
    whole = pd.concat([ORIGINAL.assign(**{".imp": 0}), STACK.set_axis(STACK.index % 500)])
    by_person = study(whole.sort_index(kind="stable").astype({".imp": "category"}))
    assert nbiv.estimate(by_person, **QUICK).ci == pytest.approx(fit.ci)
    assert (by_person.n, by_person.n_input, list(by_person.tables)) == (500, 500, [1, 2, 3])
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_gaps_that_nobody_imputed_are_left_to_missing():
    frame = STACK.assign(y=STACK["y"].mask(STACK.index % 500 < 60))
    dropped = nbiv.estimate(study(frame), "2sls")
    assert (dropped.n, dropped.study.dropped) == (440, {"y": 60})
    assert [each.check for each in dropped.findings].count("dropped-rows") == 1
    assert nbiv.estimate(study(frame, missing="adjust"), **QUICK).n == 500


def test_compare_pools_each_row_and_progress_never_goes_back(fit):
    seen = []
    found = nbiv.compare(study(), **QUICK, progress=lambda *now: seen.append(now))
    assert found.fits["rm"].ci == fit.ci
    cut = nbiv.estimate(study().dichotomized(0.5), **QUICK)
    assert found.fits["rm, dichotomized"].ci == cut.ci
    assert (np.diff(seen, axis=0) >= 0).all()
    assert seen[-1][0] == seen[-1][1]


def test_each_output_says_what_was_pooled(fit, tmp_path):
    report.write_report(fit, tmp_path / "r.html", groups="high")
    report.write_table(fit, tmp_path / "t.tex")
    page, table = ((tmp_path / name).read_text() for name in ("r.html", "t.tex"))
    share = f"{fit.missing_information:.0%}"
    for text in (str(fit), page, table.replace("\\", ""), json.dumps(fit.to_dict())):
        assert "3 completed tables" in text
        assert share in text
        assert "1,500" not in text
    assert share in report.methods.paragraph(fit)


REFUSED = {
    **{name: lambda fit, name=name: getattr(fit, name)() for name in (
        "decomposition", "sensitivity", "overidentification", "heterogeneity", "instrument_weights"
    )},
    **{name: lambda fit, name=name: getattr(nbiv, name)(fit.study) for name in (
        "describe", "counterfactual", "survival", "benchmark"
    )},
    "curve": lambda fit: fit.curve("x1"),
    "scores": lambda fit: fit.scores,
    "nuisances": lambda fit: fit.nuisances,
    "arrays": lambda fit: fit.study.y,
    "falsify": lambda fit: nbiv.falsify(fit.study, "z2"),
    "first stage": lambda fit: report.plot_first_stage(fit.study),
    "reduced form": lambda fit: report.plot_reduced_form(fit.study),
    "leave one out": lambda fit: nbiv.estimate(
        nbiv.Study(STACK, "y", "d", ["z", "z2"], imputation=".imp"), "2sls"
    ).leave_one_out(),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_pooled_is_refused(fit, name):
    with pytest.raises(InputError, match="not pooled over imputations"):
        REFUSED[name](fit)


@pytest.mark.parametrize(
    ("frame", "roles", "cause"),
    [
        (STACK[:500], {}, "two or more"),
        (STACK[:1000].assign(**{".imp": STACK[".imp"] - 1}), {}, "count from 1"),
        (STACK, {"cluster": ".IMP"}, "no cluster"),
        (STACK, {"imputation": "x1"}, "no covariate"),
        (STACK, {"imputation": "z2"}, "no imputation's number"),
        (STACK, {"imputation": "m"}, "Unknown column"),
        (STACK[:1100], {}, "must hold everyone"),
        (pd.concat([ORIGINAL.assign(**{".imp": 0}), STACK[::2]]), {}, "flong"),
        (
            pd.concat([STACK, ORIGINAL.assign(high=1, **{".imp": 4})]),
            {"covariates": "x2"},
            "Table 4",
        ),
        (STACK.assign(d=STACK["d"].mask(STACK.index == 700, 0.4)), {}, "In completed table 2"),
        (STACK, {"imputation": None}, "imputation='.imp'"),
    ],
)
def test_bad_input_is_refused_by_cause(frame, roles, cause):
    with pytest.raises(InputError, match=cause):
        study(frame, **roles)


def test_a_group_that_one_table_lacks_is_refused():
    frame = STACK.assign(kind=np.where(STACK.index < 100, "c", np.where(STACK["high"], "a", "b")))
    with pytest.raises(InputError, match=r"table 2.*levels"):
        nbiv.estimate(study(frame), **QUICK).by_group("kind")


def test_the_command_keeps_different_rows_of_each_table(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["nbiv"])
    frame = STACK.assign(town=np.where(STACK.index % 500 < 2, "Tiny", "Large"))
    pd.concat([ORIGINAL.assign(**{".imp": 0}), frame]).to_csv(path := tmp_path / "long.csv")
    flags = "--outcome y --treatment d --instrument z --covariates x1,high --imputation .imp --json"
    flags += " --where x1>-1 --where town!=Tiny --by-group high --projection x1 --learners glm"
    ran = CliRunner().invoke(app, ["estimate", str(path), *flags.split()], catch_exceptions=False)
    found, kept = json.loads(ran.stdout), frame.query("x1 > -1 and town != 'Tiny'")
    assert found["n"] == round(len(kept) / 3)
    assert found["se"] == pytest.approx(
        nbiv.estimate(study(kept, ["x1", "high"]), learners="glm").se
    )
    assert "Tiny" not in ran.stdout  # two people, though six stacked rows


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.1, 0.7])
def test_the_interval_covers_and_no_less_than_one_imputations(strength, few_screenings):
    design, covered = Gaps(400, strength=strength), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        stack = completed(design.sample(rng), 3, rng, sweeps=4)
        found = nbiv.estimate(study(stack, ["x1", "x2"]), seed=seed, **QUICK)
        covered.append([covers(found, 1), covers(found.tables[1], 1)])
    pooled, single = np.mean(covered, axis=0)
    assert pooled >= 0.89
    assert pooled >= single
