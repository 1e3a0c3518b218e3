"""The report: one HTML page that needs no other file."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from nbiv.analyses.arms.survival import Survival, survival
from nbiv.analyses.compare import Comparison
from nbiv.analyses.describe import describe
from nbiv.analyses.falsify import Falsification, balance, tested_columns
from nbiv.analyses.fit import Fit
from nbiv.data import Study
from nbiv.data.roles import as_names
from nbiv.errors import InputError
from nbiv.files.output import refuse_protected, write_whole
from nbiv.files.table import select
from nbiv.findings import Finding, beyond, texts
from nbiv.postestimation.curve import Curve
from nbiv.postestimation.decomposition import Decomposition
from nbiv.postestimation.groups import conditioning
from nbiv.postestimation.heterogeneity import Heterogeneity
from nbiv.postestimation.sensitivity import Sensitivity
from nbiv.printing.labels import outcome_name, treatment_name
from nbiv.printing.result import Result, check_result
from nbiv.report import methods, prose, rerun
from nbiv.report.checklist import FAILED, LIMITS, checklist, tally
from nbiv.report.curves import plot_survival
from nbiv.report.decomposition import plot_decomposition
from nbiv.report.first_stage import plot_first_stage, plot_reduced_form
from nbiv.report.fitting import plot_repeats, plot_stack_weights
from nbiv.report.forest import draw_groups, plot_estimates
from nbiv.report.markup import Html, Warnings, bullets, document, image, table, tag, warnings
from nbiv.report.style import WIDTH, main_fit
from nbiv.report.validity import plot_balance, plot_sensitivity
from nbiv.report.varying import plot_curve, plot_heterogeneity
from nbiv.text import Table, percent, rounded, span

FEW_LEVELS = 6
MOST_GROUPINGS = 8
MOST_INSTRUMENTS = 4
MOST_BALANCED = 20  # covariates, each of which costs a first stage
PLOTTED = (Decomposition, Survival, Sensitivity, Falsification)


def write_report(
    result: Fit | Comparison | Survival,
    path: str | PathLike[str],
    notice: str | None = None,
    groups: str | Iterable[str] = (),
    *,
    command: str | None = None,
    further: Iterable[Result] = (),
) -> None:
    """Write the result of `nbiv.estimate`, `compare` or `survival` as one self-contained page.

    Parameters
    ----------
    notice : str, optional
        A banner for the top of the page.
    groups : list of str
        Columns for effects by group. By default, the first 8 covariates with 2 to 6 values.
    command : str, optional
        The command line that gave the result, to show with the settings.
    further : list of results
        Any other results, such as those of `falsify` and `Fit.overidentification`. Without them
        the page fits the curves of a time to an event, and shows the tipping point and the
        covariates' balance.

    Notes
    -----
    The page opens with the question, the answer, the checks that failed and the warnings. Then come
    the estimates, assumptions, checks and a methods paragraph; the steps from 2SLS and any survival
    curves; the data, first stage, balance and tipping point; each further result; the groups,
    repeats and learners' weights; and the settings. A section that the method cannot have is left
    out.

    For a comparison, the details are those of `rm`, or of the linear estimate if `rm` could not
    run. Estimates are rounded to the second significant digit of their standard errors. Learners
    given as Python objects appear in the code as descriptions, which you must replace to rerun it.
    The page holds no ID, no person's value and no level of under five people. It does show column
    names, counts, and the command as it was typed.
    """
    refuse_protected(path)  # before any curves are fitted
    further = [check_result(each) for each in further]
    given: dict[type, Any] = {type(each): each for each in further if type(each) in PLOTTED}
    if isinstance(result, Survival):
        given[Survival], result = result, result.fit
    fit = main_fit(result)
    columns = list(as_names(groups))
    conditioning(fit.study, columns)  # refuses an unknown column, or the outcome
    checks = checklist(fit, further)
    # The page must not depend on the user's matplotlib settings.
    with matplotlib.style.context("default"):
        sections = [
            ("Estimates", _estimates(result, fit)),
            ("Assumptions", [_note(prose.UNTESTABLE), table(prose.assumptions(fit), css="words")]),
            ("Checks", _checks(checks)),
            ("Methods", _methods(fit)),
            ("Why it differs from 2SLS", _decomposition(fit, given.get(Decomposition))),
            ("Over time", _curves(fit, given.get(Survival))),
            ("Data", _data(fit)),
            ("First stage and reduced form", _first_stage(fit)),
            ("Balance", _balance(fit, given.get(Falsification))),
            ("Sensitivity to a direct effect", _sensitivity(fit, given.get(Sensitivity))),
            *((r.title, _further(r, fit)) for r in further if r is not given.get(type(r))),
            ("Effects by group", _groups(fit, columns)),
            ("Spread over repeats", _repeats(result, fit)),
            ("Stack weights", _stack_weights(fit)),
            ("Settings and versions", _settings(result, command)),
        ]
    warned = [name for name, parts in sections if any(isinstance(p, Warnings) for p in parts)]
    elsewhere = f" Read the warnings under: {'; '.join(warned)}." * bool(warned)
    body = [
        tag("p", notice, css="notice") if notice else Html(),
        tag("h1", fit.title),
        _lead("Question", prose.question(fit)),
        _lead("Answer", prose.answer(fit)),
        _lead("Checks", f"{tally(checks)} No check can confirm the assumptions.{elsewhere}"),
        *_findings(fit.findings, "ol"),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections if parts),
    ]
    write_whole(path, document(fit.title, body))


def _lead(name: str, text: str) -> Html:
    return tag("p", tag("strong", f"{name}. "), text)


def _checks(rows: Table) -> list[Html]:
    marked = [[q, tag("mark", said) if said == FAILED else said, why] for q, said, why in rows]
    return [table(marked, ["Check", "Verdict", "Detail"], css="words checks"), _note(LIMITS)]


def _methods(fit: Fit) -> list[Html]:
    text = methods.paragraph(fit)
    return [tag("p", text), bullets(methods.references(text), css="quiet")]


def _tables(result: Result, fit: Fit, most: int | None = None) -> list[Html]:
    """A result's tables and notes, and its findings but those that lead the page."""
    parts = []
    for layout in result.layouts()[:most]:
        parts += [tag("h3", layout.title)] * (not layout.title.startswith(result.title))
        parts.append(table(layout.table[1:], layout.table[0], css="numbers"))
        parts += [_note(" ".join(layout.notes))] if layout.notes else []
    return parts + _findings(beyond(result.findings, fit.findings))


