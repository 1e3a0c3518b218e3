"""`Fit.sensitivity(modifier=...)`: the estimate if the fifth assumption fails.

Given X, the estimand is off by cov(s, e) / E[s], for the instrument's pull s and the effect e. If s
has one sign and varies by at most a factor R, and e by at most D, that is at most
D (√R - 1) / (√R + 1).
"""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.study import largest_effect
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import RobustSet, finite
from nbiv.inference.record import HeldOut
from nbiv.postestimation.groups import covariate_columns, pull, ranks
from nbiv.postestimation.sensitivity import Sensitivity
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import term_label
from nbiv.printing.result import Layout, Result
from nbiv.text import TEXT, Fact, Style, Table, percent, pieces, rounded, span

RATIOS = (1.25, 1.5, 2.0, 3.0, 5.0, math.inf)
MOST_SHOWN = 10  # covariates
TERMS = (
    "The ratio is how many times as much the instrument moves the treatment in people with the "
    "trait. It must move nobody the opposite way. The difference is between the groups' effects."
)
MEASURED = (
    "These only show what is usual. A number is compared at an SD above and below its mean. The "
    "ratio and the difference are reduced by what noise adds to them, so beside a large SE a small "
    "difference says little."
)


class Modification(Result):
    """The result of `Fit.sensitivity` with `modifier`.

    Attributes
    ----------
    ratio, difference, bias : float
        What was allowed for, and the most by which that moves the estimate.
    bounds, ci : (low, high)
        The range of the estimates, and the outer ends of the interval that holds for all of them.
    tipping_point : float
        At this `ratio`, the smallest difference at which the interval reaches 0.
    benchmarks : DataFrame
        By measured covariate or level: its `ratio`, its `difference` with an `se`, and the `bias`
        that a trait like it could cause. The largest is first. It is `clear` if both exceed 2 SEs.
    """

    title = "If an unmeasured trait changes both the response to the instrument and the effect"

    def __init__(self, direct: Sensitivity, modifier: Any, inherited: list[Finding]) -> None:
        self.direct, self._record = direct, direct.fit.record
        self.ratio, self.difference = check_modifier(modifier, self._record.study)
        self.bias = self.difference * leverage(self.ratio)
        self.bounds = direct.bounds[0] - self.bias, direct.bounds[1] + self.bias
        self._pieces = direct.allowed.intervals
        self._margin = min(max(low, -high, 0.0) for low, high in self._pieces)
        self.ci, self.tipping_point = self.robust_set().ends, self._margin / leverage(self.ratio)
        self.benchmarks = benchmarks(self._record)
        self.notes, self.findings = [self.verdict, TERMS], inherited

    def robust_set(self) -> RobustSet:
        """The interval with its pieces."""
        wider = [(low - self.bias, high + self.bias) for low, high in self._pieces]
        found = RobustSet.of(wider, self.direct.allowed.level, largest_effect(self._record.study))
        return RobustSet(found.intervals, self.direct.allowed.bounded, found.level)

    @property
    def verdict(self) -> str:
        """The tipping point in words, beside the strongest measured covariate."""
        se, study = self._record.pooled.se, self._record.study
        said = "The interval holds 0 already, with no such trait."
        if self._margin:
            said = (
                f"If the instrument moves people with some unmeasured trait {self.ratio:g} times "
                "as much as others, the treatment's effect in the two groups must differ by "
                f"{rounded(self.tipping_point, se)} for the interval to reach 0. If it moves only "
                f"them, {rounded(self._margin, se)} can be enough."
            )
        if (clear := self.benchmarks.query("clear")).empty:
            return f"{said} No measured covariate clearly acts so, though noise may hide one."
        name, ratio, difference, _, bias, _ = next(clear.itertuples())
        return (
            f"{said} The measured covariate that does most is {term_label(study, name)}, with a "
            f"ratio of {ratio:.1f} and a difference of {rounded(difference, se)}. A trait like it "
            f"could move the estimate by {rounded(bias, se)}."
        )

    def facts(self, style: Style = TEXT) -> list[Fact]:
        return self.direct.facts(style)[:1] if any(self.direct.sizes) else []

    def to_frame(self) -> pd.DataFrame:
        """The `tipping_point` at each of several values of `ratio`."""
        ratios = sorted({*RATIOS, self.ratio}) if self._margin else [self.ratio]
        tips = [self._margin / leverage(ratio) for ratio in ratios]
        return pd.DataFrame({"ratio": ratios, "tipping_point": tips})

    def _table(self, style: Style) -> Table:
        return self._tables(style)[0].table

    def _more(self, style: Style) -> list[Layout]:
        return self._tables(style)[1:]

    def _tables(self, style: Style) -> list[Layout]:
        se, show, level = self._record.pooled.se, style.show, percent(self.direct.allowed.level)
        asked = [["Ratio", "Difference", "Estimates", f"{level} interval"]]
        if self.difference:
            found = span(*self.bounds, se, show), pieces(self.robust_set(), se, show)
            asked.append([f"{self.ratio:g}", f"{self.difference:g}", *found])
        tips = [["Ratio", "Difference at which the interval reaches 0"]]
        for ratio, tip in self.to_frame().to_numpy():
            tips.append([f"{ratio:g}".replace("inf", "only they are moved"), show(tip, se)])
        usual = [["Covariate", "Ratio", "Difference", "Its SE", "Bias that it could cause"]]
        for name, ratio, *sizes, _ in self.benchmarks[:MOST_SHOWN].itertuples():
            shown = (rounded(size, se) for size in sizes)
            usual.append([term_label(self._record.study, name), f"{ratio:.2f}", *shown])
        tables = Layout("", asked, []), Layout("Tipping points", tips, [])
        measured = Layout("If a trait were like a measured covariate", usual, [MEASURED])
        return [each for each in (*tables, measured) if each.table[1:]]

    def _values(self) -> dict[str, Any]:
        single = "ratio", "difference", "bias", "tipping_point"
        return {name: finite(getattr(self, name)) for name in single} | {
            "direct": {"kind": self.direct.kind, "sizes": list(self.direct.sizes)},
            "bounds": list(self.bounds),
            "ci": list(map(finite, self.ci)),
            "robust_set": self.robust_set().to_dict(),
            "benchmarks": json_rows(self.benchmarks),
        }


