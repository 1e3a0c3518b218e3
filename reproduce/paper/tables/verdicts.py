"""How a row is judged against the published one, as docs/reference/results.md says."""

from math import sqrt

import pandas as pd

from reproduce.paper.tables.grid import PAPER_REPS

LEAST_REPLICATES = 100
MOST_FAILURES = 0.01
RMSE_MARGIN = 0.10
LEAST_COVERAGE = 0.93
ROUNDING = 0.0005
TRUTH_GAP = 0.0015
# A published SD accuracy below this marks a ratio's tails. Two runs of such an estimator have RMSEs
# whose ratio is a Cauchy variable's size, which is beyond 30 or 1/30 in 4% of pairs.
HEAVY_TAILED, HEAVY_FACTOR, LIGHT_FACTOR = 0.5, 30.0, 2.0


def verdict(ours: pd.Series, paper: pd.Series) -> str:
    """`ours` is a row of `Replicates.performance`, and `paper` the published row."""
    attempted = ours["replicates"] + ours["failed"]
    if attempted == 0:
        return "not run"
    if attempted < LEAST_REPLICATES:
        return "too few replicates"
    good, bad = ("no worse", "worse") if paper["method"] == "rm" else ("agrees", "differs")
    met = {"failures": ours["failed"] <= MOST_FAILURES * attempted}
    if ours["replicates"] >= 2:
        met |= _targets(ours, paper) if paper["method"] == "rm" else _matches(ours, paper)
    missed = [condition for condition, held in met.items() if not held]
    if missed:
        return f"{bad}: {', '.join(missed)}"
    # Heavy tails excuse a wide gap in the RMSE, but an excused gap is no evidence of agreement.
    near = 1 / LIGHT_FACTOR <= ours["rmse"] / paper["rmse"] <= LIGHT_FACTOR
    return good if near or paper["method"] == "rm" else "not comparable"


def _targets(ours: pd.Series, paper: pd.Series) -> dict[str, bool]:
    rmse_error = ours["rmse_error"] / ours["rmse"]
    coverage_error = sqrt(LEAST_COVERAGE * (1 - LEAST_COVERAGE) / ours["replicates"])
    return {
        "RMSE": ours["rmse"] <= paper["rmse"] * (1 + RMSE_MARGIN + 2 * rmse_error),
        "coverage": ours["coverage"] >= LEAST_COVERAGE - 2 * coverage_error,
    }


def _matches(ours: pd.Series, paper: pd.Series) -> dict[str, bool]:
    count = ours["replicates"]

    def near(measure: str, error: float, slack: float = 0.0) -> bool:
        both_studies = error * sqrt(1 + count / PAPER_REPS)
        return abs(ours[measure] - paper[measure]) <= 3 * both_studies + ROUNDING + slack

    rate = (count * ours["coverage"] + PAPER_REPS * paper["coverage"]) / (count + PAPER_REPS)
    coverage = near("coverage", sqrt(rate * (1 - rate) / count))
    if paper["method"] == "scf-rm":
        return {
            "bias": near("bias", ours["bias_error"], TRUTH_GAP),
            "RMSE": near("rmse", paper["rmse"] * ours["rmse_error"] / ours["rmse"]),
            "coverage": coverage,
        }
    median_bias = near("median_bias", ours["median_bias_error"], TRUTH_GAP)
    return {"median bias": median_bias, **_spread(ours, paper), "coverage": coverage}


def _spread(ours: pd.Series, paper: pd.Series) -> dict[str, bool]:
    """The RMSEs on the log scale. With a ratio's tails one grows as the root of the replicates."""
    ratio, factor = ours["rmse"] / paper["rmse"], LIGHT_FACTOR
    if paper["sd_accuracy"] < HEAVY_TAILED:
        ratio, factor = ratio * sqrt(PAPER_REPS / ours["replicates"]), HEAVY_FACTOR
    return {"more spread": ratio <= factor, "less spread": ratio >= 1 / factor}
