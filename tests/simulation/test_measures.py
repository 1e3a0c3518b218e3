import math

import numpy as np
import pytest

from nbiv import InputError
from nbiv.simulation import Replicates
from nbiv.simulation.cells import Record
from nbiv.simulation.measures import MEASURES, performance


def replicates(rows, **settings):
    records = [Record(i, 0, 0.0, "", row, None if row else "failed") for i, row in enumerate(rows)]
    return Replicates("cell", settings, records)


def interval(estimate, se):
    parts = {"estimate": estimate, "se": se, "ci_low": estimate - se, "ci_high": estimate + se}
    return {f"m.{part}": value for part, value in parts.items()}


def test_performance_on_a_case_small_enough_to_check_by_eye():
    rows = [interval(0, 2), interval(2, 2), {}, interval(7, 5), interval(math.inf, 1)]
    row = replicates(rows, truth=1).performance().loc["m"]
    expected = {
        "replicates": 3,
        "failed": 2,
        "bias": 2,
        "bias_error": math.sqrt(13 / 3),
        "median_bias": 1,
        "sd": math.sqrt(13),
        "avg_se": 3,
        "sd_accuracy": 3 / math.sqrt(13),
        "rmse": math.sqrt(38 / 3),
        "coverage": 2 / 3,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    rng = np.random.default_rng(0)
    studies = []
    for _ in range(500):
        se = rng.uniform(0.5, 1.5, 400)
        deviation = 0.3 + se * rng.normal(size=400)
        studies.append(performance(deviation, se, abs(deviation) < 1.96 * se))
    for measure in MEASURES:
        spread = np.std([study[measure] for study in studies])
        stated = np.mean([study[f"{measure}_error"] for study in studies])
        assert stated == pytest.approx(spread, rel=0.12), measure


def test_robust_sd_is_the_sd_of_normal_estimates_whatever_a_few_outliers_do():
    deviation = np.append(np.random.default_rng(0).normal(0, 2, 20_000), 1e9)
    row = performance(deviation, np.ones(20_001), deviation > 0)
    assert row["robust_sd"] == pytest.approx(2, rel=0.03)


def test_a_method_that_always_failed_still_has_a_row():
    row = replicates([{}, {}], truth=0, methods=["m"]).performance().loc["m"]
    assert (row.replicates, row.failed) == (0, 2)
    assert math.isnan(row.rmse)


def test_averages_give_rates_with_their_errors():
    table = replicates([{"hit": 1}, {"hit": 1}, {"hit": 1}, {"hit": 0}, {}]).averages()
    assert table.loc["hit"].tolist() == [0.75, 0.25, 4, 1]


def test_performance_names_what_it_lacks():
    with pytest.raises(InputError, match="truth"):
        replicates([interval(0, 1)]).performance()
    with pytest.raises(InputError, match=r"m\.ci_low"):
        replicates([{"m.estimate": 1, "m.se": 1}]).performance(0)
    with pytest.raises(InputError, match=r"method\.estimate"):
        replicates([{"x": 1}]).performance(0)
