import json
import re
import subprocess
import sys
from collections import namedtuple
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.cli import main

Ran = namedtuple("Ran", "status out err")
ROLES = ["--outcome", "y", "--treatment", "d", "--instrument", "z", "--covariates", "x1,x4"]
QUICK = ["--learners", "glm", "--repeats", "1"]
OPTIONS = {"learners": "glm", "repeats": 1}
FRAME = nbiv.simulation.design("additive").sample(600, seed=0).round(6)
STUDY = nbiv.Study(FRAME, "y", "d", "z", ["x1", "x4"])


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["nbiv", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ran(stop.value.code, *capsys.readouterr())

    return run


def record(ran):
    assert ran.status == 0, ran.err
    return json.loads(ran.out, parse_constant=pytest.fail)


def plain(result):
    return json.loads(json.dumps(result))


@pytest.mark.parametrize("command", ["estimate", "compare", "counterfactual", "benchmark"])
def test_json_is_the_librarys_result(call, command):
    printed = record(call(command, "data.csv", *ROLES, *QUICK, "--json"))
    expected = plain(getattr(nbiv, command)(STUDY, **OPTIONS).to_dict())
    for each in (printed, expected):
        for rows in each.get("risks", {}).values():
            for row in rows.values():
                del row["seconds"]
    assert printed == expected


def test_every_flag_reaches_its_argument(call):
    rows = np.arange(len(FRAME))
    frame = FRAME.assign(d=FRAME["d"].map({0: "бета", 1: "alpha"}), w=1 + rows % 3, site=rows % 50)
    frame = frame.assign(kind=rows % 4).rename(columns={"x4": "age, years"})
    frame.to_csv("local.csv", index=False, sep=";", decimal=",", encoding="cp1251")
    flags = (
        "--encoding cp1251 --outcome y --treatment d --treated бета --instrument z "
        "--categorical kind --weights w --cluster site --method scf-rm "
        "--learners glm,mean --learners effect=glm --folds 3 --repeats 2 --aggregate median "
        "--level 0.9 --seed 7 --dichotomize 0.4 --json --covariates kind --covariates"
    )
    printed = record(call("estimate", "local.csv", *flags.split(), 'x1, "age, years"'))
    covariates = ["kind", "x1", "age, years"]
    study = nbiv.Study(frame, "y", "d", "z", covariates, ["kind"], "бета", "w", "site")
    learners = {"default": ["glm", "mean"], "effect": "glm"}
    fit = nbiv.estimate(study.dichotomized(0.4), "scf-rm", learners, 3, 2, "median", 0.9, 7)
    assert [printed["estimate"], *printed["ci"]] == pytest.approx([fit.estimate, *fit.ci])


def test_so_do_the_flags_that_would_change_no_result_there(call):
    frame = FRAME.assign(y=[f"{1 + k % 9}.{k:03}" for k in FRAME.index])
    frame[["y", "d", "x1"]].to_csv("unclear.csv", index=False, sep=";")
    flags = "estimate unclear.csv --outcome y --treatment d --instrument x1 --method crude --json"
    point, comma = (record(call(*flags.split(), "--decimal", mark))["estimate"] for mark in ".,")
    assert comma == pytest.approx(1000 * point)

    FRAME.assign(x4=FRAME["x4"].mask(FRAME.index < 3)).to_csv("data.csv", index=False)
    arguments = ["estimate", "data.csv", *ROLES, "--method", "2sls"]
    assert "'x4' lacks 3" in call(*arguments, "--missing", "error").err
    assert "n_jobs must" in call(*arguments, "--n-jobs", "0").err


def test_sheet_and_gamma(call):
    with pd.ExcelWriter("book.xlsx") as book:
        FRAME.head(300).to_excel(book, sheet_name="pilot", index=False)
        FRAME.assign(g=np.sign(FRAME["z"])).to_excel(book, sheet_name="all", index=False)
    flags = ["--sheet", "all", "--method", "fixed", "--gamma", "g", "--json"]
    fit = nbiv.estimate(STUDY, "fixed", gamma=lambda frame: np.sign(frame["z"]), **OPTIONS)
    printed = record(call("estimate", "book.xlsx", *ROLES, *QUICK, *flags))
    assert printed["estimate"] == pytest.approx(fit.estimate)


def test_each_question_adds_a_key(call, tmp_path):
    FRAME.head(3).to_csv("new.csv", index=False)
    flags = "--by-group x1,x3 --projection x4 --overidentification --effect-at new.csv"
    arguments = ["estimate", "data.csv", *ROLES, *QUICK, *flags.split()]
    ran = call(*arguments, "--report", "page.html", "--json")
    fit = nbiv.estimate(STUDY, **OPTIONS)
    added = {
        "by_group": {name: fit.by_group(name).to_dict() for name in ("x1", "x3")},
        "projection": fit.projection("x4").to_dict(),
        "overidentification": fit.overidentification().to_dict(),
        "effect_at": fit.effect(FRAME.head(3)).tolist(),
        "report": "page.html",
    }
    assert record(ran) == plain(fit.to_dict() | added)
    assert "'x3' is not a covariate" in ran.err
    assert "nbiv estimate data.csv --outcome y" in (tmp_path / "page.html").read_text("utf-8")

    text = call(*arguments).out
    assert f"{fit.ci[0]:#.4g} to {fit.ci[1]:#.4g}" in text
    assert f"{added['effect_at'][2]:#.4g}" in text
    assert "Warning" not in text


def test_effect_at_takes_the_gaps_that_the_study_had(call):
    frame = FRAME.assign(x4=FRAME["x4"].mask(FRAME.index < 30))
    frame.to_csv("data.csv", index=False)
    frame.iloc[29:31].to_csv("new.csv", index=False)
    ran = call("estimate", "data.csv", *ROLES, *QUICK, "--missing=adjust", "--effect-at=new.csv")
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "x4"], missing="adjust")
    gap, whole = nbiv.estimate(study, **OPTIONS).effect(frame.iloc[29:31])
    rows = [line.split() for line in ran.out.splitlines()]
    assert ["1", str(frame["x1"][29]), "NA", f"{gap:#.4g}"] in rows
    assert ["2", str(frame["x1"][30]), str(frame["x4"][30]), f"{whole:#.4g}"] in rows


