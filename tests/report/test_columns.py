"""Named fits in one table, labels and units, and what the report says of a study's past."""

import json
import pickle
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pyfixest
import pytest
from maketables import ETable
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.data import join_by_id
from nbiv.files.remarks import Remarks
from nbiv.findings import Finding
from nbiv.report import methods, plot_estimates, rerun, write_report, write_table
from nbiv.report.columns import Columns
from nbiv.text import interval, rounded

QUICK = {"learners": "glm", "repeats": 1, "folds": 2}
FRAME = nbiv.simulation.design("additive").sample(1500, seed=0)
FRAME = FRAME.assign(dose=40 * FRAME["d"] + FRAME["x4"], g=FRAME.index % 50, noise=FRAME.index % 7)
ODD = r"[a]_{b} \x & 5% <i>$|#~^*"


def fit_of(covariates=(), instrument="z", method="rm", **roles):
    study = nbiv.Study(FRAME, "y", "d", instrument, covariates, **roles)
    return nbiv.estimate(study, method, **QUICK)


@pytest.fixture(scope="module")
def fits():
    full = fit_of(["x1", "x4"], cluster="g", labels={"x1": ODD})
    return {"Base": fit_of(), "=Full": full, ODD: fit_of("x4", "noise")}


def word_rows(result, path):
    write_table(result, path / "t.docx")
    (table,) = docx.Document(path / "t.docx").tables
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_each_column_has_its_own_fits_numbers(fits, tmp_path):
    rows = word_rows(fits, tmp_path)
    assert rows[0] == ["", *fits]
    for k, fit in enumerate(fits.values(), start=1):
        column = [row[k] for row in rows]
        for each in fit, *nbiv.estimate(fit.study, ["crude", "2sls"]).values():
            label = {"rm": "Estimate", "crude": "Crude estimate", "2sls": "2SLS estimate"}
            (row,) = [row for row in rows if row[0] == label[each.method]]
            (places,) = {len(cell.partition(".")[2]) for cell in row[1:]}
            assert places >= len(rounded(each.estimate, each.se).partition(".")[2])
            assert row[k] == f"{each.estimate:.{places}f}"
            assert interval(each.record.pooled, lambda x, _, n=places: f"{x:.{n}f}") in column
        assert f"{fit.first_stage.effective_f:,.1f}" in column
    assert [ODD, "No", "Yes", "No"] in rows
    assert ["x4", "No", "Yes", "Yes"] in rows
    assert ["Clusters: g", "", "50", ""] in rows


def test_every_format_keeps_text_and_warnings_and_names_no_page(fits, tmp_path):
    (warning,) = [each for each in fits[ODD].findings if each.check == "weak-instrument"]
    for result in fits, list(fits.values()):
        for suffix in ("md", "tex", "xlsx", "csv"):
            write_table(result, tmp_path / f"t.{suffix}")
        cells = [c for row in openpyxl.load_workbook(tmp_path / "t.xlsx")["Table"] for c in row]
        assert "f" not in {cell.data_type for cell in cells}
        sheet, markdown = " ".join(str(c.value) for c in cells), (tmp_path / "t.md").read_text()
        for text in sheet, markdown, (tmp_path / "t.tex").read_text():
            assert warning.message[:40] in text
            assert "nbiv explain" not in text
        assert "<i>" not in markdown
        np.testing.assert_allclose(
            pd.read_csv(tmp_path / "t.csv")["se"], [f.se for f in fits.values()]
        )


def test_a_warning_that_columns_share_is_given_once_with_each_figure(fits, tmp_path):
    weak = {"A": fit_of("x4", "noise", "2sls"), "B": fit_of((), "noise", "2sls")}
    write_table(weak | {"C": fits["Base"]}, tmp_path / "t.md")
    text, (a, b) = (tmp_path / "t.md").read_text(), (fit.held_out_f for fit in weak.values())
    assert text.count("The instrument is weak") == text.count("The data cannot rule out") == 1
    assert "Warning: A, B: The instrument is weak" in text
    assert f"its F is {a:.1f} (A), {b:.1f} (B)." in text


