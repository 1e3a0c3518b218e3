"""`python -m reproduce field`: nbiv beside the linear estimators, outside the paper's designs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Argument

import nbiv
from nbiv.simulation import Cell, Replicates, run
from reproduce import studies
from reproduce.trust.field import designs, leaks, scarce, strata


@dataclass(frozen=True)
class Case:
    """`linear` is the linear estimator that a careful user would choose. It may not be `valid`."""

    design: designs.Field
    cluster: str | None = None
    linear: str = "2sls"
    valid: bool = True
    also_plain: bool = False  # run it without recentring too
    learners: str = "default"


CASES = {
    "sites-clustered": Case(designs.Sites(1000, 50), "x_site", also_plain=True),
    "100-strata": Case(designs.Sites(1000, 100), also_plain=True),
    "500-strata": Case(designs.Sites(2000, 500)),
    "60-sites": Case(designs.Sites(3000, 60)),
    "strata-in-clusters": Case(designs.Classes(2000, 200, 50), "school"),
    "50-covariates": Case(designs.ManyCovariates(2000, 50)),
    "curved": Case(designs.Curved(2000), valid=False),
    "judges-clustered": Case(designs.Judges(2000, 50), "z_judge", "ujive"),
    "judges-in-courts": Case(designs.Judges(3000, 80, 10), linear="ujive"),
    "hearings": Case(designs.Hearings(3000, 200), linear="ujive"),
    "40-variants": Case(designs.Variants(2000, 40), linear="ujive"),
    "assigned-to-clusters": Case(designs.Assigned(1500, 50), "village"),
    "score": Case(designs.Score(1300)),
    "fading": Case(designs.Fading(2000)),
    "together": Case(designs.Together(2000), valid=False),
    "together-by-site": Case(designs.TogetherBySite(4000, 25), valid=False),
    "rare-treatment": Case(designs.RareTreatment(3000)),
    "rare-outcome": Case(designs.RareOutcome(3000)),
    "costs": Case(designs.Costs(2000)),
    "leniency": Case(leaks.Leniency(2000, 30)),
    "leniency-4-judges": Case(leaks.Leniency(1500, 4)),
    "leniency-residualized": Case(leaks.Leniency(2000, 30, residualized=True)),
    "peer-dose": Case(leaks.PeerDose(1500, 30)),
    "areas": Case(leaks.Areas(2000, 50), valid=False),
    "labelled-areas": Case(leaks.LabelledAreas(2000, 50)),
    "sittings": Case(leaks.Sittings(2000, 100), valid=False),
    "sittings-clustered": Case(leaks.Sittings(2000, 100), "x_date"),
    "sittings-crossed": Case(leaks.Sittings(2000, 98, True), valid=False),
    "copies": Case(leaks.Copies(2000), valid=False),
    "rough-covariates": Case(leaks.Rough(2000)),
    "bent": Case(leaks.Bent(2000)),
    "unequal-strata": Case(strata.Unequal(1800), valid=False),
    "trial-sites": Case(strata.Trial(2400, 40), "x_site", valid=False),
    "matched-pairs": Case(strata.Pairs(1500, 25), "village"),
    "panel": Case(scarce.Panel(1200, 50), "x_state"),
    "staggered-law": Case(scarce.Panel(1200, 50, law=True, never=0.3), "x_state"),
    "weak": Case(scarce.Weak(600, 5)),
    "60-weak": Case(scarce.Weak(1500, 2.5, 60), linear="ujive"),
    "two-levels": Case(scarce.TwoLevels(3000, 60), "group"),
    "two-classes": Case(scarce.TwoClasses(1800, 60), "x_school"),
    "12-clusters": Case(designs.Assigned(600, 12), "village"),
    "100-rows": Case(designs.Fading(100)),
    "forest": Case(designs.ManyCovariates(1500, 8), learners="forest"),
}
PLAIN = "rm, recenter=False"


def replicate(case: Case, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    study = case.design.study(rng, case.cluster)
    options = {"repeats": 1, "seed": int(rng.integers(2**32)), "n_jobs": 1}
    fits = nbiv.estimate(study, ["rm", case.linear, "2sls"], case.learners, **options)
    if case.also_plain:
        fits[PLAIN] = nbiv.estimate(study, "rm", recenter=False, **options)
    values: dict[str, float] = {}
    for label, fit in fits.items():
        values |= studies.parts(label, fit)
        covers = fit.ci[0] <= case.design.truth <= fit.ci[1]
        values[f"{label}.in_set"] = (
            covers if label == PLAIN else case.design.truth in fit.robust_set()
        )
        values[f"{label}.unbounded"] = not fit.robust_set().bounded
        values[f"{label}.warned"] = bool(fit.warnings)
    return values


def rows(name: str, case: Case, result: Replicates) -> Iterator[dict[str, object]]:
    means, values = result.averages(), result.values
    errors = values.filter(like=".estimate") - case.design.truth
    for method, row in result.performance().iterrows():
        se = values[f"{method}.se"].median()
        yield {
            "design": name,
            "method": f"{method}" + " (invalid)" * (method == case.linear and not case.valid),
            "replicates": int(row["replicates"]),
            **row[["coverage", "coverage_error", "rmse", "rmse_error"]],
            "bias": row["median_bias"] / se,
            "bias_error": row["median_bias_error"] / se,
            **studies.rmse_ratio(errors[f"{method}.estimate"], errors[f"{case.linear}.estimate"]),
            **studies.rate("in_set", means.loc[f"{method}.in_set"]),
            **studies.rate("warned", means.loc[f"{method}.warned"]),
            **studies.rate("unbounded", means.loc[f"{method}.unbounded"]),
        }


def field(
    names: Annotated[list[str] | None, Argument(help="Designs; by default all.")] = None,
    reps: studies.Reps = 200,
    store: studies.Store = studies.STORES / "field",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Measure the default on strata, clusters, judges, many covariates and other real shapes."""
    cases = studies.chosen("design", names, CASES)
    cells = [
        Cell(name, partial(replicate, case), {"truth": case.design.truth, "case": repr(case)})
        for name, case in cases.items()
    ]
    done = run(cells, reps, store, n_jobs=n_jobs)
    table = pd.DataFrame([row for name in cases for row in rows(name, cases[name], done[name])])
    headings = {"design": "Design", "method": "Method", "replicates": "Replicates"}
    headings |= {"in_set": "Interval covers", "unbounded": "Is unbounded"}
    headings |= {"bias": "Median bias / median SE", "rmse": "RMSE", "ratio": "RMSE / linear"}
    paragraphs = [
        "# Outside the paper's designs",
        "From `python -m reproduce field`: default learners, five folds, one repeat, 95% "
        "intervals. Monte Carlo standard errors are in parentheses. The linear estimator is "
        "`ujive` where it is listed, and otherwise `2sls`.",
        studies.markdown(table, headings | {"warned": "Warned"}),
        "The designs are in `reproduce/trust/field/`:",
        "\n".join(
            f"- {name}: `{case.design}`"
            + f", clustered by `{case.cluster}`" * bool(case.cluster)
            + f", fitted by `{case.learners}`" * (case.learners != "default")
            for name, case in cases.items()
        ),
        *studies.warnings(done.values()),
    ]
    studies.write(out, "field", paragraphs, {"field": table})
