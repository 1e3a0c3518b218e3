"""Does the instrument move the treatment enough?"""

from nbiv.findings import Finding
from nbiv.inference.first_stage import MANY_INSTRUMENTS
from nbiv.inference.record import HeldOut
from nbiv.text import number

WEAK_F = 10
MATERIAL = 0.5  # of a standard error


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
    message = f"The instrument is weak: its first-stage F is {f:.1f}."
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


def may_overfit(record: HeldOut) -> bool:
    """Whether the first stage saw each row's own treatment, as in 2SLS, or its cluster's."""
    return record.moments is not record.in_sample


def many_instruments(record: HeldOut) -> list[Finding]:
    """For a record that `may_overfit`."""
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