def _further(result: Result, fit: Fit) -> list[Html]:
    plots = []
    if isinstance(result, Curve):
        plots.append(image(plot_curve(result), "The curve of the table below, with its band"))
    if isinstance(result, Heterogeneity):
        plots.append(image(plot_heterogeneity(result), "The effect and covariates by quarter"))
    return plots + _tables(result, fit)


def _estimates(result: Fit | Comparison, fit: Fit) -> list[Html]:
    plot = image(plot_estimates(result), "A forest plot of the estimates in the table below")
    tables = _tables(result, fit, 1)  # the way from 2SLS has a section of its own
    return [_note(prose.key(fit)), plot, *tables]


def _decomposition(fit: Fit, found: Decomposition | None) -> list[Html]:
    if found is None and not fit.record.flexible:
        return []
    try:
        found = found or fit.decomposition()
    except InputError as error:
        return [_note(f"There is no 2SLS to compare with. {error}")]
    plot = image(plot_decomposition(found), "The estimate at each step, and the covariates' means")
    return [_note(prose.TWO_STAGE), plot, *_tables(found, fit)]


def _curves(fit: Fit, curves: Survival | None) -> list[Html]:
    if curves is None:
        if fit.study.response.follow_up is None or fit.first_stage is None:
            return []
        try:
            curves = survival(fit.study, **fit.given.shared)
        except InputError as error:
            return _findings([Finding("left-out", f"There are no curves. {error}")])
    plot = image(plot_survival(curves), "Each arm's curve, and their difference")
    source = _note(f"{curves.title}. By {curves.fit.method}, from {curves.n:,} rows.")
    return [source, plot, *_tables(curves, fit)]


def _data(fit: Fit) -> list[Html]:
    study = fit.study
    facts = [("Outcome", outcome_name(study)), ("Treatment", treatment_name(study))]
    facts += fit.facts(rounded)
    notes = [text for name, text in prose.TERMS.items() if name in dict(facts)]
    notes += [n for n in study.notes if n not in texts(fit.findings, "note")]
    return [table(facts), bullets(notes, css="quiet"), *_tables(describe(study), fit)]


