"""`Fit.sensitivity`: the estimate if the instrument acts on the outcome directly.

The moment is linear in Y, so a direct effect γ·h(Z, X) adds γ·mean(g h) / J. Among all h of root
mean square 1, Cauchy and Schwarz make that largest for h = g / rms(g).
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import bisect

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.study import largest_effect
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate, Interval, RobustSet, estimates_frame, finite
from nbiv.inference.first_stage import strata_correction
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import RobustTest
from nbiv.inference.sampling import Sampling
from nbiv.printing.facts import instrument_unit
from nbiv.printing.labels import outcome_name
from nbiv.printing.result import Analysis, Result
from nbiv.text import TEXT, Fact, Style, Table, estimates_table, percent, pieces, span

DOUBLINGS = 60


class Sensitivity(Result):
    """The result of `Fit.sensitivity`.

    Attributes
    ----------
    kind : {"direct", "rms"}
        Whether sizes are per unit of the instrument, or root mean squares of the worst shape.
    sizes : (low, high)
        The direct effects allowed for. For "rms" a negative size is a shape that hides the effect.
    bounds : (low, high)
        The range of the estimates.
    ci : (low, high)
        The outer ends of the interval that holds whichever of those direct effects is true.
    """

    notes = (
        "A direct effect is one of the instrument on the outcome that does not pass through the "
        "treatment. The tipping point is the smallest direct effect at which the interval "
        "reaches 0.",
    )

    def __init__(self, fit: Analysis, method: str, direct: Any, rms: Any) -> None:
        self._method = method
        self.fit, self.study, self.settings = fit, fit.study, fit.settings
        self.kind = "direct" if rms is None and self.study.setup.numeric_instrument else "rms"
        self.sizes = check_sizes(self.study, direct, rms)
        self._sized = direct is not None or rms is not None
        self.title = f"If the instrument acts on {outcome_name(self.study)} directly"
        self._record = record = fit.record
        if self.kind == "direct":
            shape = tested = record.regression.residuals(self.study.z[:, 0])
        else:
            # At worst, all of the direct effect lies in the rows that the estimate uses.
            used = np.sqrt(np.mean(self.study.w * (record.sampling.w > 0)))
            both = record.in_sample, record.moments
            shape, tested = (worst_shape(each, record.sampling) / used for each in both)
        own = record.estimates, record.influence
        self._bias = record.ratios(own, shifts(record.in_sample, shape, record.sampling))
        self._ratios = record.ratios(record.roots, shifts(record.moments, tested, record.sampling))
        ends = [self._at(size).estimate for size in self.sizes]
        self.allowed = self._set(record.textbook)
        self.bounds, self.ci = (min(ends), max(ends)), self.allowed.ends

    def robust_set(self) -> RobustSet:
        """The interval with its pieces. It allows for a weak instrument."""
        return self._set(textbook=False)

    def _set(self, textbook: bool) -> RobustSet:
        found = self._pieces(self.sizes, textbook)
        return RobustSet.of(found, self.settings.level, largest_effect(self.study))

    @cached_property
    def tipping_point(self) -> float:
        """The smallest direct effect at which the interval reaches 0: 0 if it does already."""
        return self._tipping(self._record.textbook)

    @cached_property
    def robust_tipping_point(self) -> float:
        """The same for `robust_set`. It differs only after `se=` or `recenter=False`."""
        return self._tipping(textbook=False)

    def _tipping(self, textbook: bool) -> float:
        def reaches(*sizes: float) -> bool:
            return any(low <= 0 <= high for low, high in self._pieces(sizes, textbook))

        if reaches(0.0):
            return 0.0
        # By bisection on ranges of sizes around 0, since a wider range never reaches less.
        tried = (abs(self.reduced_form) or 1.0) * 2.0 ** np.arange(DOUBLINGS)
        if (high := next((size for size in tried if reaches(-size, size)), None)) is None:
            return math.inf
        error = 1e-14 * high
        found = bisect(lambda size: reaches(-size, size) - 0.5, 0, high, xtol=error)
        found = float(found + 2 * error)  # on the side that reaches
        return found if self.kind == "rms" or reaches(0.0, found) else -found

    @property
    def reduced_form(self) -> float:
        """The direct effect that would explain the whole estimate."""
        return float(self._record.pooled.estimate / np.median(self._bias.values[:, 1]))

    @property
    def tipping_share(self) -> float:
        """`tipping_point` as a share of `reduced_form`."""
        return abs(self.tipping_point / self.reduced_form) if self.tipping_point else 0.0

    def curve(self, sizes: Iterable[float]) -> pd.DataFrame:
        """By size, the estimate, SE, interval and p-value if that is the true direct effect."""
        return estimates_frame({float(size): self._at(size) for size in sizes}, self.kind)

    def _findings(self) -> list[Finding]:
        return self.fit.findings

    @property
    def unit(self) -> str:
        """How sizes are measured, in words."""
        return f"per {instrument_unit(self.study)}" if self.kind == "direct" else "root mean square"

    def facts(self, style: Style = TEXT) -> list[Fact]:
        show = style.show
        level, se, facts = percent(self.settings.level), self._record.pooled.se, []
        if self._sized:
            low, high = self.sizes
            allowed = f"{low:g} to {high:g}" if self.kind == "direct" else f"any shape, to {high:g}"
            facts += [
                ("Direct effect", f"{allowed} {self.unit}"),
                ("Estimates", span(*self.bounds, se, show)),
                (f"{level} interval", pieces(self.allowed, se, show)),
            ]
        tipping, se = "0, as the interval holds 0 already", one_se(self)
        if self.tipping_point:
            whole = abs(self.reduced_form) if self.kind == "rms" else self.reduced_form
            tipping = (
                f"{show(self.tipping_point, se)} {self.unit}, which is {self.tipping_share:.0%} of "
                f"the direct effect that would explain the whole estimate ({show(whole, se)})"
            )
        return [*facts, ("Tipping point", tipping)]

    def _table(self, style: Style) -> Table:
        frame, digits = self.to_frame().set_index(self.kind), 4 if style is TEXT else 3
        rows = map(self._at, frame.index)
        frame = frame.rename(index=lambda size: f"{size:z.{digits}g}").rename_axis("Direct effect")
        return estimates_table(frame, self.settings.level, style, rows)

    def _values(self) -> dict[str, Any]:
        return {
            "method": self._method,
            "kind": self.kind,
            "sizes": list(self.sizes),
            "bounds": list(self.bounds),
            "ci": list(map(finite, self.ci)),
            "robust_set": self.robust_set().to_dict(),
            "tipping_point": finite(self.tipping_point),
            "tipping_share": finite(self.tipping_share),
            "robust_tipping_point": finite(self.robust_tipping_point),
            "reduced_form": finite(self.reduced_form),
        }

    def to_frame(self) -> pd.DataFrame:
        """`curve` with no direct effect, and at the ends of `sizes` or else the tipping point."""
        sizes = list(self.sizes)
        if not self._sized and math.isfinite(self.tipping_point):
            sizes = [signed_tip(self)]
        frame = self.curve(sorted({0.0, *sizes})).reset_index()
        # At the tipping point one end is 0, less the bisection's error.
        for end in ("low", "high"):
            frame.loc[frame[end].abs() < 1e-9 * frame["se"], end] = 0.0
        return frame

    def _at(self, size: float) -> Estimate:
        found = self._record.pool(*self._bias.combined((1, -size)))
        if self._record.textbook:
            return found
        limit = largest_effect(self.study)
        return self._test(size).result(found.estimate, found.se, self.settings.level, limit)

    def _test(self, size: float) -> RobustTest:
        return self._ratios.test((1, -size), gap=self._record.gap)

    def _pieces(self, sizes: Sequence[float], textbook: bool) -> list[Interval]:
        """The SE is convex in the size, so the ends' sets and what lies between hold all."""
        if textbook:
            ends = [end for size in sizes for end in self._at(size).ci]
            return [(min(ends), max(ends))]
        tests, level = [self._test(size) for size in sizes], self.settings.level
        centres = [each.estimate for each in tests]
        found = [piece for each in tests for piece in each.confidence_set(level).intervals]
        return [(min(centres), max(centres)), *found]