def test_a_score_is_joined_by_id(call):
    ids = [f"{k:04}" for k in range(len(FRAME))]
    FRAME.drop(columns="z").assign(person=ids).to_csv("cohort.csv", index=False)
    scores = pd.DataFrame({"#FID": ids, "IID": ids, "SCORE1_AVG": FRAME["z"]})
    scores.iloc[:9:-1].to_csv("plink2.sscore", sep="\t", index=False)
    flags = "--outcome y --treatment d --instrument prs --score plink2.sscore --id person"
    printed = record(call("estimate", "cohort.csv", *flags.split(), "--method", "2sls", "--json"))
    rest = FRAME.iloc[10:].cov()["z"]
    assert printed["estimate"] == pytest.approx(rest["y"] / rest["d"])
    assert printed["study"]["dropped"] == {"prs": 10}
    assert any("Rows without a score: 10" in note for note in printed["study"]["notes"])


def test_a_weak_instrument_warns_on_standard_error_only(call):
    twins = pd.concat([FRAME, FRAME.assign(z=-FRAME["z"])])
    twins.iloc[1:].to_csv("data.csv", index=False)  # all but one row cancels: F is near 0
    arguments = ["estimate", "data.csv", *ROLES, "--method", "2sls"]
    text = call(*arguments)
    assert "The instrument is weak" in text.err
    assert "Warning" not in text.out
    printed = record(call(*arguments, "--json"))
    assert printed["robust_set"]["intervals"][0][0] is None


def test_names_are_never_markup(call):
    FRAME.rename(columns={"y": "[/bold]y:smile:"}).to_csv("data.csv", index=False)
    named = call("estimate", "data.csv", *ROLES[2:], "--outcome", "[/bold]y:smile:", *QUICK)
    assert "on [/bold]y:smile:" in named.out
    assert "'[/bold]y:smile:'" in call("estimate", "data.csv", *ROLES).err
    assert "[/red]" in call("estimate", "data.csv", *ROLES, "[/red]").err