def _first_stage(fit: Fit) -> list[Html]:
    if fit.first_stage is None:
        return []
    study, level = fit.study, fit.settings.level
    text = (
        "The treatment and the outcome along the instrument, adjusted linearly for any covariates, "
        f"with pointwise {percent(level)} intervals. A dashed line is the overall mean."
    )
    if len(study.instrument) > MOST_INSTRUMENTS:
        text += f" These are the first {MOST_INSTRUMENTS} of {len(study.instrument)} instruments."
    parts = [_note(text)]
    for name in study.instrument[:MOST_INSTRUMENTS]:
        figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
        for plot, ax in zip(
            (plot_first_stage, plot_reduced_form), figure.subplots(1, 2), strict=True
        ):
            plot(study, name, level, ax)
        parts.append(image(figure, f"The treatment and the outcome against {name}"))
    return parts


def _balance(fit: Fit, found: Falsification | None) -> list[Html]:
    remarks = []
    if found is None and fit.first_stage is not None:
        covariates, tested = fit.study.covariates, []
        if len(covariates) > MOST_BALANCED:
            remarks.append(f"These are the first {MOST_BALANCED} of {len(covariates)} covariates.")
        for name in covariates[:MOST_BALANCED]:
            try:
                tested += tested_columns(fit.study, [name])
            except InputError as error:
                remarks.append(f"{name} is left out: {error}")
        try:
            found = balance(fit, tested) if tested else None
        except InputError as error:
            remarks.append(f"There is no table. {error}")
    parts = [bullets(remarks, css="quiet")] if remarks else []
    if found is None:
        return parts
    if found.table.empty:
        return [*_findings(beyond(found.findings, fit.findings)), *parts]
    plot = image(plot_balance(found), "Imbalance by the instrument and by the treatment")
    return [plot, *_tables(found, fit), *parts]


def _sensitivity(fit: Fit, found: Sensitivity | None) -> list[Html]:
    if found is None and fit.first_stage is None:
        return []
    found = found or fit.sensitivity()
    plot = image(plot_sensitivity(found), "The estimate against the size of a direct effect")
    return [plot, *_tables(found, fit)]


def _groups(fit: Fit, columns: list[str]) -> list[Html]:
    if not columns and not fit.stack_weights.empty:
        columns = _few_levelled(fit.study)
    found, own = {}, []
    for column in columns:
        try:
            found[column] = fit.by_group(column)
            new = beyond(found[column].findings, fit.findings)
            own += [replace(each, about=fit.study.label(column)) for each in new]
        except InputError as error:
            message = f"{fit.study.label(column)} is left out: {error}"
            own.append(Finding("left-out", message, severity="note"))
    parts = _findings(own) if own else []
    if not found:
        return parts
    text = (
        f"From the same fit of {fit.method}, with {percent(fit.settings.level)} intervals. Each p "
        "tests equal effects in that column's groups, with no allowance for testing several."
    )
    return [_note(text), image(draw_groups(fit, found), "The effect in each group"), *parts]


def _few_levelled(study: Study) -> list[str]:
    few = (c for c in study.covariates if 2 <= select(study.frame, c).nunique() <= FEW_LEVELS)
    return list(few)[:MOST_GROUPINGS]


def _repeats(result: Fit | Comparison, fit: Fit) -> list[Html]:
    if fit.stack_weights.empty:
        return []
    if len(fit.estimates) == 1:
        return [
            _note("There was one repeat, so the estimate's dependence on the split is unknown.")
        ]
    text = (
        f"Each repeat splits the rows anew. The estimates of {fit.method} run from "
        f"{span(fit.estimates.min(), fit.estimates.max(), fit.se)}, and their median "
        "(dashed) is the one reported."
    )
    return [_note(text), image(plot_repeats(result), "Each repeat's estimate and its error")]


def _stack_weights(fit: Fit) -> list[Html]:
    if fit.stack_weights.empty or fit.stack_weights["learner"].nunique() == 1:
        return []
    text = "Each learner's weight in each auxiliary regression, over all folds and repeats."
    return [_note(text), image(plot_stack_weights(fit), "The learners' weights by nuisance")]


def _settings(result: Fit | Comparison, command: str | None) -> list[Html]:
    return [
        *([_note("The command was:"), tag("pre", command)] if command else []),
        _note("The main result in Python, with the same table as frame:"),
        tag("pre", rerun.code(result)),
        _note(rerun.versions()),
    ]


def _findings(findings: list[Finding], listing: str = "ul") -> list[Html]:
    return [warnings(texts(findings), listing), bullets(texts(findings, "note"), css="quiet")]


def _note(text: str) -> Html:
    return tag("p", text, css="quiet")