@pytest.mark.parametrize(
    ("a", "b", "merged"),
    [
        (["It is 1,000. So."], ["It is -2.5. So."], ["It is 1,000 (A), -2.5 (B). So."]),
        (["Low. So."], ["Low. Very. So."], ["Low. So. B: Very."]),
        (["From 1 to 2. So."], ["From 3 to 4. So."], ["A: From 1 to 2. B: From 3 to 4. A, B: So."]),
        (["See x1."], ["See x2."], ["A: See x1. B: See x2."]),
        (["Up. So.", "Down. So."], ["Up. So."], ["Up. So.", "A: Down. So."]),
    ],
)
def test_no_column_is_given_anothers_finding(a, b, merged):
    columns = {"A": fit_of(method="crude"), "B": fit_of(method="crude")}
    for fit, messages in zip(columns.values(), (a, b), strict=True):
        fit.findings = [Finding("moon", message) for message in messages]
    assert [each.plain for each in Columns(columns).findings] == merged


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_the_page(fits, tmp_path):
    wide = [dict.fromkeys("ABCDEF"[:count], fits["Base"]) for count in (4, 5, 6)]
    write_table([fits, *wide], tmp_path / "t.tex")
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    log = subprocess.check_output(["pdflatex", "-halt-on-error", page], cwd=tmp_path, text=True)
    assert "Overfull" not in log


def test_a_method_that_is_a_column_is_not_also_a_row(tmp_path):
    found = fit_of("x4", method=["crude", "2sls", "rm"])
    rows = word_rows(found, tmp_path)
    assert [row[0] for row in rows if "stimate" in row[0]] == ["Estimate"]
    assert ["x4", "No", "Yes", "Yes"] in rows


def test_a_forest_takes_names_or_a_list(fits):
    for given, names in (fits, list(fits)), (list(fits.values()), ["(1)", "(2)", "(3)"]):
        figure = plot_estimates(given)
        assert [each.get_text() for each in figure.axes[0].get_yticklabels()] == names
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_what_cannot_share_a_table_is_refused(fits, tmp_path):
    other = nbiv.estimate(fits["Base"].study, "2sls", level=0.9)
    for bad in {}, {"a": 1}, fits | {"other": other}:
        with pytest.raises(nbiv.InputError):
            write_table(bad, tmp_path / "t.md")


def test_maketables_shows_nbivs_own_interval(fits):
    theirs, ours, weak = pyfixest.feols("y ~ x4 | d ~ z", FRAME), fits["=Full"], fits[ODD]
    form = "b:.6f se:.6f p:.6f ci95l:.6f ci95u:.6f"
    table = ETable(
        [theirs, ours, weak], coef_fmt=form, keep="d", model_stats=["N", "n_clusters"]
    ).df
    cells = table.iloc[0].tolist()
    expected = [ours.estimate, ours.se, ours.p_value, *ours.ci]
    assert list(map(float, cells[1].split())) == pytest.approx(expected, abs=1e-6)
    assert [end == "-" for end in cells[2].split()[3:]] == np.isinf(weak.ci).tolist()
    assert table.iloc[1:, 1].tolist() == ["1,500", "50"]
    assert ETable([weak, theirs], coef_fmt="b* (t) [ci95l, ci95u]").make("tex")


def test_the_command_makes_the_same_table(tmp_path):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    flags = "--outcome y --treatment dose --dose --per 20 --instrument z --method 2sls --json"
    words = ["table", str(tmp_path / "data.csv"), *flags.split(), "--covariates", "x4"]
    words += ["--labels", "dose=Dose, daily (mg)", "--column", "Base=", "--column", "Full=x1,x2"]
    files = ["--table", str(tmp_path / "t.md"), "--plot", str(tmp_path / "p.svg")]
    printed = json.loads(CliRunner().invoke(app, words + files, catch_exceptions=False).stdout)
    for name, x in {"Base": ["x4"], "Full": ["x4", "x1", "x2"]}.items():
        fit = nbiv.estimate(nbiv.Study(FRAME, "y", "dose", "z", x, dose=True, per=20), "2sls")
        assert printed["columns"][name]["estimate"] == pytest.approx(fit.estimate)
    assert "20 more mg of Dose, daily" in (tmp_path / "t.md").read_text()
    with pytest.raises(nbiv.InputError, match="its own name"):
        CliRunner().invoke(app, [*words, "--column", "Base=x3"], catch_exceptions=False)


def test_per_scales_every_effect_and_nothing_else():
    def numbers(per):
        study = nbiv.Study(FRAME, "y", "dose", "z", ["x1", "x2"], dose=True, per=per)
        rows = nbiv.compare(study, **QUICK)
        fit, stage = rows.main, rows.main.first_stage
        tables = rows, fit.by_group("x1"), fit.curve("x2"), fit.sensitivity(direct=(0, 0.01))
        effects = [each.to_frame()[["estimate", "se", "low", "high"]] for each in tables]
        scaled = np.r_[np.ravel(pd.concat(effects)), fit.effect(FRAME[:5]), fit.detectable_effect]
        same = [fit.p_value, fit.reduced_form.estimate, stage.effective_f, *stage.table.iloc[0]]
        return np.r_[scaled / per, same]

    np.testing.assert_allclose(numbers(20), numbers(1), rtol=1e-5)


