"""`python -m reproduce two-way`: intervals when rows share shocks in two ways at once."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import nbiv
from reproduce.trust.driver import Case, Suite, Values, estimates, one_repeat

STATES, YEARS, ROWS = 40, 30, 2400
ABOUT = {
    "shared": "Z and the confounder each have a part for the state and one for the year.",
    "labelled": "The same, with a covariate for each state and one for each year.",
    "dose": "As `shared`, with a dose.",
    "absorbed": "States and years are strata. In each, Z and the confounder have their own trends.",
    "serial": "A panel with two rows for each state and year, and states as strata. In each state, "
    "Z and the confounder each drift, with a correlation of 0.9 from one year to the next.",
}


def draw(name: str, rng: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    """The rows and the covariates. The effect is 1."""
    if name == "serial":
        return _serial(rng), ["x", "state"]
    state, year = rng.integers(STATES, size=ROWS), rng.integers(YEARS, size=ROWS)
    x, own, noise = rng.normal(size=(3, ROWS))
    by_state, by_year = rng.normal(size=(3, STATES))[:, state], rng.normal(size=(3, YEARS))[:, year]
    if name == "absorbed":
        by_state, by_year = (
            by_state * (year / YEARS - 0.5) * 3,
            by_year * (state / STATES - 0.5) * 3,
        )
    z = 0.6 * (by_state[0] + by_year[0]) + rng.normal(size=ROWS)
    u = 0.6 * (by_state[1] + by_year[1]) + 0.6 * own
    d = 0.6 * z + x / 2 + u + noise
    d = d if name == "dose" else rng.random(ROWS) < expit(z + x / 2 + u)
    frame = pd.DataFrame({"y": d + x + u + rng.normal(0, 0.5, ROWS), "d": d, "z": z, "x": x})
    frame = frame.assign(state=state, year=year, income=by_state[2], prices=by_year[2])
    more = {"labelled": ["income", "prices"], "absorbed": ["state", "year"]}
    return frame, ["x", *more.get(name, [])]


def _serial(rng: np.random.Generator) -> pd.DataFrame:
    state, year = np.divmod(np.arange(ROWS) % (STATES * YEARS), YEARS)
    drift = lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(2, STATES, 3 * YEARS)))[..., -YEARS:]
    (z, u), (x, noise, error) = drift[:, state, year], rng.normal(size=(3, ROWS))
    z = z + rng.normal(0, 0.2, ROWS)
    d = 0.6 * z + x / 2 + u + noise / 2
    columns = {"y": d + x + u + error / 2, "d": d, "z": z, "x": x}
    return pd.DataFrame(columns | {"state": state, "year": year})


def measure(name: str, rng: np.random.Generator) -> Values:
    frame, covariates = draw(name, rng)

    def study(*cluster: str) -> nbiv.Study:
        strata = [each for each in covariates if each in ("state", "year")]
        roles = "y", "d", "z", covariates, strata
        return nbiv.Study(frame, *roles, cluster=cluster, dose=name in ("dose", "serial"))

    options = one_repeat(rng)
    fits = nbiv.estimate(study("state", "year"), ["rm", "2sls"], **options)
    fits |= {f"2sls by {way} alone": nbiv.estimate(study(way), "2sls") for way in ("state", "year")}
    if name == "serial":
        fits["rm by state alone"] = nbiv.estimate(study("state"), "rm", **options)
    return estimates(fits, 1.0)


TWO_WAY = Suite(
    "two-way",
    "Two-way clusters",
    f"Samples have {ROWS:,} rows in {STATES} states and {YEARS} years, and are clustered by both "
    "unless said. The reference is 2SLS.",
    {name: Case(measure, name, about) for name, about in ABOUT.items()},
)
