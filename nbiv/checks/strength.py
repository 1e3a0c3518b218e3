"""Does the instrument move the treatment enough, and in all kinds of rows?"""

from collections.abc import Iterator

import numpy as np

from nbiv.advice import Option, Words
from nbiv.estimators.cross_fitted import fitted_instrument
from nbiv.findings import Finding
from nbiv.inference.equation import bounded_tau
from nbiv.inference.first_stage import MANY_INSTRUMENTS
from nbiv.inference.record import HeldOut
from nbiv.text import number

WEAK_F = 10
MATERIAL = 0.5  # of a standard error
WEAK_TAU = 3  # times 1 / mean(ξ²)
LOWEST_J = 0.75  # at which a 95% interval covers 0.86, even with no bias
BORROWED = 0.15  # of the rows


def weak_instrument(record: HeldOut) -> list[Finding]:
    if not record.test.df:
        message = (
            "No standard error or interval can be had with these clusters. The instrument differs "
            "in one of them alone, or the covariates use them up, so nothing shows how much "
            "clusters differ by chance."
        )
        return [Finding("few-clusters", message)]
    f, bounded = record.held_out_f, record.test.confidence_set(record.settings.level).bounded
    if f >= WEAK_F and bounded:
        return []
    message = f"The instrument is weak: as the estimate uses it, its F is {f:.1f}."
    if not bounded:
        message += (
            " The data cannot rule out that it leaves the treatment unmoved, so they do not "
            "determine the effect."
        )
    if record.textbook:
        message += " The interval that was asked for does not allow for that, and may mislead."
    elif bounded:
        message += " The interval allows for that, but the estimate and its SE may mislead."
    return [Finding("weak-instrument", message, figure=f)]


def overstated_strength(record: HeldOut) -> list[Finding]:
    """For the paper's algorithm, which takes J to be 1."""
    if (j := record.calibration) >= LOWEST_J:
        return []
    message = (
        f"The learners overstate the instrument's strength: J is {j:.2f}, and should be near 1. "
        "The paper's algorithm then keeps part of the confounding, and its interval is too short."
    )
    advice = Words("Leave out ", Option("recenter", False), ".")
    return [Finding("overstated-strength", message, advice, j)]


def many_instruments(record: HeldOut) -> list[Finding]:
    """For a first stage that saw each row's own treatment, as in 2SLS, or its cluster's."""
    fit, jackknife = record.pooled, record.test.estimate
    many = record.ground.stage.df >= MANY_INSTRUMENTS
    outside = fit.estimate not in record.test.confidence_set(record.settings.level)
    if not (outside or (many and abs(jackknife - fit.estimate) > MATERIAL * fit.se)):
        return []
    message = (
        "With so many instruments this estimate is biased toward the confounded one: leaving each "
        f"{'cluster' if record.study.setup.ways else 'row'} out of its own first stage gives about "
        f"{number(jackknife)}."
    )
    if not record.textbook:
        message += " The interval lies around that."
    return [Finding("many-instruments", message, "Use 'rm'.", jackknife)]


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
