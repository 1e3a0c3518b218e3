"""`python -m reproduce ablation`: what each rule of the default path is worth."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from nbiv.options import Options
from typer import Argument

import nbiv
from nbiv.analyses.plan import Plan
from nbiv.checks.independence import with_found_clusters
from nbiv.crossfit.loop import CrossFit
from nbiv.estimators.methods import CROSS_FITTED
from nbiv.simulation import Cell, Replicates, run
from reproduce import studies
from reproduce.trust.field import CASES, Case

KEPT = "all rules"


@dataclass(frozen=True)
class Rule:
    """What to replace, by its name within nbiv. A rule that needs a refit names its `designs`."""

    off: dict[str, Any]
    designs: tuple[str, ...] = ()


def _nothing(*_: Any) -> None:
    return None


def _no_gap(fits: Any, *_: Any) -> Any:
    return fits.in_all_rows(fits.fitted["treatment_mean"].function)


def _one(*_: Any) -> float:
    return 1.0


def _in_full(line: Any, xi: Any, *_: Any) -> tuple[Any, Any]:
    return np.ones((len(xi), 1)), np.ones((len(xi), 1))


def _none(*_: Any) -> list[Any]:
    return []


RULES = {
    "shrink the effect by λ": Rule({"inference.equation.shrinkage": _one}),
    "raise λ by half": Rule({"inference.equation.UNDERSHRINKING": 1.0}),
    "go over to the line": Rule({"inference.equation.shares": _in_full}),
    "recentre each turn's ξ": Rule({"estimators.cross_fitted.SHIFT": "unused"}),
    "own strength and effect for strata": Rule({"inference.strata.free_strata": _none}),
    "count cells' shocks": Rule({"inference.strata.CAUTION": 0.0}),
    "count them twice": Rule({"inference.strata.CAUTION": 1.0}),
    "pool strata of two clusters": Rule({"inference.strata.Strata.learnable": _one}),
    "leverage correction": Rule({"inference.sampling.MOST_LEVERAGE": 0.0}),
    "count the fitted effect's error": Rule(
        {"inference.equation.with_stretch": lambda parts, *_: parts}
    ),
    "Satterthwaite's degrees of freedom": Rule(
        {"inference.sampling.Sampling.effective_df": lambda rows, *_: rows.df}
    ),
    "bound τ": Rule({"inference.equation.BOUND": 1e6}),
    "blur the instrument": Rule(
        {"crossfit.predictors.BLUR": 0.0}, ("leniency-4-judges", "peer-dose", "bent")
    ),
    "validate on unseen values": Rule(
        {"crossfit.predictors.validation_groups": _nothing}, ("areas", "leniency")
    ),
    "keep strata whole": Rule(
        {"crossfit.groups.free_strata": _none, "crossfit.groups.covariate_ties": _none},
        ("sittings",),
    ),
    "find groups in the covariates": Rule(
        {"crossfit.groups.covariate_ties": _none}, ("copies", "labelled-areas")
    ),
    "absorb those groups": Rule({"crossfit.recentring.WITHIN": np.inf}, ("labelled-areas",)),
    "strata's means of the instrument": Rule(
        {"crossfit.predictors.MOST_MEANS": 0}, ("100-strata", "60-sites")
    ),
    "take out the gap between the fits": Rule(
        {"crossfit.regressions.Regressions.averaged_over_instrument": _no_gap},
        ("curved", "rough-covariates"),
    ),
    "recentre on curves": Rule({"crossfit.recentring.curved_terms": _none}, ("curved",)),
    "recentre on steps": Rule({"crossfit.curvature.MOST_STEPS": 0}, ("curved",)),
}


def replicate(name: str, seed: int) -> dict[str, float]:
    """One cross-fit serves every rule that acts only on its held-out arrays."""
    case, values = CASES[name], {}
    kept = _cross_fit(case, seed)
    for label, rule in {KEPT: Rule({}), **RULES}.items():
        if rule.designs and name not in rule.designs:
            continue
        with ExitStack() as stack:
            for target, stand_in in rule.off.items():
                stack.enter_context(patch(f"nbiv.{target}", stand_in))
            plan, fitted = _cross_fit(case, seed) if rule.designs else kept
            record = partial(CROSS_FITTED["rm"].record, fitted=fitted, settings=plan.settings)
            fit = with_found_clusters(record, plan.study).pooled
            values[f"{label}|square"] = (fit.estimate - case.design.truth) ** 2
            values[f"{label}|covers"] = fit.ci[0] <= case.design.truth <= fit.ci[1]
    return values


def _cross_fit(case: Case, seed: int) -> tuple[Plan, CrossFit]:
    # A stream of its own, so that rules are not chosen on the draws that `field` reports.
    rng = np.random.default_rng([seed, 1])
    study: nbiv.Study = case.design.study(rng, case.cluster)
    plan = Plan(study, Options(case.learners, repeats=1, seed=int(rng.integers(2**32)), n_jobs=1))
    return plan, plan.cross_fit(study, CROSS_FITTED["rm"])


def changes(name: str, result: Replicates) -> Iterator[dict[str, object]]:
    means = result.values.mean()
    for label in RULES:
        if f"{label}|square" in means:
            yield {
                "rule": label,
                "design": name,
                "replicates": len(result.values),
                "coverage": means[f"{label}|covers"] - means[f"{KEPT}|covers"],
                "rmse": np.sqrt(means[f"{label}|square"] / means[f"{KEPT}|square"]),
            }


def ablation(
    names: Annotated[list[str] | None, Argument(help="Designs; by default all.")] = None,
    reps: studies.Reps = 30,
    store: studies.Store = studies.STORES / "ablation",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Turn off each rule of the default estimator in turn, on the field designs."""
    cases = studies.chosen("design", names, CASES)
    cases.pop("staggered-law", None)  # nothing is learned there
    cells = [
        Cell(name, partial(replicate, name), {"case": repr(case)}) for name, case in cases.items()
    ]
    done = run(cells, reps, store, n_jobs=n_jobs)
    table = pd.DataFrame([row for name in cases for row in changes(name, done[name])])
    rows = []
    for label, own in table.groupby("rule", sort=False):
        where = own["design"]
        lowest, highest = own["coverage"].idxmin(), own["rmse"].idxmax()
        fall, rise = own["coverage"][lowest], own["rmse"][highest]
        row = {"rule": label, "designs": own["design"].nunique(), "coverage": fall, "rmse": rise}
        rows.append(row | {"where": where[lowest] if fall < 0 else "", "there": where[highest]})
    headings = {
        "rule": "Rule turned off",
        "designs": "Designs",
        "coverage": "Worst change in coverage",
    }
    headings |= {"where": "In", "rmse": "Worst RMSE / RMSE with it", "there": "In"}
    paragraphs = [
        "# What each rule is worth",
        f"From `python -m reproduce ablation`: {reps} replicates of the [field designs](field.md), "
        "on other draws than that page's. Each rule is turned off alone, on the same samples and "
        "splits. A rule that needs a refit is tried only on the designs that it is for. The worst "
        "of many noisy changes overstates a rule's worth; `ablation.csv` has them all.",
        studies.markdown(pd.DataFrame(rows), headings),
        *studies.warnings(done.values()),
    ]
    studies.write(out, "ablation", paragraphs, {"ablation": table})