def leverage(ratio: float) -> float:
    """The largest bias for each unit of the difference: (√R - 1) / (√R + 1)."""
    return math.tanh(math.log(ratio) / 4)


def check_modifier(given: Any, study: Study) -> tuple[float, float]:
    pair = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in pair)
    ratio, difference = [*pair, 0.0][:2] if numbers and len(pair) in (1, 2) else (0.0, 0.0)
    if not (ratio > 1 and 0 <= difference < math.inf):
        raise InputError(
            Option("modifier"),
            " takes how many times as much the instrument moves people with a trait (over 1), "
            f"and then by how much their effect differs (at least 0), not {given!r}.",
        )
    if difference > 2 * largest_effect(study):
        raise InputError(f"Effects on this outcome cannot differ by {difference:g}. Use its units.")
    return float(ratio), float(difference)


def benchmarks(record: HeldOut) -> pd.DataFrame:
    """The gaps in pull and in effect between each covariate's halves, net of their noise."""
    rows, parts, found = record.sampling, record.moments, {}
    g, r, error = parts.averaged(rows)
    xi, effect = record.fits.xi.mean(axis=0), parts.effect.mean(axis=0)
    spread = record.regression.residuals(record.ground.line) ** 2

    def within(members: Floats) -> tuple[Floats, Floats]:
        """The pull for each unit of the instrument, the effect, and their influence values."""
        members = members / rows.mean(members)
        slope, left, fitted, square = rows.mean(members * [g * r, g * error, effect, spread])
        moved, moved_errors = (each / (square**0.5 or 1.0) for each in pull(xi, r, members, rows))
        errors = members * (g * (error - left / slope * r) / slope + effect - fitted)
        return np.array([moved, fitted + left / slope]), np.array([moved_errors, errors])

    for name, values in covariate_columns(record.study):
        upper, values = (ranks(values, rows.w) > 0.5).astype(float), rows.centre(values)
        if not 0 < (share := rows.mean(upper)) < 1 - 1e-9:
            continue
        # The halves of a number lie less than two SDs apart, and would understate what it does.
        halves = rows.mean(upper * values) / share / (1 - share)
        scale = np.maximum(1, 2 * rows.mean(values**2) ** 0.5 / halves)
        (a, errors_a), (b, errors_b) = within(upper), within(1 - upper)
        gaps, ses = scale * abs(a - b), scale * rows.se(errors_a - errors_b)
        apart, difference = np.sqrt(np.maximum(gaps**2 - ses**2, 0))
        ratio = (a[0] + b[0] + apart) / low if (low := a[0] + b[0] - apart) > 0 else math.inf
        found[name] = ratio, difference, ses[1], difference * leverage(ratio), all(gaps > 2 * ses)
    columns = ["ratio", "difference", "se", "bias", "clear"]
    table = pd.DataFrame(found.values(), pd.Index(found, name="covariate"), columns, dtype=float)
    return table.astype({"clear": bool}).sort_values(["bias", "difference"], ascending=False)