@pytest.mark.parametrize(
    ("command", "flags", "cause"),
    [
        ("estimate", "--by-group x11", "Did you mean 'x1'"),
        ("estimate", "--by-group x4", "distinct values"),
        ("estimate", "--projection d", "not a baseline"),
        ("estimate", "--effect-at absent.csv", "Cannot read absent.csv"),
        ("estimate", "--effect-at short.csv", "In short.csv: Unknown column 'x4'"),
        ("estimate", "--report absent/page.html", "does not exist"),
        ("estimate", "--report data.csv", "an input"),
        ("estimate", "--score-column A", "--score file"),
        ("compare", "--report short.csv", "must end in .html"),
        ("benchmark", "--plot plot.doc", "must end in .png"),
        ("counterfactual", "--quantiles 50", "between 0 and 1"),
        ("counterfactual", "--at 1,nan", "finite numbers"),
        ("counterfactual", "--by-group y", "not a baseline"),
    ],
)
def test_cheap_faults_are_found_before_the_fit(call, monkeypatch, command, flags, cause):
    FRAME[["x1", "x2"]].to_csv("short.csv", index=False)
    monkeypatch.setattr(nbiv, command, lambda *_, **__: pytest.fail("The fit began."))
    status, out, err = call(command, "data.csv", *ROLES, *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_question_without_an_answer_does_not_cost_the_fit(call):
    ran = call("estimate", "data.csv", *ROLES, "--method", "2sls", "--by-group", "x1")
    assert ran.status == 2
    assert "Average effect of d on y" in ran.out
    assert "carry no information" in ran.err


def test_counterfactual_flags(call, tmp_path):
    flags = ["--quantiles", "0.1", "--at", "-1,0.5", "--by-group", "x1"]
    arguments = ["counterfactual", "data.csv", *ROLES, *QUICK, *flags]
    group = nbiv.counterfactual(STUDY, **OPTIONS).by_group("x1")["1"]
    printed = record(call(*arguments, "--json"))
    assert printed["by_group"]["x1"]["1"] == plain(group.to_dict([0.1], [-1, 0.5]))
    text = call(*arguments, "--plot", "cdf.png").out
    assert f"{group.cdf(1, 0.5).estimate:#.4g}" in text.partition("Where x1 = 1")[2]
    assert "Assumption 5''" in text
    assert (tmp_path / "cdf.png").read_bytes().startswith(b"\x89PNG")


def test_demo_shows_the_truth(call):
    row = next(line for line in call("demo", *QUICK).out.splitlines() if line.startswith("rm "))
    printed = record(call("demo", *QUICK, "--json"))
    assert printed["truth"] == pytest.approx(0.20352, abs=1e-5)
    assert (row.split()[1], row.split()[-1]) == (f"{printed['estimate']:#.4g}", "0.2035")


def test_version(call):
    assert call("--version")[:2] == (0, f"nbiv {nbiv.__version__}\n")


def test_the_command_loads_no_heavy_library():
    code = "import sys, nbiv.cli; print(*{'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


def test_a_published_column_from_the_command(call):
    frame = FRAME.assign(a=FRAME.index % 25, b=FRAME.index % 22, n=FRAME.index % 3)
    frame.to_csv("data.csv", index=False)
    flags = "--method 2sls --se stata --cluster a,b --counts n --covariates x2:x3 --where x4>-1"
    flags += " --as-is n"
    ran = call("estimate", "data.csv", *ROLES, *flags.split(), "--json", "--report", "r.html")
    kept, covariates = frame[frame["x4"] > -1], ["x1", "x4", "x2:x3"]
    study = nbiv.Study(kept, "y", "d", "z", covariates, cluster=["a", "b"], counts="n", as_is="n")
    fit, found = nbiv.estimate(study, "2sls", se="stata"), record(ran)
    assert (found["estimate"], found["se"], found["df"]) == pytest.approx(
        (fit.estimate, fit.se, 21)
    )
    assert f"keeps {len(kept)} of 600 rows" in found["study"]["notes"][0]
    code = unescape(re.findall("<pre>(.*?)</pre>", Path("r.html").read_text(), re.S)[-1])
    assert "only the rows with 'x4>-1'" in code
    exec(code, names := {"frame": kept})
    assert names["result"].se == fit.se


def test_decompose_prints_and_draws_the_steps(call):
    ran = call("estimate", "data.csv", *ROLES, *QUICK, "--decompose", "--plot", "p.svg", "--json")
    expected = nbiv.estimate(STUDY, **OPTIONS).decomposition().to_dict()
    assert record(ran)["decomposition"] == plain(expected)
    assert "equal weights" in Path("p.svg").read_text()
    assert "one of --decompose" in call("estimate", "data.csv", *ROLES, "--plot", "p.svg").err


def test_a_test_adds_columns_to_a_csv_table_and_no_row(call):
    flags = "--method 2sls --overidentification --table t.csv --json"
    test = record(call("estimate", "data.csv", *ROLES, *flags.split()))["overidentification"]
    [row] = pd.read_csv("t.csv").itertuples()
    assert (row.method, row.overidentification_p_value) == ("2sls", pytest.approx(test["p_value"]))


def test_a_condition_leaves_the_target_whole_and_the_result_says_so(call, tmp_path):
    arguments = ["estimate", "data.csv", *ROLES, *QUICK, "--transport", "data.csv"]
    said = "The study has only rows with x3=0. The target is not so restricted."
    assert said in call(*arguments, "--where", "x3=0", "--table", "table.md").out
    assert "not so restricted" in (tmp_path / "table.md").read_text("utf-8")
    rows = record(call(*arguments, "--where", "x3=0", "--json"))["transport"]["rows"]
    assert [row["n"] for row in rows.values()] == [(FRAME["x3"] == 0).sum(), len(FRAME)]
    assert "restricted" not in call(*arguments).out


def test_effects_are_listed_at_a_crossed_covariate(call):
    FRAME.head(1).to_csv("new.csv", index=False)
    flags = "--covariates x2:x3 --effect-at new.csv"
    ran = call("estimate", "data.csv", *ROLES, *QUICK, *flags.split())
    assert ran.status == 0, ran.err
    assert f" {FRAME['x2'][0]}:{FRAME['x3'][0]} " in ran.out.partition("Fitted effect")[2]
