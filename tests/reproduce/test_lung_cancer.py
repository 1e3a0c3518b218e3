"""The lung-cancer run, and the synthetic cohort on which it is tried."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.genetics import PolygenicScore, polygenic_score
from reproduce.__main__ import app
from reproduce.lung_cancer import analysis, synthetic
from reproduce.lung_cancer.cohort import Cohort, prepare
from reproduce.lung_cancer.genome import draw_genome
from tests.genetics import imputed

pytestmark = pytest.mark.slow


def test_the_design_has_the_papers_figures_on_average():
    rng = np.random.default_rng(0)
    draws = []
    for _ in range(150):
        genes = rng.standard_normal(1395)
        rho = synthetic.SCORE_CORRELATION
        score = rho * genes + np.sqrt(1 - rho**2) * rng.standard_normal(1395)
        draws.append(synthetic.draw_patients(genes, rng).assign(score=score))
    patients = pd.concat(draws).query("vital_status == 'Dead' or follow_up_years >= 2")
    overweight, died = patients["bmi"] >= 25, patients["follow_up_years"] <= 2
    # Each tolerance is about four standard errors.
    assert overweight.mean() == pytest.approx(0.506, abs=0.005)
    assert (patients["bmi"] >= 30).mean() == pytest.approx(0.164, abs=0.004)
    assert died.mean() == pytest.approx(0.360, abs=0.005)
    assert died[overweight].mean() - died[~overweight].mean() == pytest.approx(-0.05, abs=0.009)
    explained = patients["score"].corr(overweight) ** 2
    assert 1 + 1282 * explained / (1 - explained) == pytest.approx(30, abs=3.5)
    wald = patients["score"].cov(patients["risk"]) / patients["score"].cov(overweight)
    assert wald == pytest.approx(synthetic.EFFECT, abs=0.025)


def test_genes_change_risk_only_through_overweight_and_by_exactly_the_effect():
    light, heavy = (
        synthetic.draw_patients(np.full(1395, genes), np.random.default_rng(0)) for genes in (-3, 3)
    )
    crossed = (heavy["bmi"] >= 25) & (light["bmi"] < 25)
    assert 0 < crossed.mean() < 1
    np.testing.assert_allclose(heavy["risk"] - light["risk"], 0.15 * crossed, atol=1e-12)


def test_the_score_captures_the_genes_as_the_design_assumes(tmp_path):
    patients = prepare(synthetic.write_cohort(tmp_path, np.random.default_rng(0))).patients
    genes = draw_genome(1395, np.random.default_rng(0)).liability
    rows = patients["id"].str[-4:].astype(int) - 1
    correlation = np.corrcoef(patients["prs"], genes[rows])[0, 1]
    assert correlation == pytest.approx(synthetic.SCORE_CORRELATION, abs=0.06)


def reproduce(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("lung") / "out"
    return out, reproduce("lung-cancer", "--out", out, "--repeats", 1, "--n-jobs", 1)


def summary(out):
    return " ".join((out / "synthetic-summary.txt").read_text("utf-8").split())


def test_the_run_fills_one_screen_with_table_1_and_names_the_rest(demo):
    out, printed = demo
    *lines, whole, report = printed.splitlines()
    assert len(lines) <= 22
    assert max(map(len, lines)) <= 88
    assert whole.endswith(str(out / "synthetic-summary.txt"))
    assert report.endswith(str(out / "synthetic-report.html"))
    _, _, table, paragraph, _ = printed.split("\n\n")
    shown = {row[0]: row[1:] for row in map(re.compile("   +").split, table.splitlines()[1:])}
    exact = pd.read_csv(out / "synthetic-table1.csv", index_col="method")["estimate"]
    estimates = {method: float(row[0]) for method, row in shown.items()}
    assert estimates == pytest.approx(exact.to_dict(), abs=0.005)
    for text in [shown["rm"][0], shown["rm"][2], "do not show", "--pcs", "dead = dead"]:
        assert text in " ".join(paragraph.split())


def refuse(*arguments, **options):
    raise InputError("Not needed here.")


@pytest.fixture
def doubtful(demo):
    """Patients who pass for real ones, with a useless score and a warning from each file."""
    patients = pd.read_csv(demo[0] / "synthetic-analysed.csv")[:300]
    patients = patients.assign(id=list(map(str, range(300))), prs=np.sin(np.arange(300)))
    score = PolygenicScore(patients, patients, {"Scored": 1}, [], ["Odd weights."])
    return Cohort(patients, patients, {}, score, [], ["Odd times."], ())


def test_the_warnings_of_every_step_reach_the_screen(doubtful, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("nbiv.survival", refuse)
    monkeypatch.setattr(analysis, "write_report", lambda *_, **__: None)
    analysis.analyse(doubtful, tmp_path, repeats=1, seed=0, n_jobs=1)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith("Table 1. ")
    assert "Warning: Per unit of BMI: The instrument is weak" in printed
    written = re.findall(r"Warning: (.*(?:\n  .*)*)", (tmp_path / "summary.txt").read_text("utf-8"))
    assert {"Odd times.", "Odd weights."} < set(written)
    for warning in written:
        assert " ".join(warning.split()) in printed


def test_a_run_that_stops_before_table_1_still_warns(doubtful, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("nbiv.compare", refuse)
    with pytest.raises(InputError, match="Not needed"):
        analysis.analyse(doubtful, tmp_path, repeats=1, seed=0, n_jobs=1)
    printed = capsys.readouterr().out
    assert "Odd times." in printed
    assert "Analysed" in Path(printed.split()[-1]).read_text("utf-8")


def test_the_synthetic_run_has_the_papers_counts_and_says_it_is_synthetic(demo):
    out, printed = demo
    words = summary(out)
    for row in ["table 1,395", "QC 48", "status 18", "two years 47", "Analysed 1,282"]:
        assert row in words
    for row in ["female 640", "never 118", " I 488", " II 128", " III 315", " IV 351"]:
        assert row in words
    assert printed.startswith("SYNTHETIC DATA")
    assert all(path.name.startswith("synthetic-") for path in out.glob("[!.]*"))
    for name in ("summary.txt", "table1.csv", "analysed.csv", "report.html"):
        assert "synthetic" in (out / f"synthetic-{name}").read_text().lower()

    patients = pd.read_csv(out / "synthetic-analysed.csv")
    covariates = "age + sex + smoking + stage_group"
    first = smf.ols(f"overweight ~ prs + {covariates}", patients).fit()
    reduced = smf.ols(f"died_in_2_years ~ prs + {covariates}", patients).fit()
    assert 27 <= first.tvalues["prs"] ** 2 <= 33
    assert f"First-stage F: {first.tvalues['prs'] ** 2:.2f}" in words
    assert f"{first.tvalues['prs'] ** 2:.2f}" in printed
    table = pd.read_csv(out / "synthetic-table1.csv", index_col="method")
    assert len(table) == 5
    assert table["estimate"]["2sls"] == pytest.approx(reduced.params["prs"] / first.params["prs"])


def test_the_run_goes_beyond_the_paper(demo):
    out, _ = demo
    words = summary(out)
    for text in [
        "No principal components were given",
        "Tipping point",
        "smoking[never]",
        "one more unit of bmi",
        "1,329 of 1,329",
        "47 censored",
    ]:
        assert text in words
    assert "<h2>Over time</h2>" in (out / "synthetic-report.html").read_text()
    assert (out / "synthetic-survival.png").exists()


def test_the_same_files_given_by_name_give_the_same_table(demo, tmp_path, monkeypatch):
    # What follows the table takes most of the time, and `demo` has run it.
    for name in ("nbiv.estimate", "nbiv.survival", f"{analysis.__name__}.balance"):
        monkeypatch.setattr(name, refuse)
    monkeypatch.setattr(analysis, "write_report", lambda *_, **__: None)
    out, _ = demo
    names = {"clinical": "clinical.csv", "bfile": "genotypes", "weights": "bmi-gwas.txt"}
    flags = [f"--{flag}={out}/synthetic-{name}" for flag, name in names.items()]
    flags += [f"--exclude={path}" for path in out.glob("synthetic-smoking-*")]
    flags += [f"--remove={out}/synthetic-failed-qc.txt", f"--out={tmp_path}"]
    printed = reproduce("lung-cancer", *flags, "--repeats", 1, "--n-jobs", 1)
    assert printed.startswith("SYNTHETIC DATA")
    left_out = "One analysis is left out. Not needed here."
    assert (printed.count(left_out), summary(tmp_path).count(left_out)) == (1, 3)
    table = "synthetic-table1.csv"
    assert (tmp_path / table).read_text() == (out / table).read_text()


def test_the_command_takes_dosages_and_the_code_for_death(tmp_path, monkeypatch):
    analysed = []
    monkeypatch.setattr(analysis, "analyse", lambda cohort, *_, **__: analysed.append(cohort))
    variants, dosages = imputed.draw()
    imputed.write_bgen(tmp_path / "imputed", variants, dosages)
    variants.to_csv(tmp_path / "gwas.csv", index=False)
    table = pd.DataFrame({"id": imputed.PEOPLE, "age": 60, "sex": "F", "smoking": "never"})
    table = table.assign(stage="I", bmi=25, follow_up_years=[1, 3] * 40, vital_status=[0, 1] * 40)
    table.to_csv(tmp_path / "clinical.csv", index=False)
    monkeypatch.chdir(tmp_path)
    flags = "--clinical clinical.csv --bgen imputed.bgen --weights gwas.csv --min-info 0.6"
    reproduce("lung-cancer", *flags.split(), "--event", 0)
    patients, score = (
        analysed[0].patients,
        polygenic_score("imputed.bgen", "gwas.csv", min_info=0.6),
    )
    np.testing.assert_allclose(patients["prs"], score.scores["prs"])
    assert patients["died_in_2_years"].tolist() == [1, 0] * 40


def test_files_without_a_clinical_table_never_start_a_synthetic_run(tmp_path):
    with pytest.raises(InputError, match="Give --clinical too"):
        reproduce("lung-cancer", "--score", tmp_path / "scores", "--out", tmp_path)
