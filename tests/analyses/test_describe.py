"""The baseline table, against R."""

import json
import re
import shutil
import subprocess
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbiv

R_VALUES = pd.read_csv(Path(__file__).parents[1] / "golden" / "baseline.csv")  # by baseline.R
# What R's tableone prints in its README for survival::pbc by trt: each arm's figures, and the SMD.
TABLEONE = {
    ("age", "mean", "sd"): [51.42, 11.01, 48.58, 9.96, 0.270],
    ("platelet", "mean", "sd"): [258.75, 100.32, 265.20, 90.73, 0.067],
    ("chol", "median", "q1", "q3"): [315.50, 247.75, 417.00, 303.50, 254.25, 377.00, 0.038],
    ("trig", "median", "q1", "q3"): [106.00, 84.50, 146.00, 113.00, 84.50, 155.00, 0.017],
    ("copper", "median", "q1", "q3"): [73.00, 40.00, 121.00, 73.00, 43.00, 139.00, 0.000],
    ("edema", "percent"): [83.5, 10.1, 6.3, 85.1, 8.4, 6.5, 0.058],
    ("stage", "percent"): [7.6, 22.2, 35.4, 34.8, 2.6, 20.8, 41.6, 35.1, 0.246],
    ("sex", "percent"): [86.7, 13.3, 90.3, 9.7, 0.111],
}


@pytest.fixture
def frame(golden_frame):
    row, z = np.arange(len(golden_frame)), golden_frame["z"]
    stage = pd.cut(z, [-np.inf, 0, 1, np.inf], labels=["I", "II", "III"])
    return golden_frame.assign(lab=np.exp(z / 2).mask(row % 7 == 0), stage=stage.mask(row % 5 == 0))


def described(frame, *columns, **roles):
    return nbiv.describe(nbiv.Study(frame, "y", "d", "z", **roles), columns=columns)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the data are in R's survival package")
def test_it_is_tableones_table_of_the_mayo_trial():
    code = "if (requireNamespace('survival')) write.csv(survival::pbc)"
    if not (text := subprocess.check_output(["Rscript", "-e", code], text=True)):
        pytest.skip("needs R's survival package")
    pbc = pd.read_csv(StringIO(text), dtype={"edema": "category", "stage": "category"})
    study = nbiv.Study(pbc, "time", "trt", "albumin", treated=2)
    found = nbiv.describe(study, columns=[key[0] for key in TABLEONE]).to_frame()
    found = found.query("group != 'All' and level != '(missing)'")
    for (name, *figures), (*expected, smd) in TABLEONE.items():
        rows = found[found["variable"] == name]
        assert rows[figures].round(1 + (figures != ["percent"])).stack().tolist() == expected
        assert rows["smd"].iloc[0] == pytest.approx(smd, abs=0.001 if smd == 0 else 0.0005)


@pytest.mark.parametrize(("weights", "prefix"), [("one", ""), ("w", "weighted_")])
def test_it_is_what_r_computes_with_gaps_and_weights(frame, weights, prefix):
    found = described(frame, "lab", "stage", weights="w").to_frame().set_index("variable")
    for d, arm in enumerate(("Untreated", "Treated")):
        r = R_VALUES.set_index(["weights", "d"]).loc[weights, d]
        lab, stage = (found[found["group"] == arm].loc[name] for name in ("lab", "stage"))
        figures = [lab[prefix + k].iloc[0] for k in ("mean", "sd", "q1", "median", "q3")]
        smds = [each[prefix + "smd"].iloc[0] for each in (lab, stage)]
        np.testing.assert_allclose([*figures, *stage[prefix + "percent"], *smds], r, rtol=1e-10)


def test_weights_change_the_printed_figures_but_no_count(frame):
    table = described(frame, "stage", weights="w").table
    share = R_VALUES.query("weights == 'w' and d == 1")["II"].item()
    count = len(frame.query("d == 1 and stage == 'II'"))
    assert table.loc["stage: II", "Treated"] == f"{count} ({share:.1f}%)"


def test_a_categorys_percentages_share_one_denominator(frame):
    stage, smokes = (np.resize(each, 800) for each in (["I", "II", "II", None], [1, 0, 0, np.nan]))
    frame = frame.assign(stage=stage, smokes=smokes)
    found = described(frame, "smokes", covariates="stage", missing="adjust")
    rows = found.to_frame().query("group == 'All'").set_index("variable")
    assert rows.loc["stage", "percent"].tolist() == [25, 50, 25]
    assert rows.loc["smokes", "percent"].tolist() == [25, 25]
    printed = [row[:2] for row in found.tables["Baseline characteristics"][2:8]]
    assert printed == [
        ["stage", ""],
        ["  I", "200 (25.0%)"],
        ["  II", "400 (50.0%)"],
        ["  Missing", "200 (25.0%)"],
        ["smokes", "200 (25.0%)"],
        ["  Missing", "200 (25.0%)"],
    ]


def test_a_skewed_column_gets_quartiles_whose_digits_no_outlier_sets(frame):
    cost = np.r_[1e9, np.resize([1.5, 2.25, 2.25, 3.5, 3.5], 799)]
    frame = frame.assign(cost=cost, visits=np.resize([0, 0, 1, 1, 2, 2, 3, 40, 1], 800))
    cells = described(frame, "cost", "visits", as_is="cost").table["All"]
    assert cells["cost, median (quartiles)"] == "2.25 (2.25 to 3.50)"
    assert cells["visits, median (quartiles)"] == "1 (1 to 2)"
    assert "z, mean (SD)" in cells


def test_columns_that_separate_the_arms_or_tell_nothing(frame):
    treated, odd = frame["d"] == 1, frame.index % 2 == 1
    columns = {
        "dose": 0.1 + 0.2 * treated,
        "ward": np.where(treated, np.where(odd, "a", "b"), np.where(odd, "c", "d")),
        "same": 0.1,
        "one": "a",
        "later": frame["z"].where(treated),
        "never": np.nan,
        "Rows": frame["z"].where(treated),
    }
    found = described(frame.assign(**columns), *columns, "y")
    smd = found.to_frame().groupby("variable")["smd"].max()
    np.testing.assert_equal(smd[[*columns, "y"]].tolist(), [np.inf] * 2 + [0] * 2 + [np.nan] * 4)
    assert found.table.loc["never: (missing)", "All"] == "800 (100.0%)"
    assert "nan" not in found.summary()
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_dose_has_no_arms_to_compare(frame):
    found = described(frame.assign(d=frame["z"] + frame["x4"]), "stage", dose=True)
    assert list(found.table) == ["All"]
    assert {len(row) for row in found.tables["Baseline characteristics"]} == {2}


def test_a_program_can_look_up_any_summary_of_a_number(frame):
    table, lab = described(frame, "lab").table["All"], frame["lab"]
    expected = {
        "mean (SD)": [lab.mean(), lab.std()],
        "median (range)": lab.quantile([0.5, 0, 1]),
        "median (quartiles)": lab.quantile([0.5, 0.25, 0.75]),
    }
    for form, figures in expected.items():
        printed = map(float, re.findall(r"[\d.]+", table[f"lab, {form}"]))
        assert list(printed) == pytest.approx(list(figures), abs=0.01)
