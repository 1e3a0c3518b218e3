"""The linear methods beside pyfixest and linearmodels, with each kind of standard error."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import nbiv
from tests.golden.linear import CASES, panel

PYFIXEST = json.loads((Path(__file__).parents[1] / "golden" / "linear.json").read_text())
FRAME = panel()
STRATA = {"none": [], "state": ["state"], "both": ["state", "year"], "family": ["family"]}


def study(strata=(), frame=FRAME, **roles):
    return nbiv.Study(frame, "y", "d", ["z", "z2"], ["x", *strata], strata, dose=True, **roles)


@pytest.mark.parametrize(("method", "strata", "weights", "errors"), CASES)
def test_each_kind_matches_pyfixest(method, strata, weights, errors):
    kind, *cluster = errors.split()
    fit = nbiv.estimate(study(STRATA[strata], weights=weights, cluster=cluster), method, se=kind)
    expected = PYFIXEST[str((method, strata, weights, errors))]
    assert [fit.estimate, fit.se, *fit.ci] == pytest.approx(expected, abs=1e-8, rel=0)


def by_linearmodels(method, strata, **options):
    dummies = pd.get_dummies(FRAME[strata].astype(str), drop_first=True) if strata else None
    x = pd.concat([FRAME[["x"] * (method != "crude")].assign(one=1), dummies], axis=1).astype(float)
    instruments = FRAME[["z", "z2"]] if method == "2sls" else FRAME[["d"]].add_prefix("own ")
    return IV2SLS(FRAME["y"], x, FRAME["d"], instruments, weights=FRAME["w"]).fit(**options)


@pytest.mark.parametrize(
    ("method", "strata"), [("crude", []), ("adjusted", ["state"]), ("2sls", ["state", "year"])]
)
def test_hc0_matches_linearmodels(method, strata):
    fit = nbiv.estimate(study(strata, weights="w"), method, se="hc0")
    theirs = by_linearmodels(method, strata, cov_type="robust")
    assert (fit.estimate, fit.se) == pytest.approx(
        (theirs.params["d"], theirs.std_errors["d"]), abs=1e-8
    )
    assert (fit.se_kind, fit.df) == ("robust (HC0)", np.inf)


@pytest.mark.filterwarnings("ignore:invalid value")  # in linearmodels' SEs of the dummies
@pytest.mark.parametrize("cluster", [["state"], ["state", "year"]])
def test_cr0_matches_linearmodels(cluster):
    fit = nbiv.estimate(study(["state"], weights="w", cluster=cluster), "2sls", se="cr0")
    theirs = by_linearmodels("2sls", ["state"], cov_type="clustered", clusters=FRAME[cluster])
    assert fit.se == pytest.approx(theirs.std_errors["d"], abs=1e-8)


def test_a_two_way_error_far_below_a_one_way_one_is_warned_of():
    verdicts = set()
    for seed in range(12):
        frame = FRAME.assign(y=np.random.default_rng(seed).normal(size=900))
        a, b, cells = (
            nbiv.estimate(study(frame=frame, cluster=cluster), "crude", se="cr0").se ** 2
            for cluster in ("state", "year", "state:year")
        )
        both = study(frame=frame, cluster=["state", "year"])
        if a + b < cells:
            with pytest.raises(nbiv.InputError, match="two-way variance is negative"):
                nbiv.estimate(both, "crude", se="cr0")
            verdicts.add("refused")
            continue
        found = nbiv.estimate(both, "crude", se="cr0").findings
        verdicts.add(warned := "ignored-clusters" in [each.check for each in found])
        assert warned == (1.2**2 * (a + b - cells) <= max(a, b))
    assert verdicts == {True, False, "refused"}


@pytest.mark.parametrize(("slope", "floored"), [(0, True), (3, False)])
def test_nbivs_own_two_way_error_is_made_of_three_one_way_ones(slope, floored):
    # Effects that differ by state and by year make both ways matter.
    y = FRAME["y"] + slope * FRAME["d"] * (np.sin(FRAME["state"]) + np.sin(FRAME["year"]))
    model = IV2SLS(
        y, FRAME[[]].assign(one=1), FRAME["d"], FRAME[["d"]].add_prefix("own "), weights=FRAME["w"]
    )
    variances = []
    for ids in (FRAME["state"], FRAME["year"], FRAME["state"] * 100 + FRAME["year"]):
        se, count = model.fit(cov_type="clustered", clusters=ids).std_errors["d"], ids.nunique()
        variances.append(se**2 * count / (count - 1))
    a, b, cells = variances
    assert (a + b - cells < max(a, b)) == floored
    fit = nbiv.estimate(
        study(frame=FRAME.assign(y=y), weights="w", cluster=["state", "year"]), "crude"
    )
    assert fit.se == pytest.approx(np.sqrt(max(a, b) if floored else a + b - cells), abs=1e-8)
    assert (fit.se_kind, fit.df) == ("two-way clustered", 11)


def test_the_jackknifes_kinds_differ_by_their_factors():
    one = study(cluster="state")
    hc0, hc1, stata = (nbiv.estimate(one, "ujive", se=k) for k in ("hc0", "hc1", "stata"))
    assert hc0.se == pytest.approx(nbiv.estimate(one, "2sls", se="hc0").se, rel=0.1)
    assert hc1.se / hc0.se == pytest.approx((900 / 897) ** 0.5)
    assert stata.se == pytest.approx(nbiv.estimate(one, "ujive").se, rel=0.1)
    plain = [nbiv.estimate(study(), m, se="conventional").se for m in ("ujive", "2sls")]
    assert plain[0] == pytest.approx(plain[1], rel=0.01)


def test_the_kind_and_its_freedom_are_printed():
    fit = nbiv.estimate(study(cluster="year"), "2sls")
    assert 1 < fit.df < 11
    shown = f"{fit.se_kind}, {fit.df:.1f} degrees of freedom"
    assert shown in " ".join(fit.summary().split())
    assert shown in " ".join(fit.layouts()[0].notes)
    assert (fit.to_dict()["se_kind"], fit.to_dict()["df"]) == (fit.se_kind, fit.df)


def test_a_kind_that_ignores_declared_clusters_is_warned_of():
    checks = [
        [each.check for each in nbiv.estimate(study(cluster="state"), "2sls", se=kind).findings]
        for kind in ("hc1", "stata", None)
    ]
    assert checks == [["ignored-clusters"], [], []]


def test_the_kind_reaches_the_linear_rows_alone_and_their_refits():
    options = {"learners": "glm", "folds": 2, "repeats": 1}
    asked, usual = (nbiv.compare(study(), se=se, **options) for se in ("conventional", None))
    same = np.isclose(asked.table["se"], usual.table["se"])
    assert list(asked.table.index[same]) == ["rm"]
    without = nbiv.Study(FRAME, "y", "d", "z", ["x", "z2"], dose=True)
    expected = nbiv.estimate(without, "2sls", se="conventional").se
    assert asked.fits["2sls"].leave_one_out().table["se"]["z2"] == pytest.approx(expected)
    assert len(asked.fits["rm"].leave_one_out().table) == 3


@pytest.mark.parametrize(
    ("method", "kind", "cause"),
    [
        ("rm", "hc1", "only to the linear methods"),
        ("2sls", "HC1", "Unknown kind of standard error"),
        ("2sls", "stata", "is for clusters"),
        ("adjusted", "conventional", "With dose=True"),
    ],
)
def test_a_kind_that_does_not_apply_is_refused(method, kind, cause):
    arms = nbiv.Study(FRAME.assign(d=FRAME["d"] > 0), "y", "d", "z", "x")
    with pytest.raises(nbiv.InputError, match=cause):
        nbiv.estimate(arms, method, se=kind)


def test_adjusted_absorbs_strata_that_lack_an_arm_and_says_so():
    frame = FRAME.assign(d=(FRAME["d"] > 0) & (FRAME["state"] > 0))
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["x", "state"], "state"), "adjusted")
    columns = pd.get_dummies(frame[["d", "x", "state"]], columns=["state"]).to_numpy(float)
    assert fit.estimate == pytest.approx(np.linalg.lstsq(columns, frame["y"])[0][0])
    assert [each.check for each in fit.findings] == ["least-squares"]


def test_a_kind_that_adjusted_cannot_have_never_changes_its_model():
    frame = FRAME.assign(d=FRAME.index % 2)
    arms = nbiv.Study(frame, "y", "d", "z", ["x", "state"], "state")
    assert (
        nbiv.estimate(arms, "adjusted", se="hc1").estimate
        == nbiv.estimate(arms, "adjusted").estimate
    )
    with pytest.raises(nbiv.InputError, match="no conventional"):
        nbiv.estimate(arms, "adjusted", se="conventional")


def test_a_decomposition_says_which_row_has_the_kind_that_was_asked_for():
    fit = nbiv.estimate(study(cluster="state"), ["rm", "2sls"], "glm", 2, 1, se="hc1")["rm"]
    steps = fit.decomposition()
    assert "Only the SE of 2sls is robust (HC1)." in steps.notes[-1]
    assert steps.warnings[-1].startswith("2sls: The standard error, robust (HC1), ignores")
