from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.simulation import load, run
from nbiv.simulation.measures import performance
from reproduce.__main__ import app
from reproduce.paper.tables import figure, grid, summary, text
from reproduce.paper.tables.verdicts import verdict

pytestmark = pytest.mark.slow
PAPER = grid.published().set_index(["table", "n", "method"], drop=False)


def tables(*arguments):
    return CliRunner().invoke(app, ["tables", *map(str, arguments)], catch_exceptions=False).stdout


def pretend(cell, sd=0.1, wild=()):
    """The same cell with normal estimates in place of real ones, and 9 for `wild` replicates."""

    def replicate(seed):
        estimate = cell.settings["truth"] + sd * np.random.default_rng(seed).normal()
        estimate = 9 if seed in map(cell.seed, wild) else estimate
        parts = {"estimate": estimate, "se": sd, "ci_low": estimate - 2 * sd}
        parts["ci_high"] = estimate + 2 * sd
        return {f"{m}.{part}": x for m in cell.settings["methods"] for part, x in parts.items()}

    return replace(cell, function=replicate)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A checkout of its own, in which the command's replicates are pretended."""
    monkeypatch.setattr("reproduce.studies.STORES", tmp_path / "stores")
    monkeypatch.setattr("reproduce.studies.RESULTS", tmp_path / "reproduce" / "results")
    real = grid.cells
    monkeypatch.setattr(grid, "cells", lambda rows: {k: pretend(c) for k, c in real(rows).items()})
    return tmp_path


def test_the_grid_has_the_papers_72_rows_and_a_second_reading_of_16():
    cells = grid.cells(grid.readings())
    assert len({cell.name for cell in cells.values()}) == 28 + 4 + 4
    assert sum(len(cell.settings["methods"]) for cell in cells.values()) == 72 + 16 + 4
    assert cells["S.2b", 500].settings["learners"]["propensity"] == "glm-interaction"
    keys = ["design", "dichotomize", "learners", "n", "folds", "repeats"]
    assert [cells["S.7", 500].settings[k] for k in keys] == [
        "no-interaction",
        0.8,
        "default",
        500,
        5,
        1,
    ]
    assert [cells["S.2", 5000].settings[k] for k in keys] == [
        "interaction",
        None,
        "gam-additive",
        5000,
        5,
        1,
    ]


def test_the_papers_mcsd_is_the_error_of_its_bias():
    np.testing.assert_allclose(PAPER.bias_error, PAPER.rmse / np.sqrt(2000), rtol=0.01, atol=0.0008)


def row(key, count=500, **changes):
    """The published row as if it were ours, with the errors that normal estimates have."""
    paper = PAPER.loc[key]
    errors = {"bias_error": 0.002, "median_bias_error": 0.004, "replicates": count, "failed": 0}
    ours = {**paper, **errors, **changes}
    return pd.Series({"rmse_error": ours["rmse"] / np.sqrt(2 * count), **ours}), paper


RM, DS, SCF = ("S.3", 1000, "rm"), ("S.4", 500, "ds"), ("S.2", 5000, "scf-rm")


@pytest.mark.parametrize(
    ("key", "changes", "expected"),
    [
        (RM, {"rmse": 0.01, "coverage": 1.0}, "no worse"),
        (RM, {"rmse": 0.0744, "coverage": 0.908}, "no worse"),  # limits: 0.07445 and 0.9072
        (RM, {"rmse": 0.0745}, "worse: RMSE"),
        (RM, {"coverage": 0.907}, "worse: coverage"),
        (RM, {"failed": 5}, "no worse"),
        (RM, {"failed": 6}, "worse: failures"),
        (RM, {"replicates": 0, "failed": 200}, "worse: failures"),
        (RM, {"replicates": 99}, "too few replicates"),
        (RM, {"replicates": 0}, "not run"),
        (DS, {"bias": 1e6, "rmse": 11.5, "median_bias": 0.022}, "agrees"),  # limits: 11.52, 0.0224
        (DS, {"rmse": 86}, "not comparable"),  # limit: 86.4
        (DS, {"rmse": 2.8}, "not comparable"),  # limit: 2.88
        (DS, {"rmse": 87}, "differs: more spread"),
        (DS, {"rmse": 0.095}, "differs: less spread"),
        (("S.4", 5000, "ds"), {"rmse": 0.071}, "agrees"),
        (("S.4", 5000, "ds"), {"rmse": 0.073}, "differs: more spread"),
        (DS, {"median_bias": 0.023, "coverage": 0.9}, "differs: median bias, coverage"),
        (SCF, {"coverage": 0.69}, "agrees"),
        (SCF, {"bias": 0, "rmse": 0.03, "coverage": 0.95}, "differs: bias, RMSE, coverage"),
    ],
)
def test_verdicts(key, changes, expected):
    assert verdict(*row(key, **changes)) == expected


