"""A methods paragraph for a manuscript, made from what was run, and the works that it cites."""

import re
from collections.abc import Iterator

import numpy as np

from nbiv.analyses.fit import Fit
from nbiv.data import Study
from nbiv.data.used import score_recipe
from nbiv.data.where import FAILED, KEPT
from nbiv.printing.facts import effective_f, first_stage, se_kinds, strength
from nbiv.printing.labels import listed, outcome_name, step_label, treatment_name
from nbiv.settings import CLUSTERED
from nbiv.text import MANUSCRIPT, percent
from nbiv.version import __version__

DONG, KOLESAR, RUBIN = "Dong et al.", "Kolesár (2013)", "Rubin and van der Laan (2007)"
OLEA = "Montiel Olea and Pflueger (2013)"
WORKS = {
    DONG: "Dong M, Liu L, Tang D, Liu G, Xu W, Wang L. Average treatment effect estimation with "
    "non-binary instrumental variables.",
    KOLESAR: "Kolesár M (2013). Estimation in an instrumental variables model with treatment "
    "effect heterogeneity. Working paper.",
    OLEA: "Montiel Olea JL, Pflueger C (2013). A robust test for weak instruments. Journal of "
    "Business & Economic Statistics 31(3).",
    RUBIN: "Rubin D, van der Laan MJ (2007). A doubly robust censoring unbiased transformation. "
    "The International Journal of Biostatistics 3(1).",
}
ESTIMATORS = {
    "rm": f"the risk-minimization estimator of {DONG}, with double cross-fitting",
    "ds": f"the direct-substitution estimator of {DONG}, with double cross-fitting",
    "scf-rm": f"the risk-minimization estimator of {DONG}, with standard cross-fitting",
    "scf-ds": f"the direct-substitution estimator of {DONG}, with standard cross-fitting",
    "eff-rm": f"the efficient score of {DONG}, fitted by risk minimization",
    "eff-ds": f"the efficient score of {DONG}, fitted by direct substitution",
    "fixed": f"the score of {DONG} for a fixed weighting of the instrument",
    "nonparametric": f"the nonparametric estimator with which {DONG} compare theirs",
    "2sls": "two-stage least squares",
    "ujive": f"the jackknife instrumental variables estimator of {KOLESAR}",
    "adjusted": "regression adjustment",
    "crude": "an unadjusted comparison",
}
LINE = "linear instrumental variables regression, since no flexible model could be fitted"
LEARNERS = {
    "mean": "the mean",
    "glm": "a generalized linear model",
    "glm-interaction": "a generalized linear model with pairwise interactions",
    "ridge": "ridge regression",
    "gam": "a spline model with pairwise interactions",
    "gam-additive": "an additive model",
    "lasso": "the lasso",
    "forest": "a random forest",
    "xgboost": "gradient boosting (XGBoost)",
    "statsmodels-glm": "a generalized linear model (statsmodels)",
    "pygam": "an additive model (pyGAM)",
    "lasso-cv": "the cross-validated lasso (scikit-learn)",
    "random-forest": "a random forest (scikit-learn)",
    "xgboost-1000": "1,000 boosted trees (XGBoost)",
}


def paragraph(fit: Fit) -> str:
    parts = _estimator(fit), _rows(fit.study), _fitting(fit), _inference(fit)
    return " ".join(sentence for part in parts for sentence in part)


def references(text: str) -> list[str]:
    return [work for citation, work in WORKS.items() if citation in text]


def estimator(fit: Fit) -> str:
    return LINE if fit.record.fits.unlearned else ESTIMATORS[fit.method]


def _estimator(fit: Fit) -> Iterator[str]:
    study = fit.study
    yield (
        f"We estimated the average effect of {treatment_name(study)} on {outcome_name(study)} by "
        f"{estimator(fit)} (method {fit.method} in nbiv {__version__})."
    )
    if fit.first_stage is not None:
        verb = "s were" if len(study.instrument) > 1 else " was"
        share = study.setup.threshold
        cut = f", dichotomized at its {share:g} quantile" if share else ""
        yield f"The instrument{verb} {listed(study, study.instrument, 'and')}{cut}."
        yield from _score(study)
    if study.covariates and fit.method != "crude":
        yield f"We adjusted for {listed(study, study.covariates, 'and')}."
    if fit.first_stage is not None:
        cited = "" if np.isnan(effective_f(fit.record)) else f" The effective F is that of {OLEA}."
        yield f"The linear first stage gave {first_stage(fit.record, MANUSCRIPT)}."
        yield f"Its F statistic was {strength(fit.record, '{:,.1f} ({})')}.{cited}"


