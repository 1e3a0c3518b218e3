"""Does everyone count equally in the average?"""

from collections.abc import Iterator

import numpy as np

from nbiv.checks.strength import WEAK_F
from nbiv.estimators.cross_fitted import fitted_instrument
from nbiv.findings import Finding
from nbiv.inference.equation import bounded_tau
from nbiv.inference.record import HeldOut
from nbiv.text import number

WEAK_TAU = 3  # times 1 / mean(ξ²)
BORROWED = 0.15  # of the rows


def weak_rows(record: HeldOut) -> list[Finding]:
    """Whether the rows of least fitted strength count for too little, for a method with a τ̂."""
    values, sampling, products = record.fits.nuisances, record.sampling, record.moments.slope
    tau = bounded_tau(fitted_instrument(values), values["inverse_strength"], sampling)
    weakest = (tau > WEAK_TAU).astype(float)
    own = weakest * products
    weak = sampling.mean(own) < WEAK_F**0.5 * sampling.se(sampling.centre(own))
    borrowed = sampling.mean(weakest) - sampling.mean(own) / sampling.mean(products)
    if np.median(weak * borrowed) < BORROWED:
        return []
    share = sampling.mean(weakest).mean()
    message = (
        f"The instrument is weak in about {share:.0%} of rows, whose effect is therefore largely "
        "borrowed from the others. If it differs there, the interval can miss."
    )
    advice = "Consider a population in which the instrument is strong."
    return [Finding("weak-in-some-rows", message, advice, share)]


def weighted_average(record: HeldOut) -> Iterator[Finding]:
    for name, bound in record.fits.strata_bias.items():
        if bound > record.pooled.se:
            message = (
                "The effect and the instrument's strength both differ between the strata of "
                f"{name!r}, which are too small to show by how much. The estimate is therefore "
                "partly a weighted average, which favours the strata where the instrument is "
                f"strong, as 2SLS does. It may be up to {number(bound)} from the plain average."
            )
            advice = "Add covariates that describe the strata."
            yield Finding("weighted-average", message, advice, bound)
