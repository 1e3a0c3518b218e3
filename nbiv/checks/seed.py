"""Would another seed give another estimate?"""

import math

from nbiv.arrays import Floats
from nbiv.findings import Finding
from nbiv.text import rounded

MATTERS = 0.3  # of the SE; less noise than this adds under 5% to the estimate's whole error
SETTLED = 0.2  # lower, so that the advice is unlikely to be needed twice
MEDIAN_NOISE = math.sqrt(math.pi / 2)  # a median's SD over a mean's


def seed_matters(estimates: Floats, se: float) -> list[Finding]:
    """From the repeats' estimates. One repeat cannot tell."""
    if len(estimates) < 2:
        return []
    one = MEDIAN_NOISE * float(estimates.std(ddof=1))
    noise = one / math.sqrt(len(estimates))
    if not noise > MATTERS * se > 0:
        return []
    message = (
        f"The seed still matters: over seeds, this estimate has a standard deviation of about "
        f"{rounded(noise, noise)}, which is {noise / se:.0%} of its standard error."
    )
    advice = f"About repeats={math.ceil((one / (SETTLED * se)) ** 2)} would settle it."
    return [Finding("seed-matters", message, advice, noise / se, "note")]