@pytest.mark.parametrize(("n", "rmse"), [(500, 667), (1000, 2722), (2000, 326), (5000, 3549)])
def test_a_strength_that_crosses_zero_is_rejected(n, rmse):
    # What `ds` gives in Table S.4 with learners of either sign for the strength.
    assert verdict(*row(("S.4", n, "ds"), rmse=rmse)) == "differs: more spread"


def test_two_runs_of_one_heavy_tailed_estimator_seldom_differ_in_spread():
    rng, (ours, paper) = np.random.default_rng(0), row(DS, count=200)
    agreed = []
    for _ in range(500):
        ours["rmse"], theirs = (np.sqrt(np.mean(rng.standard_cauchy(r) ** 2)) for r in (200, 2000))
        agreed.append(
            verdict(ours, pd.Series({**paper, "rmse": theirs})) in ("agrees", "not comparable")
        )
    assert 0.93 < np.mean(agreed) < 0.99


def test_table_two_shows_both_readings(checkout):
    tables("S.2", "--sizes", "500", "--reps", 100, "--n-jobs", 1)
    rows = pd.read_csv(checkout / "stores" / "results" / "table-S.2.csv")
    assert rows.groupby("learners").replicates.sum().to_dict() == {"gam": 400, "interacted": 400}
    for page in (text.markdown(rows), text.latex(rows)):
        assert page.count("The interaction design") == 2


def test_one_wild_estimate_cannot_excuse_the_rmse_it_causes():
    deviation = np.append(np.random.default_rng(0).normal(0, 0.06, 499), 100)
    ours = performance(deviation, np.full(500, 0.06), abs(deviation) < 0.15)
    assert ours["rmse"] - 2 * ours["rmse_error"] < PAPER.loc[RM].rmse
    assert verdict(*row(RM, **ours)) == "worse: RMSE"


def test_the_files_hold_what_the_store_does_beside_the_published_rows(checkout):
    tables("S.5", "--sizes", "1000", "--reps", 120, "--n-jobs", 1)
    tables("S.5", "--sizes", "500", "--reps", 3, "--n-jobs", 1, "--record")
    results = checkout / "reproduce" / "results"
    rows = pd.read_csv(results / "table-S.5.csv").set_index(["n", "method"])
    assert rows.replicates.tolist() == [3, 3, 120, 120, 0, 0, 0, 0]
    ours = rows.loc[1000, "rm"]
    stored = load(checkout / "stores" / "tables")["no-interaction n=1000 cut=0.2 default ds+rm"]
    assert ours.bias == pytest.approx(stored.values["rm.estimate"].mean() - 0.20352, abs=1e-5)
    assert (ours.published_rmse, ours.published_bias_error) == (0.169, 0.004)
    rmse = f"{ours.rmse:.3f} ({ours.rmse_error:.3f})"
    markdown, latex = ((results / f"table-S.5.{kind}").read_text() for kind in ("md", "tex"))
    assert f"| {rmse} |" in markdown
    assert (
        "| published | 2000 | -0.016 (0.004) | -0.012 | 0.167 | 0.987 | 0.169 | 0.976 |" in markdown
    )
    assert f"& {rmse} &" in latex
    assert r"20\% quantile" in latex
    assert "Only 2 of 36 cells" in (results / "cost.md").read_text()
    assert not (results / "table-S.3.md").exists()


