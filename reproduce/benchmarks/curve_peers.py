"""`python -m reproduce curve-peers`: the effect's curve beside EconML's, on the same samples."""

import warnings
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn.preprocessing import FunctionTransformer
from typer import Option

import nbiv
from nbiv.arrays import Floats
from nbiv.postestimation.curve import natural_spline
from nbiv.simulation import Cell, run
from reproduce import studies
from reproduce.benchmarks.peers import installed_version
from reproduce.trust.varying import accuracy, timed
from reproduce.trust.varying.designs import SHAPES, draw

SETTING = "strength"
METHODS = ("nbiv", "EconML")
COLUMNS = {"rmse": "RMSE", "points": "Intervals cover", "width": "Their median width"}
COLUMNS |= {"band": "Holds the whole curve", "seconds": "CPU s"}


def driv(study: nbiv.Study, knots: Floats, at: Floats, seed: int) -> pd.DataFrame:
    """The curve along the first covariate. It has no band, so its intervals stand for one."""
    from econml.iv.dr import LinearDRIV

    basis = FunctionTransformer(lambda x: natural_spline(knots, x[:, 0]))
    model = LinearDRIV(
        projection=True,
        discrete_treatment=True,
        featurizer=basis,
        fit_cate_intercept=False,
        random_state=seed,
    )
    with parallel_config("sequential"), warnings.catch_warnings(action="ignore"):
        model.fit(study.y, study.d, Z=study.z[:, 0], X=study.x[:, :1], W=study.x[:, 1:])
        estimate, (low, high) = model.effect(at[:, None]), model.effect_interval(at[:, None])
    ends = {"low": low, "high": high, "band_low": low, "band_high": high}
    return pd.DataFrame({"estimate": estimate, **ends})


def replicate(n: int, seed: int) -> dict[str, float]:
    rng, shape = np.random.default_rng(seed), SHAPES["hump"]
    study, seed = draw(SETTING, shape, n, rng).study, int(rng.integers(2**31))
    curve, seconds = timed(lambda: nbiv.estimate(study, repeats=1, seed=seed, n_jobs=1).curve("x"))
    at = curve.table["at"].to_numpy()
    values: dict[str, float] = {}
    found = (curve.table, seconds), timed(lambda: driv(study, curve.knots, at, seed))
    for method, (table, seconds) in zip(METHODS, found, strict=True):
        more = {"width": (table["high"] - table["low"]).median(), "seconds": seconds}
        values |= {f"{method}|{k}": v for k, v in (accuracy(table, 1 + shape(at)) | more).items()}
    return values


def curve_peers(
    reps: Annotated[int, Option(help="Samples.", min=1)] = 30,
    n: studies.Rows = 3000,
    store: studies.Store = studies.STORES / "curve-peers",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Compare fit.curve with EconML's DRIV on a spline basis. A rerun resumes."""
    version = installed_version("econml")
    cell = Cell(f"{SETTING}-hump", partial(replicate, n), {"n": n})
    done = run(cell, reps, store, n_jobs=n_jobs)[cell.name]
    means, rows = done.averages(), []
    for method in METHODS:
        row: dict[str, object] = {"method": method}
        for key in COLUMNS:
            row |= studies.rate(key, means.loc[f"{method}|{key}"])
        rows.append(row)
    paragraphs = [
        "# The curve beside EconML's",
        f"From `python -m reproduce curve-peers`: the same {reps} samples of {n:,} rows, from the "
        f"design `{cell.name}` of [varying](varying.md). The figures are means, with Monte Carlo "
        "errors in brackets, and the level is 95%.",
        studies.markdown(pd.DataFrame(rows), {"method": "Method"} | COLUMNS),
        "nbiv is `rm` with the default learners and one repeat, and its time includes the fit. "
        f"EconML {version} is `LinearDRIV(projection=True)`, the `DRIV` that gives intervals, with "
        "its default models and nbiv's own spline. It is told that only x changes the effect. It "
        "has no band, so its pointwise intervals are asked to hold the whole curve, which they do "
        "not claim to.",
        *studies.warnings([done]),
    ]
    studies.write(out, "curve-peers", paragraphs, {})