def one_se(found: Sensitivity) -> float:
    """The direct effect that moves the estimate by one standard error."""
    return float(found._record.pooled.se / np.abs(np.median(found._bias.values[:, 1])))


def signed_tip(found: Sensitivity) -> float:
    tip = found.tipping_point
    return tip if found.kind == "direct" else math.copysign(tip, found._record.pooled.estimate)


def check_sizes(study: Study, direct: Any, rms: Any) -> Interval:
    def is_finite(value: Any) -> bool:
        return isinstance(value, Real) and math.isfinite(value)

    if rms is not None:
        if direct is not None:
            raise InputError("Give ", Option("direct"), " or ", Option("rms"), ", not both.")
        if not is_finite(rms) or rms < 0:
            raise InputError(f"rms must be a number of at least 0, not {rms!r}.")
        return -float(rms), float(rms)
    if direct is not None and not study.setup.numeric_instrument:
        raise InputError(
            Option("direct"),
            " is per unit of a single numeric instrument. For a category or several columns, bound "
            "the direct effect by its root mean square with ",
            Option("rms"),
            ".",
        )
    ends = (0.0, 0.0) if direct is None else tuple(direct) if isinstance(direct, Iterable) else ()
    if len(ends) != 2 or not all(map(is_finite, ends)) or ends[0] > ends[1]:
        raise InputError(f"direct must be two numbers, the lower first, not {direct!r}.")
    return float(ends[0]), float(ends[1])


def worst_shape(parts: Moments, sampling: Sampling) -> Floats:
    """Signed so that it raises the estimate, shape (repeats, n)."""
    return parts.unit_weight(sampling) * np.copysign(1, sampling.mean(parts.slope))[:, None]


def shifts(parts: Moments, shape: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    """How far a direct effect with γ = 1 moves each repeat's estimate, and the influence values."""
    strength = sampling.mean(parts.slope)[:, None]
    found = sampling.mean(parts.weight * shape / strength)
    left = parts.weight * (shape - found[:, None] * parts.treatment) * parts.correction
    return found, sampling.centre(left / strength)


def reduced_form(record: HeldOut) -> Estimate:
    """The slope of Y on a numeric Z given the covariates, or else on g / rms(g)."""
    study, parts, sampling = record.study, record.moments, record.sampling
    correction: Floats | float
    if study.setup.numeric_instrument:
        regression = record.regression
        z, y = regression.residuals(np.array([study.z.T, [study.y]]))
        if record.flexible:
            correction = sampling.correction(regression, z[0])
        else:
            correction = strata_correction(study.setup, regression, z[0])
    else:
        z, y, correction = worst_shape(parts, sampling), parts.outcome, parts.correction
    weight = z / sampling.mean(z**2)[:, None]
    slopes = sampling.mean(weight * y)
    influence = sampling.centre(weight * (y - slopes[:, None] * z) * correction)
    return record.pool(slopes, sampling.se(influence))
