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
from reproduce.trust.field import CASES

LEVEL = 0.95
FIELD_DESIGNS = ("together", "bent", "curved", "score")


def linear_driv(study: Study, seed: int = 0, **settings: object) -> Estimate:
    """EconML's `LinearDRIV`, on one thread. It ignores weights and clusters."""
    from econml.iv.dr import LinearDRIV

    model = LinearDRIV(discrete_treatment=True, random_state=seed, **settings)
    # Sequential, or its workers' CPU time would go uncounted. Its warnings are about its own calls.
    with (
        parallel_config("sequential"),
        warnings.catch_warnings(action="ignore"),
    ):
        model.fit(study.y, study.d, Z=study.z[:, 0], X=study.x)
        average = model.ate_inference(study.x)
    return Estimate.wald(average.mean_point, average.stderr_mean, LEVEL)


def projected_driv(study: Study, seed: int = 0) -> Estimate:
    """`DRIV(projection=True)` with a linear final model, which is the one that has an interval."""
    binary = study.outcome_levels is not None
    return linear_driv(study, seed, projection=True, discrete_outcome=binary)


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
    "DRIV, projected": projected_driv,
}
SLOW = ("LinearDRIV", "DRIV, projected")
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
    "learners. `LinearDRIV` (EconML {econml}) runs with its defaults and a discrete treatment. "
    "*DRIV, projected* is the same with `projection=True`, so that its instrument is a fit of the "
    "treatment on the instrument and the covariates, as nbiv's is. It chooses each model from "
    "EconML's linear and forest ones, and is told if the outcome is binary."
)
ESTIMANDS = (
    "EconML's two average conditional Wald ratios, which in these designs gives the average "
    "effect; their interval holds the covariates fixed. 2SLS and PLIV target another estimand: the "
    "effect given X, weighted by cov(D, Z | X). That gap is part of their bias here, so their "
    "coverage of their own estimand is shown too."
)


def peers(
    reps: studies.Reps = 400,
    driv_reps: Annotated[
        int, Option(help="The first so many also get EconML's slow methods.", min=0)
    ] = 50,
    n: studies.Rows = 1000,
    store: studies.Store = studies.STORES / "peers",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Compare rm and calibrated with EconML's DRIV, PLIV and 2SLS. A rerun resumes."""
    versions = {name: installed_version(name) for name in ("doubleml", "econml")}
    counts = {method: min(driv_reps, reps) if method in SLOW else reps for method in METHODS}
    page = [
        "# nbiv beside its peers",
        f"`python -m reproduce peers --reps {reps} --driv-reps {driv_reps} --n {n}`",
        METHOD.format(**versions),
        ESTIMANDS,
    ]
    tables = []
    for name in (*studies.PAPER_DESIGNS, *FIELD_DESIGNS):
        rows_each, truth, weighted = _facts(name, n)
        page.append(f"## {name}, n = {rows_each:,}")
        if weighted is None:
            page.append(f"A [field design](field.md), in which the average effect is {truth:g}.")
        else:
            page.append(f"The average effect is {truth:.4f}, and the weighted one {weighted:.4f}.")
        # The plain LinearDRIV is slow and no close rival, so it runs on the paper's designs only.
        own = {m: k for m, k in counts.items() if m != "LinearDRIV" or weighted is not None}
        for count in sorted(set(own.values()) - {0}, reverse=True):
            rows, notes = [], []
            for method in (method for method in own if own[method] >= count):
                # A cell's name fixes its samples, so the methods share one, each in its own store.
                settings = {"methods": [method], "truth": round(truth, 10)}
                function = partial(replicate, method, name, n)
                cell = Cell(f"peers {name} n={rows_each}", function, settings)
                stored = run(cell, count, store / method, n_jobs=n_jobs)[cell.name]
                rows.append(_row(stored, weighted if method in WEIGHTED else None))
                notes += [f"{method}: {warning}" for warning in stored.warnings]
            table = pd.concat(rows).reset_index().assign(design=name, n=rows_each, samples=count)
            if weighted is None:
                table = table.drop(columns=["own_coverage", "own_coverage_error"])
            headings = {k: text for k, text in COLUMNS.items() if k in table}
            page += [f"On the first {count:,} samples:", studies.markdown(table, headings), *notes]
            tables.append(table)
    studies.write(out, "peers", page, {"peers": pd.concat(tables)})


def _facts(name: str, n: int) -> tuple[int, float, float | None]:
    """A design's rows, its average effect, and for the paper's designs the weighted effect."""
    if name in FIELD_DESIGNS:
        return CASES[name].design.n, CASES[name].design.truth, None
    return n, design(name).truth, covariance_weighted_effect(design(name))


def replicate(method: str, name: str, n: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    study = CASES[name].design.study(rng) if name in FIELD_DESIGNS else design(name).study(n, rng)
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
