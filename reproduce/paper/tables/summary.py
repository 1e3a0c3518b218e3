"""Our rows beside the published ones, and what they cost."""

import numpy as np
import pandas as pd

from nbiv.simulation import Replicates
from reproduce.paper.tables.grid import PAPER_REPS, Key, readings
from reproduce.paper.tables.verdicts import verdict

SETTINGS = ["table", "panel", "design", "dichotomize", "learners", "n", "method"]
BOX = {"q025": 0.025, "q25": 0.25, "q75": 0.75, "q975": 0.975}
FAR = 0.5  # from the truth; Figure 2 counts the estimates that are farther


def beside_published(results: dict[Key, Replicates]) -> pd.DataFrame:
    """A row for each published one: its setting, our measures, `published_` ones, the verdict."""
    measured = {key: replicates.performance() for key, replicates in results.items()}
    rows = []
    for _, paper in readings().iterrows():
        ours = measured[paper["panel"], paper["n"]].loc[paper["method"]]
        theirs = paper.drop(SETTINGS).add_prefix("published_")
        box = _box(results[paper["panel"], paper["n"]], paper["method"])
        rows.append({**paper[SETTINGS], **ours, **theirs, "verdict": verdict(ours, paper), **box})
    return pd.DataFrame(rows).astype({"replicates": int, "failed": int})


def _box(replicates: Replicates, method: str) -> dict[str, float]:
    """Quantiles of the estimate less the truth, and how many are far below it and far above."""
    estimates = replicates.values.get(f"{method}.estimate", pd.Series(dtype=float))
    errors = estimates[np.isfinite(estimates)] - replicates.settings["truth"]
    quantiles = {name: errors.quantile(share) for name, share in BOX.items()}
    return quantiles | {"far_below": (errors < -FAR).sum(), "far_above": (errors > FAR).sum()}


def costs(results: dict[Key, Replicates]) -> pd.DataFrame:
    """Each cell's CPU time, and its hours at the paper's number of replicates.

    It is the median, since each worker's first replicate also loads or compiles the learners.
    """
    rows = [
        (table, n, len(replicates), replicates.log["cpu_seconds"].astype(float).median())
        for (table, n), replicates in results.items()
    ]
    frame = pd.DataFrame(rows, columns=["table", "n", "replicates", "cpu_seconds"])
    return frame.assign(projected_cpu_hours=frame["cpu_seconds"] * PAPER_REPS / 3600)


def projection(cost: pd.DataFrame) -> str:
    hours = cost["projected_cpu_hours"].dropna()
    total = f"{hours.sum():.1f} CPU-hours at {PAPER_REPS:,} replicates"
    if len(hours) == len(cost):
        return f"The full study is projected to take {total}."
    return f"Only {len(hours)} of {len(cost)} cells are measured. They alone would take {total}."