def _score(study: Study) -> Iterator[str]:
    names = [name for name in study.instrument if re.fullmatch(r"prs(_sum|_\d+)?", str(name))]
    if not (names and (made := score_recipe(study.frame))):
        return
    built = f"We built a polygenic score from {made['prs_variants']:,.0f} variants"
    if {"prs_p", "prs_r2", "prs_kb"} <= made.keys():
        built += f" with P ≤ {made['prs_p']:g}, clumped at r² {made['prs_r2']:g}"
        built += f" within {made['prs_kb']:,g} kb"
    yield f"{built}, and split it by chromosome." if names[-1][-1].isdigit() else f"{built}."


def _rows(study: Study) -> Iterator[str]:
    conditions = study.frame.attrs.get(KEPT)
    which = f" with {' and '.join(conditions)}" if conditions else ""
    if failed := sum(study.frame.attrs.get(FAILED, {}).values()):
        yield f"The table had {study.n_input + failed:,} rows."
    if study.n == study.n_input:
        yield f"We analysed all {study.n:,} rows{which}."
    else:
        lost = {step_label(study, step): n for step, n in study.table.flow.items()}
        reasons = "; ".join(f"{n:,} for {why[0].lower()}{why[1:]}" for why, n in lost.items())
        yield f"Of {study.n_input:,} rows{which}, we analysed {study.n:,} (left out: {reasons})."
    if study.entry is not None:
        yield f"Follow-up ran from {study.label(study.entry)} to {study.label(study.outcome)}."
    if study.weights is not None:
        yield f"Rows were weighted by {study.label(study.weights)}."
    if study.missing == "adjust":
        yield "Any gaps in a covariate were marked by an indicator, and those rows were kept."
    if study.response.chance is not None:
        gaps, assumed = "Censored times", "censoring is uninformative"
        if study.follow_up is None:
            gaps = f"The {np.isnan(study.response.recorded).sum():,} missing outcomes"
            assumed = "they are missing at random"
        yield (
            f"{gaps} were handled by the doubly robust pseudo-outcomes of {RUBIN}, which assume "
            f"that {assumed} given the instrument, the treatment and the covariates."
        )


def _fitting(fit: Fit) -> Iterator[str]:
    if not fit.record.flexible:
        return
    settings, stacks = fit.settings, fit.stack_weights.dropna(subset="cv_risk")  # those that ran
    names = [LEARNERS.get(name, name) for name in stacks["learner"].unique()]
    learners = f"{', '.join(names[:-1])} and {names[-1]}"
    if len(names) == 1:
        learners = names[0]
    elif stacks.groupby("nuisance")["learner"].nunique().min() < len(names):
        learners = f"its own selection from {learners}, combined by cross-validation"
    else:
        learners = f"a cross-validated combination (super learner) of {learners}"
    folds = "the folds that we supplied" if settings.splits else f"{settings.folds} folds"
    yield f"Each auxiliary regression was fitted by {learners}, and predicted across {folds}."
    if fit.recentered:
        yield (
            "The fitted instrument was then made uncorrelated with the covariates, a step that "
            "nbiv adds to the published method."
        )
    if fit.learned_share is not None:
        yield (
            f"We mixed the fitted instrument ({fit.learned_share:.0%}) with a linear first stage, "
            "according to its strength in held-out rows."
        )
    if settings.repeats == 1:
        yield f"The rows were split once (seed {settings.seed})."
    else:
        se = {"adjusted": "that counts the spread between them", "median": "that is their median"}
        yield (
            f"We repeated this for {settings.repeats} splits of the rows (seed {settings.seed}), "
            f"and report the median estimate, with a standard error {se[settings.aggregate]}."
        )


def _inference(fit: Fit) -> Iterator[str]:
    study, (kind,) = fit.study, se_kinds({fit.method: fit.record})
    ways = listed(study, [way.name for way in study.setup.ways], "and")
    clustered = bool(ways) and (not fit.record.chosen_se or fit.settings.se in CLUSTERED)
    yield f"Standard errors are {kind}" + (f" (clusters: {ways})." if clustered else ".")
    level = percent(fit.settings.level)
    if fit.record.textbook:
        yield f"We give a {level} confidence interval."
    else:
        yield (
            f"The {level} confidence interval and the p-value come from an Anderson-Rubin test, "
            "which stays valid if the instrument is weak overall."
        )
    if fit.recentered:
        yield "Both allow for the effect varying with the covariates by more than was fitted."
    if fit.tables:
        yield (
            f"We did all this in each of {len(fit.tables)} multiply imputed tables, and pooled "
            "them by Rubin's rules, with Barnard and Rubin's degrees of freedom. The fraction of "
            f"missing information was {fit.missing_information:.0%}."
        )
