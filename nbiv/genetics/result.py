"""A polygenic score, and the record of how it was made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class PolygenicScore:
    """What `polygenic_score` returns.

    Attributes
    ----------
    scores
        One row a person: `FID`, `IID`, `prs` (mean 0, SD 1), `prs_sum` (the weighted sum of effect
        alleles) and `prs_call_rate` (the share of scored variants with a call). With `parts`,
        also `prs_1`, `prs_2`, ..., each standardized. `prs_variants`, `prs_p`, `prs_r2` and
        `prs_kb` carry the count of variants, the threshold and the clumping to a methods paragraph.
    variants
        One row a scored variant, with its alleles spelled as in the genotypes.
    steps
        The number of variants left after each step.
    notes
        How the files were read and matched.
    warnings
        Signs that the score is not the one intended.
    log
        With `log=True`, each row of the weights: its match, and whether it was `scored` or else
        the `reason`.
    """

    scores: pd.DataFrame
    variants: pd.DataFrame
    steps: dict[str, int]
    notes: list[str]
    warnings: list[str]
    log: pd.DataFrame | None = None

    def summary(self) -> str:
        title = f"Polygenic score of {len(self.scores):,} people"
        return "\n".join([title, "", step_table(self.steps), "", *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """`scores`: a row a person."""
        return self.scores.copy()

    def to_dict(self) -> dict[str, Any]:
        counts = {"n": len(self.scores), "steps": dict(self.steps)}
        return counts | {"notes": list(self.notes), "warnings": list(self.warnings)}


def step_table(steps: Mapping[str, int]) -> str:
    width = max(map(len, steps))
    rows = [f"{step:<{width}}  {count:>10,}" for step, count in steps.items()]
    return "\n".join([f"{'Step':<{width}}  {'Variants':>10}", *rows])
