"""`python -m reproduce peers`: nbiv beside EconML, DoubleML and 2SLS, on the same samples."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated

import numpy as np
import pandas as pd
from joblib import parallel_config
from typer import Option

import nbiv
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference.estimates import Estimate
from nbiv.simulation import Cell, Replicates, design, run
from nbiv.simulation.laws import grid
from nbiv.simulation.structural import Structural
from reproduce import studies

LEVEL = 0.95


def linear_driv(study: Study, seed: int = 0) -> Estimate:
    """EconML's `LinearDRIV` with its defaults, on one thread. It ignores weights and clusters."""
    from econml.iv.dr import LinearDRIV

    model = LinearDRIV(discrete_treatment=True, random_state=seed)
    # Sequential, or its workers' CPU time would go uncounted. Its warnings are about deprecations.
    with (
        parallel_config("sequential"),
        warnings.catch_warnings(action="ignore", category=FutureWarning),
    ):
        model.fit(study.y, study.d, Z=study.z[:, 0], X=study.x)
        average = model.ate_inference(study.x)
    return Estimate.wald(average.mean_point, average.stderr_mean, LEVEL)


def pliv(study: Study, seed: int = 0) -> Estimate:
    """DoubleML's partially linear IV model. It has no default learners, so it gets nbiv's."""
    from doubleml import DoubleMLData, DoubleMLPLIV
    from sklearn.model_selection import KFold

    data = DoubleMLData.from_arrays(study.x, study.y, study.d, study.z)
    stacks = [nbiv.SuperLearner(seed=seed) for _ in range(3)]
    model = DoubleMLPLIV(data, *stacks, draw_sample_splitting=False)
    model.set_sample_splitting(list(KFold(5, shuffle=True, random_state=seed).split(study.x)))
    model.fit()
    return Estimate.wald(model.coef[0], model.se[0], LEVEL)


def _ours(method: str, study: Study, seed: int) -> Estimate:
    fit = nbiv.estimate(study, method, repeats=1, level=LEVEL, seed=seed, n_jobs=1)
    return Estimate(fit.estimate, fit.se, fit.ci)


METHODS: dict[str, Callable[[Study, int], Estimate]] = {
    **{method: partial(_ours, method) for method in ("rm", "calibrated", "2sls")},
    "PLIV": pliv,
    "LinearDRIV": linear_driv,
}
WEIGHTED = ("2sls", "PLIV")
COLUMNS = {
    "method": "Method",
    "replicates": "Replicates",
    "failed": "Failed",
    "bias": "Bias",
    "median_bias": "Median bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "own_coverage": "Of its own estimand",
    "seconds": "CPU s",
}
METHOD = (
    "Every method sees the same samples. Bias, RMSE and the coverage of 95% intervals are for the "
    "average treatment effect, with Monte Carlo errors in brackets. CPU time is the median for one "
    "estimate on one thread. `rm` and `calibrated` use the default learners, 5 folds and one "
    "repeat. PLIV (DoubleML {doubleml}) uses 5 folds and nbiv's default stack, having no default "
    "learners. `LinearDRIV` (EconML {econml}) runs with its defaults and a discrete treatment."
)
ESTIMANDS = (
    "`LinearDRIV` averages conditional Wald ratios, which in these designs gives the average "
    "effect; its interval holds the covariates fixed. 2SLS and PLIV target another estimand: the "
    "effect given X, weighted by cov(D, Z | X). That gap is part of their bias here, so their "
    "coverage of their own estimand is shown too."
)


def peers(
    reps: studies.Reps = 400,
    driv_reps: Annotated[
        int, Option(help="The first so many also get the slow LinearDRIV.", min=0)
    ] = 50,
    n: studies.Rows = 1000,
    store: studies.Store = studies.STORES / "peers",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Compare rm and calibrated with LinearDRIV, PLIV and 2SLS. A rerun resumes."""
    versions = {name: installed_version(name) for name in ("doubleml", "econml")}
    counts = dict.fromkeys(METHODS, reps) | {"LinearDRIV": min(driv_reps, reps)}
    page = [
        "# nbiv beside its peers",
        f"`python -m reproduce peers --reps {reps} --driv-reps {driv_reps} --n {n}`",
        METHOD.format(**versions),
        ESTIMANDS,
    ]
    tables = []
    for name in studies.PAPER_DESIGNS:
        source = design(name)
        weighted = covariance_weighted_effect(source)
        page.append(f"## {name}, n = {n:,}")
        page.append(
            f"The average effect is {source.truth:.4f}, and the weighted one {weighted:.4f}."
        )
        for count in sorted(set(counts.values()) - {0}, reverse=True):
            rows, notes = [], []
            for method in (method for method in METHODS if counts[method] >= count):
                # A cell's name fixes its samples, so the methods share one, each in its own store.
                settings = {"methods": [method], "truth": round(source.truth, 10)}
                cell = Cell(f"peers {name} n={n}", partial(replicate, method, name, n), settings)
                stored = run(cell, count, store / method, n_jobs=n_jobs)[cell.name]
                rows.append(_row(stored, weighted if method in WEIGHTED else None))
                notes += [f"{method}: {warning}" for warning in stored.warnings]
            tables.append(pd.concat(rows).reset_index().assign(design=name, n=n, samples=count))
            page += [
                f"On the first {count:,} samples:",
                studies.markdown(tables[-1], COLUMNS),
                *notes,
            ]
    studies.write(out, "peers", page, {"peers": pd.concat(tables)})


def replicate(method: str, name: str, n: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    study = design(name).study(n, rng)
    began = time.process_time()
    found = METHODS[method](study, int(rng.integers(2**31)))
    seconds = time.process_time() - began
    return studies.parts(method, found) | {"seconds": seconds}


def covariance_weighted_effect(source: Structural) -> float:
    """E[cov(Y, Z | X)] / E[cov(D, Z | X)], by quadrature.

    It is PLIV's limit, and that of 2SLS when E[Z | X] is linear, as in the paper's designs.
    """
    points, weights = grid([*source.covariates, source.confounder])
    x, u = points[:, :-1], points[:, -1]
    covariance = sum(
        chance * (z - source.instrument_mean(x)) * source.treatment_probability(z, x, u)
        for z, chance in source.instrument_nodes(x)
    )
    return float(np.average(source.effect(x, u), weights=weights * covariance))


def _row(stored: Replicates, own_estimand: float | None) -> pd.DataFrame:
    own = stored.performance(own_estimand)
    return stored.performance().assign(
        own_coverage=own["coverage"],
        own_coverage_error=own["coverage_error"],
        seconds=stored.values["seconds"].median() if "seconds" in stored.values else np.nan,
    )


def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        raise InputError(f'The peers need {package}: pip install ".[bench]"') from None
