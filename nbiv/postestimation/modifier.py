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
ONE_WAY = "This takes the instrument to move nobody in the opposite direction."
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

    title = "If an unmeasured trait changes both the instrument's pull and the effect"

    def __init__(self, direct: Sensitivity, modifier: Any, inherited: list[Finding]) -> None:
        self.direct, self._record = direct, direct.fit.record
        self.ratio, self.difference = check_modifier(modifier)
        self.bias = self.difference * leverage(self.ratio)
        self.bounds = direct.bounds[0] - self.bias, direct.bounds[1] + self.bias
        self._pieces = direct.allowed.intervals
        self._margin = min(max(low, -high, 0.0) for low, high in self._pieces)
        self.ci, self.tipping_point = self.robust_set().ends, self._tipping(self.ratio)
        self.benchmarks = benchmarks(self._record)
        self.notes, self.findings = [self.verdict, ONE_WAY], inherited

    def robust_set(self) -> RobustSet:
        """The interval with its pieces."""
        wider = [(low - self.bias, high + self.bias) for low, high in self._pieces]
        found = RobustSet.of(wider, self.direct.allowed.level, largest_effect(self._record.study))
        return RobustSet(found.intervals, self.direct.allowed.bounded, found.level)

    def _tipping(self, ratio: float) -> float:
        return self._margin and (self._margin / leverage(ratio) if ratio > 1 else math.inf)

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
            return f"{said} No measured covariate clearly changes both the pull and the effect."
        name, ratio, difference, _, bias, _ = next(clear.itertuples())
        return (
            f"{said} The measured covariate that does most is {term_label(study, name)}, with a "
            f"ratio of {ratio:.1f} and a difference of {rounded(difference, se)}. A trait like it "
            f"could move the estimate by {rounded(bias, se)}."
        )

    def facts(self, style: Style = TEXT) -> list[Fact]:
        se, show = self._record.pooled.se, style.show
        facts = self.direct.facts(style)[:1] if any(self.direct.sizes) else []
        if self.difference:
            trait = f"{self.ratio:g} times the pull, and an effect {self.difference:g} apart"
            facts.append(("Trait", trait))
        if facts:
            level = f"{percent(self._record.settings.level)} interval"
            facts.append(("Estimates", span(*self.bounds, se, show)))
            facts.append((level, pieces(self.robust_set(), se, show)))
        return facts

    def to_frame(self) -> pd.DataFrame:
        """The `tipping_point` at each of several values of `ratio`."""
        ratios = sorted({*RATIOS, self.ratio} - {1.0})
        return pd.DataFrame({"ratio": ratios, "tipping_point": map(self._tipping, ratios)})

    def _table(self, style: Style) -> Table:
        se, table = self._record.pooled.se, [["Ratio of pulls", "Difference in effect that tips"]]
        for ratio, tip in self.to_frame().to_numpy():
            table.append([f"{ratio:g}".replace("inf", "others unmoved"), style.show(tip, se)])
        return table

    def _more(self, style: Style) -> list[Layout]:
        se, study = self._record.pooled.se, self._record.study
        table = [["Covariate", "Ratio of pulls", "Difference in effect", "SE", "Most bias"]]
        for name, ratio, *sizes, _ in self.benchmarks[:MOST_SHOWN].itertuples():
            shown = (rounded(size, se) for size in sizes)
            table.append([term_label(study, name), f"{ratio:.2f}", *shown])
        return [Layout("What the measured covariates do", table, [MEASURED])] if table[1:] else []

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


def check_modifier(given: Any) -> tuple[float, float]:
    pair = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    ratio, difference = [*pair, 0.0][:2] if len(pair) in (1, 2) else (None, None)
    numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in (ratio, difference))
    if not (numbers and ratio >= 1 and 0 <= difference < math.inf):
        raise InputError(
            Option("modifier"),
            " takes how many times as much the instrument moves people with a trait (at least 1), "
            f"and then by how much their effect differs (at least 0), not {given!r}.",
        )
    return float(ratio), float(difference)


def benchmarks(record: HeldOut) -> pd.DataFrame:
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
        upper, values = 1.0 * (ranks(values, rows.w) > 0.5), rows.centre(values)
        if not 0 < (share := rows.mean(upper)) < 1 - 1e-9:
            continue
        # The halves of a number lie less than two SDs apart, and would understate what it does.
        halves = rows.mean(upper * values) / share / (1 - share)
        scale = max(1.0, 2 * rows.mean(values**2) ** 0.5 / halves)
        (a, errors_a), (b, errors_b) = within(upper), within(1 - upper)
        gaps, ses = scale * abs(a - b), scale * rows.se(errors_a - errors_b)
        apart, difference = np.sqrt(np.maximum(gaps**2 - ses**2, 0))
        ratio = (a[0] + b[0] + apart) / low if (low := a[0] + b[0] - apart) > 0 else math.inf
        found[name] = ratio, difference, ses[1], difference * leverage(ratio), all(gaps > 2 * ses)
    columns = ["ratio", "difference", "se", "bias", "clear"]
    table = pd.DataFrame(found.values(), pd.Index(found, name="covariate"), columns, dtype=float)
    return table.astype({"clear": bool}).sort_values(["bias", "difference"], ascending=False)