@pytest.mark.parametrize(
    "bad",
    [
        *({"per": per} for per in (0, -1, np.nan, "20", True)),
        {"per": 2, "dose": False},
        *({"labels": labels} for labels in (["y"], {"nothing": "A"}, {"y": ""}, {"y": 3})),
    ],
)
def test_bad_labels_and_units_are_refused(bad):
    with pytest.raises(nbiv.InputError):
        nbiv.Study(FRAME, "y", "d", "z", **{"dose": True} | bad)


@pytest.mark.parametrize(
    ("label", "per", "words"),
    [
        ("Vitamin D (nmol/L)", 20, "20 more nmol/L of Vitamin D"),
        ("School (years)", 1, "one more year of School"),
        ("BMI (baseline)", 5, "5 more units of BMI (baseline)"),
    ],
)
def test_labels_reach_the_title_a_pickle_and_the_code(label, per, words):
    study = nbiv.Study(FRAME, "y", "dose", "z", dose=True, per=per, labels={"DOSE": label})
    fit, names = nbiv.estimate(pickle.loads(pickle.dumps(study)), "2sls"), {"frame": FRAME}
    exec(rerun.code(fit), names)
    assert words in fit.title
    assert (names["result"].title, names["result"].estimate) == (fit.title, fit.estimate)
    assert study.labels("x1").nunique() == 2


def test_a_files_label_loses_its_codes_and_capitals():
    labels = {"d": "QUIT SMOKING BY 1982, 1:YES, 0:NO", "y": "0=no 1=yes", "z": "Ratio 2:1 or more"}
    study = nbiv.Study(Remarks(labels=labels).attach(FRAME.copy()), "y", "d", "z")
    assert list(map(study.label, "dyz")) == ["Quit smoking by 1982", "y", labels["z"]]


def test_the_odds_ratio_is_that_of_the_two_risks():
    def result(y):
        return nbiv.counterfactual(nbiv.Study(FRAME.assign(y=y), "y", "d", "z", "x4"), **QUICK)

    event = FRAME["y"] > FRAME["y"].median()
    found, opposite = result(event), result(~event).odds_ratio()
    (p0, p1), ratio = (found.mean(d).estimate for d in (0, 1)), found.odds_ratio()
    assert ratio.estimate == pytest.approx(p1 / (1 - p1) / (p0 / (1 - p0)))
    assert ratio.ci == pytest.approx([1 / opposite.ci[1], 1 / opposite.ci[0]], rel=1e-3)
    assert "odds ratio" in found.to_dict()["rows"]
    with pytest.raises(nbiv.InputError, match="odds ratio is undefined"):
        result(event | (FRAME["d"] == 1)).odds_ratio()


@pytest.mark.parametrize("counts", [[], ["--counts", "k"]])
def test_the_flow_starts_before_the_conditions(tmp_path, counts):
    frame = FRAME.assign(y=FRAME["y"] > 0, k=1 + FRAME.index % 2 * len(counts))
    frame.to_csv(tmp_path / "data.csv", index=False)
    flags = "--outcome y --treatment d --instrument z --where x1=1 --where x4>0 --json"
    words = ["describe", str(tmp_path / "data.csv"), *flags.split(), *counts]
    flow = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)["flow"]
    steps = "k > 0", "x1 != 1", "x1 == 1 and x4 <= 0", "x1 == 1 and x4 > 0"
    assert list(flow.values()) == [frame.query(step)["k"].sum() for step in steps]


def test_the_report_has_only_the_groups_that_were_asked_for(fits, tmp_path):
    write_report(fits["=Full"], tmp_path / "r.html")
    assert "Effects by group" not in (tmp_path / "r.html").read_text()


def test_a_built_score_brings_its_recipe(tmp_path):
    from reproduce.__main__ import app as reproduce

    CliRunner().invoke(reproduce, ["lung-cancer", "--files-only", "--out", str(tmp_path)])
    files = tmp_path / "synthetic-genotypes", tmp_path / "synthetic-bmi-gwas.txt"
    score = nbiv.genetics.polygenic_score(*files, p=2e-9, r2=0.03, kb=750)
    score.scores.to_csv(tmp_path / "prs.csv", index=False)
    cohort = nbiv.read(tmp_path / "synthetic-clinical.csv")
    for scores in score.scores, nbiv.genetics.read_score(tmp_path / "prs.csv"):
        joined = join_by_id(cohort, scores, "id", "IID").frame
        fit = nbiv.estimate(nbiv.Study(joined, "follow_up_years", "bmi", "prs", dose=True), "2sls")
        said = methods.paragraph(pickle.loads(pickle.dumps(fit)))
        assert all(
            part in said for part in (f"{len(score.variants)} variants", "2e-09", "0.03", "750")
        )
