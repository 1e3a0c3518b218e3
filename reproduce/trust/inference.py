"""`python -m reproduce inference`: weak instruments, the validity test, groups and clusters."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

import nbiv
from nbiv.analyses.fit import Fit
from nbiv.simulation import Cell, Design, Replicates, design, estimation_cell, run
from reproduce import studies
from reproduce.trust.designs import Genetic, Invalid, Villages

STRENGTHS = (0, 2, 9, 29, 99)
BOUND = 1.928  # sqrt(n) × SE for the locally efficient score, without interaction
# Design, rows, cut, and the paper's RMSE for RM.
HARD = (
    ("interaction", 500, None, 0.147),
    ("no-interaction", 500, 0.2, 0.405),
    ("no-interaction", 500, 0.8, 0.544),
)


def _fit(study: nbiv.Study, methods: list[str], rng: np.random.Generator) -> dict[str, Fit]:
    return nbiv.estimate(study, methods, repeats=1, seed=int(rng.integers(2**32)), n_jobs=1)


def _intervals(fits: dict[str, Fit]) -> dict[str, float]:
    return {name: value for m, fit in fits.items() for name, value in studies.parts(m, fit).items()}


def weak(source: Design, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    fits = _fit(source.study(1282, rng), ["rm", "2sls"], rng)
    values = _intervals(fits)
    for method, fit in fits.items():
        found = fit.robust_set()
        values |= {f"{method}.in_set": source.truth in found, f"{method}.bounded": found.bounded}
    stage = fits["rm"].first_stage
    assert stage is not None
    return values | {"f": stage.f_classical}


@cache
def group_truths(name: str) -> pd.Series:
    """The effect by x1, from 10⁶ rows, which leave an error of 0.0006."""
    source = design(name)
    frame = source.sample(10**6, seed=0)
    x = frame[["x1", "x2", "x3", "x4"]].to_numpy(float)
    return pd.Series(source.effect(x, np.zeros(len(x)))).groupby(frame["x1"]).mean()


def checks(source: Design, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    fits = _fit(source.study(2000, rng), ["rm"], rng)
    values = _intervals(fits) | {"rejected": fits["rm"].overidentification().p_value < 0.05}
    for method, fit in fits.items() if not isinstance(source, Invalid) else ():
        table = fit.by_group("x1").table
        for level, truth in group_truths(source.name).items():
            row = table.loc[str(level)]
            values[f"{method}, x1 = {level}"] = row["low"] <= truth <= row["high"]
    return values


def clustered(seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    frame = Villages().sample(1000, rng)
    values: dict[str, float] = {}
    for label, cluster in (("clustered", "village"), ("unclustered", None)):
        fits = _fit(nbiv.Study(frame, "y", "d", "z", ["x1", "x2"], cluster=cluster), ["rm"], rng)
        values |= _intervals({f"{method}, {label}": fit for method, fit in fits.items()})
    return values


def cells() -> dict[str, list[Cell]]:
    def cell(prefix: str, function: Callable[..., dict[str, float]], source: Design) -> Cell:
        return Cell(f"{prefix} {source.name}", partial(function, source), {"truth": source.truth})

    valid = [design(name) for name in studies.PAPER_DESIGNS]
    return {
        "weak": [cell("weak", weak, Genetic(strength)) for strength in STRENGTHS],
        "hard": [estimation_cell(name, n, "rm", dichotomize=cut) for name, n, cut, _ in HARD],
        "checks": [
            cell("checks", checks, s) for s in [*valid, *map(Invalid, studies.PAPER_DESIGNS)]
        ],
        "clustered": [Cell("clustered", clustered, {"truth": Villages.truth})],
    }


def _weak_rows(results: list[Replicates]) -> Iterator[dict[str, object]]:
    for result in results:
        means = result.averages()
        errors = result.values.filter(like=".estimate").sub(Genetic.truth).abs().dropna()
        draws = np.random.default_rng(0).integers(len(errors), size=(1000, len(errors)))
        medians = pd.DataFrame(np.median(errors.to_numpy()[draws], axis=1), columns=errors.columns)
        for method, row in result.performance().iterrows():
            own, base = f"{method}.estimate", "2sls.estimate"
            yield {
                "f": f"{means.loc['f', 'mean']:.1f}",
                "method": method,
                "replicates": int(row["replicates"]),
                **studies.rate("in_set", means.loc[f"{method}.in_set"]),
                **studies.rate("bounded", means.loc[f"{method}.bounded"]),
                "mae": errors[own].median(),
                "mae_error": medians[own].std(),
                "ratio": errors[own].median() / errors[base].median(),
                "ratio_error": (medians[own] / medians[base]).std(),
            }


def page(results: dict[str, list[Replicates]]) -> Iterator[str]:
    yield "# Inference"
    yield (
        "From `python -m reproduce inference`: default learners, five folds, one repeat, 95% "
        "intervals. Monte Carlo standard errors are in parentheses. The designs are in "
        "`reproduce/trust/designs.py`."
    )
    yield "## Weak instruments, n = 1,282"
    headings = {"f": "Mean F", "method": "Method", "replicates": "Replicates"}
    headings |= {"in_set": "Interval covers", "bounded": "Is bounded"}
    headings |= {"mae": "Median absolute error", "ratio": "Over that of 2SLS"}
    yield studies.markdown(pd.DataFrame(_weak_rows(results["weak"])), headings)

    yield "## Where RM struggles"
    published = ", ".join(str(rmse) for *_, rmse in HARD)
    yield (
        f"The paper's RMSEs for `rm` in the first three cells are {published}. The bound without "
        f"interaction at n = 2,000 is {BOUND / 2000**0.5:.4f}."
    )
    yield studies.performance_table([*results["hard"], *results["checks"][:2]])

    yield "## The overidentification test at the 5% level, and group effects, n = 2,000"
    yield "`rejected` is how often the test rejects; the rest, how often a group's interval covers."
    yield studies.rates_table(results["checks"])

    yield "## A hundred clusters of ten"
    yield studies.performance_table(results["clustered"])
    yield from studies.warnings(result for group in results.values() for result in group)


def inference(
    reps: studies.Reps = 400,
    store: studies.Store = studies.STORES / "inference",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Measure weak instruments, the overidentification test, groups and clusters."""
    groups = cells()
    done = run([cell for group in groups.values() for cell in group], reps, store, n_jobs=n_jobs)
    results = {name: [done[cell.name] for cell in group] for name, group in groups.items()}
    studies.write(out, "inference", page(results), {})
