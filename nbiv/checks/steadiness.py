"""Does noise in the fitted nuisances move the estimate?"""

from collections.abc import Iterator

import numpy as np

from nbiv.arrays import Floats
from nbiv.checks.strength import MATERIAL
from nbiv.estimators.cross_fitted import fitted_instrument
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate
from nbiv.inference.record import HeldOut
from nbiv.text import number

EXTREME_TAU = 10  # times 1 / mean(ξ²)
ERRATIC_SHARE = 0.5  # of the sum of squared weights
CALIBRATED, IDLE = (0.75, 2.0), 0.5  # values of J


def off_centre(fit: Estimate, recentred: Estimate, what: str = "estimate") -> list[Finding]:
    if abs(fit.estimate - recentred.estimate) <= MATERIAL * fit.se:
        return []
    message = (
        f"Recentring would move the {what} to {number(recentred.estimate)} (SE "
        f"{number(recentred.se)}): the first stage is not fully adjusted for the covariates, or "
        "misjudges the instrument's strength."
    )
    return [Finding("not-recentred", message, "Use recenter=True.", recentred.estimate)]


def unsteady(record: HeldOut, steadier: HeldOut | None = None) -> list[Finding]:
    """One finding for whatever is wrong with τ̂ and J."""
    # A recentred estimate divides by J, so J's distance from 1 does it no harm.
    j = 1 if record.recentred else record.calibration
    off, tau = not CALIBRATED[0] <= j <= CALIBRATED[1], relative_tau(record)
    if j < IDLE:
        harm = "The interval may mean nothing."
    elif off:
        harm = "The standard error is off by about that factor."
    elif steadier and _far_apart(record.pooled, steadier.pooled):
        harm = "The estimate or its standard error is far from that of 'calibrated'."
    elif tau is not None and _erratic_share(tau, record) > ERRATIC_SHARE:
        harm = "Those rows decide the estimate."
    else:
        return []

    causes = [] if tau is None else list(_faults(tau[:, record.sampling.w > 0]))
    causes += [f"in new rows the instrument is {j:.3g} times as strong as was fitted"] * off
    cause = "; ".join(causes) or "the fitted effect varies with the covariates largely by noise"
    message = f"The models behind the estimate are unsteady: {cause}. {harm}"
    return [Finding("unsteady-nuisances", message, "Prefer the method 'calibrated'.", j)]


def relative_tau(record: HeldOut) -> Floats | None:
    """τ̂ over its value if the strength were constant. None for a method that fits no τ."""
    if "inverse_strength" not in (values := record.fits.nuisances):
        return None
    strength = record.sampling.mean(fitted_instrument(values) ** 2)
    return values["inverse_strength"] * strength[:, None]


def _far_apart(fit: Estimate, steadier: Estimate) -> bool:
    # RM's own noise parts the two by up to a standard error, and its interval allows for that.
    gap = abs(fit.estimate - steadier.estimate)
    return gap > 2 * MATERIAL * fit.se or not CALIBRATED[0] < fit.se / steadier.se < CALIBRATED[1]


def _erratic_share(tau: Floats, record: HeldOut) -> float:
    squares, mean = (tau * fitted_instrument(record.fits.nuisances)) ** 2, record.sampling.mean
    return float(np.median(mean(squares * ((tau < 0) | (tau > EXTREME_TAU))) / mean(squares)))


def _faults(tau: Floats) -> Iterator[str]:
    if negative := np.mean(tau < 0):
        yield (
            "the weight that evens out the instrument's strength is negative in "
            f"{100 * negative:.3g}% of rows"
        )
    if extreme := np.mean(np.abs(tau) > EXTREME_TAU):
        yield (
            f"the weights are extreme in {100 * extreme:.3g}% of rows, up to "
            f"{np.abs(tau).max():,.0f} times the usual, where the instrument seems barely to move "
            "the treatment"
        )