def test_tables_from_two_stores_give_the_figure_and_costs_of_one(checkout):
    common = ["--sizes", "500", "--reps", 8, "--n-jobs", 1]
    for table in ("S.4", "S.3"):
        tables(table, *common, "--store", checkout / table, "--out", checkout / "apart")
    tables("S.3", "S.4", *common, "--out", checkout / "together")
    apart, together = checkout / "apart", checkout / "together"
    assert (apart / "figure-2.png").read_bytes() == (together / "figure-2.png").read_bytes()
    costs = [pd.read_csv(folder / "cost.csv").iloc[:, :3] for folder in (apart, together)]
    assert costs[0].equals(costs[1])
    assert costs[0].replicates.sum() == 3 * 8

    row = pd.read_csv(apart / "table-S.3.csv").iloc[0]
    estimates = load(checkout / "S.3")["no-interaction n=500 default ds+rm"].values["ds.estimate"]
    expected = np.quantile(estimates - 0.20352, [0.025, 0.25, 0.75, 0.975])
    assert list(row[list(summary.BOX)]) == pytest.approx(expected, abs=1e-5)


def test_quick_stays_apart_from_the_real_store_and_results(checkout):
    tables("--quick", "--n-jobs", 1)
    assert [path.name for path in checkout.iterdir()] == ["stores"]
    assert [path.name for path in (checkout / "stores").iterdir()] == ["quick"]
    results = checkout / "stores" / "quick" / "results"
    assert len(list(results.glob("table-*"))) == 21
    assert (results / "figure-2.png").read_bytes().startswith(b"\x89PNG")


def test_shards_then_rendering_give_the_table_of_a_single_run(checkout):
    common = ["S.6", "--sizes", "500", "--reps", 6, "--n-jobs", 1]
    for part in ("2/2", "1/2"):
        tables(*common, "--shard", part)
    assert not (checkout / "reproduce").exists()
    assert "Table S.1 has no replicates yet" in tables("--render-only")
    tables(*common, "--store", checkout / "single", "--out", checkout / "out")
    sharded = checkout / "stores" / "results" / "table-S.6.csv"
    assert sharded.read_text() == (checkout / "out" / "table-S.6.csv").read_text()


def test_the_figure_counts_the_estimates_it_cannot_show_and_costs_scale_up(tmp_path):
    cells = {key: pretend(c, wild=[0, 2]) for key, c in grid.cells(grid.readings()).items()}
    stored = run(cells.values(), 4, tmp_path, n_jobs=1)
    results = {key: stored[cell.name] for key, cell in cells.items()}
    top_left = figure.figure_2(summary.beside_published(results)).axes[0]
    assert [(t.get_text(), t.get_position()[1] > 0) for t in top_left.texts] == [("50%", True)] * 8
    for replicates in results.values():
        replicates.log["cpu_seconds"] = [0.6, 0.6, 0.6, 1.8]
    assert "full study is projected to take 12.0 CPU-hours" in summary.projection(
        summary.costs(results)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["S3"], "Did you mean 'S.3'"),
        (["--sizes", "750"], "Unknown size '750'"),
        (["--reps", "0"], "reps must"),
        (["--render-only"], "no replicates"),
        (["--render-only", "--reps", "5"], "takes no option"),
    ],
)
def test_bad_arguments(checkout, arguments, message):
    with pytest.raises(InputError, match=message):
        tables(*arguments)
    assert not list(checkout.iterdir())


def test_real_replicates_fill_a_row_for_each_method(tmp_path):
    options = ["--store", tmp_path / "store", "--out", tmp_path, "--n-jobs", 1]
    tables("S.1", "--sizes", "500", "--reps", 2, *options)
    rows = pd.read_csv(tmp_path / "table-S.1.csv").query("n == 500").set_index("method")
    assert rows.replicates.to_dict() == {"eff-ds": 2, "eff-rm": 2, "scf-ds": 2, "scf-rm": 2}
    assert rows.avg_se["scf-rm"] == pytest.approx(rows.published_avg_se["scf-rm"], rel=0.5)
