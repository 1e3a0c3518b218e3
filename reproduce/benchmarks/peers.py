"""`python -m reproduce peers`: nbiv beside EconML, DoubleML and 2SLS, on the same samples."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated

import numpy as np
import pandas as pd
from joblib import parallel_config
from numpy.random import Generator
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
    """`DRIV(projection=True)` with a linear final model, which is the one that has an interval.

    It gets nbiv's learners, so that the estimators are compared and not their regressions.
    """
    binary = study.response.levels is not None
    chance, mean = nbiv.SuperLearnerClassifier(seed=seed), nbiv.SuperLearner(seed=seed)
    models = {"model_y_xw": chance if binary else mean, "model_tz_xw": mean}
    models |= {"model_t_xw": chance, "model_t_xwz": chance}
    return linear_driv(study, seed, projection=True, discrete_outcome=binary, cv=5, **models)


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
    **{method: partial(_ours, method) for method in ("rm", "2sls")},
    "PLIV": pliv,
    "LinearDRIV": linear_driv,
    "DRIV, projected": projected_driv,
}
SLOW = "LinearDRIV"  # and no close rival, so it runs on the paper's designs only
WEIGHTED = ("2sls", "PLIV")
COLUMNS = {
    "method": "Method",
    "replicates": "Replicates",
    "failed": "Failed",
    "bias": "Bias",
    "median_bias": "Median bias",
    "rmse": "RMSE",
    "ratio": "RMSE / `rm`'s",
    "coverage": "Coverage",
    "own_coverage": "Of its own estimand",
    "seconds": "CPU s",
}
METHOD = (
    "Every method sees the same samples, and the ratio of two RMSEs is over those that both got. "
    "Bias, RMSE and the coverage of 95% intervals are for the average treatment effect, with Monte "
    "Carlo errors in brackets. CPU time is the median for one estimate on one thread. `rm` "
    "uses the default learners, 5 folds and one repeat. PLIV (DoubleML {doubleml}) "
    "uses 5 folds and nbiv's default stack, having no default learners. `LinearDRIV` (EconML "
    "{econml}) runs with its defaults and a discrete treatment."
)
PROJECTED = (
    "*DRIV, projected* is the closest rival: `LinearDRIV(projection=True)`, whose instrument is a "
    "fit of the treatment on the instrument and the covariates, as nbiv's is. As EconML's guide "
    "advises, it has 5 folds and cross-validated models, here nbiv's default stack, and it is told "
    "if the outcome is binary. `cov_clip`, the least strength that it divides by, stays at its "
    "default of 0.001. In a pilot on other samples, the 0.1 that EconML's reference names gave "
    "intervals that were far too short in all six designs, and 0.01 did so in `score`."
)
ESTIMANDS = (
    "EconML's two average conditional Wald ratios, which in these designs gives the average "
    "effect; their interval holds the covariates fixed. 2SLS and PLIV target another estimand: the "
    "effect given X, weighted by cov(D, Z | X). That gap is part of their bias here, so their "
    "coverage of their own estimand is shown too."
)


@dataclass(frozen=True)
class Trial:
    """A design at one size. `weighted` is the effect that 2SLS targets, where that is known."""

    name: str
    n: int
    draw: Callable[[Generator], Study]
    truth: float
    weighted: float | None
    about: str
    methods: tuple[str, ...]

    @property
    def cell(self) -> str:
        return f"peers {self.name} n={self.n}"


def trials(n: int) -> Iterator[Trial]:
    for name in studies.PAPER_DESIGNS:
        source = design(name)
        weighted = covariance_weighted_effect(source)
        about = f"The average effect is {source.truth:.4f}, and the weighted one {weighted:.4f}."
        yield Trial(name, n, partial(source.study, n), source.truth, weighted, about, (*METHODS,))
    quick = tuple(method for method in METHODS if method != SLOW)
    for name in FIELD_DESIGNS:
        field = CASES[name].design
        about = f"A [field design](field.md), in which the average effect is {field.truth:g}."
        yield Trial(name, field.n, field.study, field.truth, None, about, quick)


def peers(
    reps: studies.Reps = 400,
    driv_reps: Annotated[
        int, Option(help="The first so many also get LinearDRIV, which is slow.", min=0)
    ] = 50,
    n: studies.Rows = 1000,
    store: studies.Store = studies.STORES / "peers",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Compare rm with EconML's DRIV, PLIV and 2SLS. A rerun resumes."""
    versions = {name: installed_version(name) for name in ("doubleml", "econml")}
    page = [
        "# nbiv beside its peers",
        f"`python -m reproduce peers --reps {reps} --driv-reps {driv_reps} --n {n}`",
        METHOD.format(**versions),
        PROJECTED,
        ESTIMANDS,
    ]
    tables, designs, done = [], list(trials(n)), {}
    for method in METHODS:
        count = min(driv_reps, reps) if method == SLOW else reps
        # A cell's name fixes its samples, so the methods share one, each in its own store.
        cells = [_cell(method, trial) for trial in designs if method in trial.methods]
        done[method] = run(cells, count, store / method, n_jobs=n_jobs) if count else {}
    for trial in designs:
        own = {method: done[method][trial.cell] for method in done if trial.cell in done[method]}
        table = pd.concat(_row(trial, method, found, own["rm"]) for method, found in own.items())
        tables.append(table.reset_index().assign(design=trial.name, n=trial.n))
        headings = {name: text for name, text in COLUMNS.items() if name in tables[-1]}
        page += [f"## {trial.name}, n = {trial.n:,}", trial.about]
        page.append(studies.markdown(tables[-1], headings))
        page += [f"{method}: {note}" for method, found in own.items() for note in found.warnings]
    studies.write(out, "peers", page, {"peers": pd.concat(tables)})


def _cell(method: str, trial: Trial) -> Cell:
    settings = {"methods": [method], "truth": round(trial.truth, 10)}
    return Cell(trial.cell, partial(replicate, method, trial.draw), settings)


def replicate(method: str, draw: Callable[[Generator], Study], seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    study = draw(rng)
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


def _row(trial: Trial, method: str, found: Replicates, rm: Replicates) -> pd.DataFrame:
    values = found.values.reindex(columns=[f"{method}.estimate", "seconds"])
    errors = values[f"{method}.estimate"] - trial.truth, rm.values["rm.estimate"] - trial.truth
    row = found.performance().assign(**studies.rmse_ratio(*errors))
    if trial.weighted is not None:
        own = found.performance(trial.weighted if method in WEIGHTED else None)
        row = row.assign(own_coverage=own["coverage"], own_coverage_error=own["coverage_error"])
    return row.assign(seconds=values["seconds"].median())


def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        raise InputError(f'The peers need {package}: pip install ".[bench]"') from None
