"""Markers are planted in a cohort, and sought in every output of every result."""

import base64
import json
import pickle
import re
import zipfile
from copy import copy, deepcopy

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv import InputError, report
from nbiv.cli import app
from nbiv.files.remarks import Remarks

N = 600
QUICK = {"learners": "glm", "folds": 2, "repeats": 1}
COVARIATES = ["x", "origin", "twin"]


def cohort():
    """Each patient has three visits. Whatever must stay private is called SECRET."""
    rng, row = np.random.default_rng(0), np.arange(N)
    z, x, hidden, lab = rng.normal(size=(4, N))
    d = (2 * z + 0.3 * x + hidden > 0).astype(int)
    frame = pd.DataFrame({"y": d + 0.5 * x + hidden, "d": d, "z": z, "x": x, "lab": lab})
    frame["patient"] = [f"SECRET-patient-{k // 3}" for k in row]
    frame["name"] = [f"SECRET-name-{k}" for k in row]
    frame["sex"] = np.where(row // 3 % 2, "f", "m")
    frame["twin"] = np.where(row // 3 == 9, "SECRET-twin", "no")
    frame["origin"] = np.where(row // 6 % 2, "north", "south").astype(object)
    frame.loc[:5, "origin"] = "A-SECRET-reference"  # six rows, but two people
    frame.loc[[30, 33], "origin"] = "z-SECRET-origin"
    frame["judge"] = np.where(row < 2, "SECRET-judge", np.where(z > 0, "strict", "mild"))
    frame["time"], frame["died"] = rng.exponential(5, N), rng.binomial(1, 0.8, N)
    frame.loc[frame["patient"] == "SECRET-patient-50", "y"] += 60 * z[150:153]
    return frame.set_axis([f"SECRET-index-{k}" for k in row])


FRAME = cohort()


def study_of(frame=FRAME, outcome="y", instrument="z", covariates=COVARIATES, **roles):
    return nbiv.Study(frame, outcome, "d", instrument, covariates, **{"cluster": "patient"} | roles)


@pytest.fixture(scope="module")
def results():
    study, timed = study_of(), study_of(outcome="time", status="died", horizon=4)
    fit, arms = nbiv.estimate(study, **QUICK), nbiv.counterfactual(study, **QUICK)
    crossed = study_of(instrument=["z", "judge"], covariates=["x", "origin:sex"])
    judges = nbiv.estimate(crossed, "2sls")
    found = {
        "fit": fit,
        "groups": fit.by_group("sex"),
        "projection": fit.projection(["x", "origin"]),
        "curve": fit.curve("lab"),
        "heterogeneity": fit.heterogeneity(),
        "decomposition": fit.decomposition(),
        "sensitivity": fit.sensitivity(),
        "overidentification": fit.overidentification(),
        "judges": judges,
        "left out": judges.leave_one_out(),
        "comparison": nbiv.compare(study, **QUICK),
        "counterfactual": arms,
        "counterfactual group": arms.by_group("sex")["f"],
        "survival": nbiv.survival(timed, **QUICK),
        "description": nbiv.describe(crossed, columns=["origin", "twin", "patient", "name"]),
        "falsification": nbiv.falsify(study, ["origin", "twin", "judge", "lab"], "2sls"),
        "nothing to show": nbiv.falsify(study, "twin", "2sls"),
        "benchmark": nbiv.benchmark(study, **QUICK),
    }
    assert fit.nuisances.index[0][1] == found["benchmark"].nuisances.index[0][1] == FRAME.index[0]
    assert found["heterogeneity"].quarter.index[0] == FRAME.index[0]
    return found


def text_of(path):
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist())).decode(errors="replace")
    text = path.read_text()
    plots = (base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', text))
    return re.sub(r'base64,[^"]+', "", text) + "".join(plots)


def own_values(text):
    """The numbers in `text` that are someone's, to more digits than chance would match."""
    numbers = np.round([float(each) for each in re.findall(r"-?\d+\.\d{9,}", text)], 9)
    return np.intersect1d(numbers, FRAME[["y", "z", "x", "lab", "time"]].round(9))


def test_no_table_or_json_names_anyone(results, tmp_path):
    assert "dominant-unit" in [each.check for each in results["fit"].findings]
    for name, result in results.items():
        assert "SECRET" not in json.dumps(result.to_dict()), name
        for suffix in ("csv", "tex", "docx", "xlsx"):
            report.write_table(result, path := tmp_path / f"table.{suffix}")
            assert "SECRET" not in text_of(path), (name, suffix)


def test_no_table_or_json_holds_anyones_value(results):
    assert len(own_values(FRAME.to_csv())) == 5 * N
    for name, result in results.items():
        if name != "description":  # whose quartiles can be
            text = json.dumps(result.to_dict()) + result.to_frame().to_csv()
            assert not own_values(text).size, name
    found = results["description"].to_frame().drop(columns=["median", "q1", "q3"])
    assert not own_values(found.to_csv()).size


@pytest.mark.parametrize("name", ["comparison", "judges", "survival"])
def test_no_report_names_anyone_even_in_its_plots(results, name, tmp_path):
    further = [results[k] for k in ("curve", "heterogeneity", "projection", "falsification")]
    further = further if name == "comparison" else []
    report.write_report(results[name], path := tmp_path / "report.html", further=further)
    text = text_of(path)
    assert "north" in text
    assert "<svg" in text
    assert "SECRET" not in text


def test_no_plot_draws_anyones_value(results):
    figures = [
        report.plot_curve(results["curve"]),
        report.plot_counterfactual(results["counterfactual"]),
        report.plot_balance(results["nothing to show"]),
    ]
    for ax in (figure.axes[0] for figure in figures):
        paths = [path.vertices for each in ax.collections for path in each.get_paths()]
        drawn = np.vstack([*paths, *(line.get_xydata() for line in ax.lines)])
        assert not own_values(str(drawn.tolist())).size
    (points,) = report.plot_reduced_form(results["judges"].study, "judge").axes[0].containers
    assert len(points[0].get_ydata()) == 2


def test_the_terminal_names_the_dominant_cluster_and_the_json_does_not(tmp_path):
    FRAME.to_csv(path := tmp_path / "cohort.csv", index=False)
    roles = "--outcome y --treatment d --instrument z --cluster patient --method 2sls --json"
    ended = CliRunner().invoke(app, ["estimate", str(path), *roles.split()])
    assert "SECRET-patient-50" in ended.stderr
    assert "One cluster carries" in ended.stdout
    assert "SECRET" not in ended.stdout


def test_clusters_keep_their_ids_when_they_are_also_covariates_or_instruments(tmp_path):
    ward = [f"SECRET-ward-{k % 5}" for k in range(N)]
    judge = [f"SECRET-judge-{k}" for k in pd.qcut(FRAME["z"], 6, labels=False)]
    frame = FRAME.assign(ward=ward, judge=judge)
    for roles in (
        {"covariates": ["x", "ward"], "cluster": "ward"},
        {"covariates": "x", "instrument": "judge", "cluster": "judge"},
    ):
        fit = nbiv.estimate(study_of(frame, **roles), **QUICK)
        report.write_report(fit, path := tmp_path / "report.html")
        assert "SECRET" not in text_of(path) + json.dumps(fit.to_dict())


def test_the_least_observed_rows_are_not_named():
    lost = (FRAME["x"] > 1) & (np.arange(N) % 30 > 0)
    study = study_of(FRAME.assign(y=FRAME["y"].clip(-5, 5).mask(lost)), missing="adjust")
    (found,) = (f for f in nbiv.estimate(study, "2sls").findings if f.check == "seldom-observed")
    low, high = map(float, re.findall(r"rows from (\S+) to (\S+)\. ", found.advice)[0])
    assert 1 < low < high == pytest.approx(FRAME["x"].nlargest(5).mean(), abs=1e-4)


def test_the_baseline_table_pools_small_levels_and_withholds_small_counts():
    row = np.arange(N)
    frame = FRAME.assign(
        job=np.where(row < 6, [f"SECRET-{k // 2}" for k in row], np.where(row % 2, "a", "b")),
        rare=(row < 2) * 1,
        seldom=FRAME["lab"].where(row < 3),
        visits=row % 4,
        person_id=7000 + row,
    )
    names = ["job", "rare", "seldom", "visits", "person_id"]
    found = nbiv.describe(study_of(frame, covariates=[], cluster=None), columns=names)
    rows = found.to_frame().query("group == 'All'").set_index("variable")
    levels = rows.loc["job"].set_index("level")["n"].to_dict()
    assert levels == {"a": 297, "b": 297, "(other levels)": 6}
    assert "rare" not in rows.index
    assert rows.loc[["seldom", "person_id"], ["mean", "median"]].isna().all(axis=None)
    assert rows.loc["visits", ["min", "max"]].tolist() == [0, 3]
    assert "left out in job, rare and seldom" in found.findings[-1].message


def test_a_row_that_is_withheld_still_counts(results):
    table = results["projection"].table
    assert list(table.index) == ["intercept", "x", "origin[north]", "origin[south]"]
    found = results["falsification"]
    assert list(found.table.index[-2:]) == ["judge[strict]", "lab"]
    assert found.test.df == 3
    assert any(each.message.endswith("but have no row.") for each in found.findings)


@pytest.fixture(scope="module")
def anonymous():
    """Only what has no role is SECRET, and so are the rows that the study leaves out."""
    frame = FRAME[["y", "d", "z", "x", "lab", "name", "time", "died"]]
    area = pd.Categorical(np.resize(["a", "b"], N), ["SECRET-unused", "a", "b"], ordered=True)
    frame = frame.assign(area=area, site=np.resize([1, 2, 3], N), sex=FRAME["sex"], ward="w")
    frame.loc[frame.index[-1], "ward"] = "SECRET-cut-off"
    frame = frame[["name", "lab", *frame.columns.drop(["name", "lab"])]].iloc[:-1]
    frame.attrs["source"] = "SECRET-attribute"
    labels = {"name": "SECRET-label", "lab": "Sodium", "x": "Age"}
    codes = {"name": {"SECRET-code": 1}, "site": {"Leeds": 1, "SECRET-site": 9}}
    return Remarks(labels=labels, codes=codes).attach(frame)


def test_a_pickle_holds_nothing_but_the_columns_with_a_role(anonymous):
    roles = {"covariates": ["x", "area", "site", "ward"], "categorical": "site", "cluster": None}
    study = study_of(anonymous, **roles)
    timed = study_of(anonymous, "time", status="died", horizon=4, **roles)
    fit = nbiv.estimate(study, **QUICK)
    assert len(fit.nuisances) == N - 1
    for result in (
        fit,
        fit.curve("lab"),
        fit.heterogeneity(),
        nbiv.compare(study, **QUICK),
        nbiv.survival(timed, **QUICK),
        nbiv.describe(timed, columns="lab"),
        nbiv.falsify(study, "lab", "2sls"),
    ):
        summary, pickled = result.summary(), pickle.dumps(result)
        assert b"SECRET" not in pickled
        assert not any(value.tobytes() in pickled for value in anonymous["lab"].nlargest(9).array)
        assert pickle.loads(pickled).summary() == summary
    again = pickle.loads(pickle.dumps(timed))
    assert nbiv.describe(again).summary() == nbiv.describe(timed).summary()


def test_a_column_without_a_role_serves_until_the_result_is_pickled(anonymous):
    study = study_of(anonymous, covariates="x", cluster=None)
    fit = nbiv.estimate(study, n_jobs=2, **QUICK)
    groups = fit.by_group("sex").table
    for other in (copy(fit), deepcopy(fit)):
        pd.testing.assert_frame_equal(other.by_group("sex").table, groups)
    assert list(nbiv.falsify(study, "lab", n_jobs=2, **QUICK).table.index) == ["lab"]
    again = pickle.loads(pickle.dumps(fit))
    for call in (
        lambda: again.by_group("sex"),
        lambda: again.curve("lab"),
        lambda: nbiv.falsify(again.study, "lab"),
        lambda: nbiv.describe(again.study, columns="lab"),
    ):
        with pytest.raises(InputError, match="A pickle keeps only the columns that have a role"):
            call()
