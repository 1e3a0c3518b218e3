import pkgutil

import numpy as np
import pandas as pd
import pytest

import nbiv
from reproduce.trust.field import CASES, field
from reproduce.trust.field.ablation import RULES, ablation


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.valid])
def test_the_linear_estimator_is_centred_where_it_is_called_valid(name):
    case, errors = CASES[name], []
    for seed in range(12):
        fit = nbiv.estimate(case.design.study(np.random.default_rng(seed)), case.linear)
        errors.append((fit.estimate - case.design.truth) / fit.se)
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(12)


def test_the_table(tmp_path):
    field(["judges-clustered"], reps=3, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    table = pd.read_csv(tmp_path / "field.csv", index_col="method")
    assert list(table.index) == ["rm", "ujive", "2sls"]
    assert table["ratio"].to_numpy() == pytest.approx(table["rmse"] / table.loc["ujive", "rmse"])


def test_the_ablation_turns_off_one_rule_at_a_time(tmp_path):
    ablation(["trial-sites"], reps=1, store=tmp_path / "store", out=tmp_path, n_jobs=1)
    rmse = pd.read_csv(tmp_path / "ablation.csv").groupby("rule")["rmse"].first()
    assert rmse["own strength and effect for strata"] != pytest.approx(1)
    assert rmse["leverage correction"] == pytest.approx(1)


def test_every_rule_names_something_that_exists():
    for rule in RULES.values():
        assert set(rule.designs) <= set(CASES)
        assert all(pkgutil.resolve_name(f"nbiv.{name}") is not None for name in rule.off)
