"""The report: one HTML page that needs no other file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from nbiv.analyses.arms.survival import Survival, survival
from nbiv.analyses.compare import Comparison
from nbiv.analyses.describe import describe
from nbiv.analyses.falsify import Falsification, balance, tested_columns
from nbiv.analyses.fit import Fit
from nbiv.analyses.scan.scan import Scan
from nbiv.data.roles import as_names
from nbiv.errors import InputError
from nbiv.files.output import refuse_protected, write_whole
from nbiv.findings import Finding, beyond, texts
from nbiv.postestimation.curve import Curve
from nbiv.postestimation.decomposition import Decomposition
from nbiv.postestimation.groups import conditioning
from nbiv.postestimation.heterogeneity import Heterogeneity
from nbiv.postestimation.modifier import Modification
from nbiv.postestimation.sensitivity import Sensitivity
from nbiv.printing.result import Result, check_result
from nbiv.report import curves, fitting, forest, methods, prose, rerun
from nbiv.report.checklist import FAILED, checklist, tally
from nbiv.report.first_stage import plot_first_stage, plot_reduced_form
from nbiv.report.markup import Html, Warnings, bullets, document, image, note, table, tag
from nbiv.report.style import WIDTH, main_fit
from nbiv.text import MANUSCRIPT, percent, span

MOST_INSTRUMENTS = 4
MOST_BALANCED = 20  # covariates, each of which costs a first stage
UNPOOLED = "The baseline table, the balance and other further analyses are not pooled, nor shown."
PLOTS: dict[type, Callable[[Any], Figure]] = {
    Curve: curves.plot_curve,
    Decomposition: forest.plot_decomposition,
    Falsification: forest.plot_balance,
    Heterogeneity: forest.plot_heterogeneity,
    Sensitivity: curves.plot_sensitivity,
    Survival: curves.plot_survival,
}


def write_report(
    result: Fit | Comparison | Survival | Scan,
    path: str | PathLike[str],
    notice: str | None = None,
    groups: str | Iterable[str] = (),
    *,
    command: str | None = None,
    further: Iterable[Result] = (),
) -> None:
    """Write the result of `nbiv.estimate`, `compare`, `survival` or `scan` as one page.

    Parameters
    ----------
    notice : str, optional
        A banner for the top of the page.
    groups : list of str
        Columns for effects by group. By default there are none.
    command : str, optional
        The command line that gave the result, to show with the settings.
    further : list of results
        Any other results, such as those of `falsify` and `Fit.overidentification`. Without them
        the page fits the curves of a time to an event, and shows the tipping points and the
        covariates' balance.

    Notes
    -----
    The page opens with the question, the answer, the checks that failed and the warnings. Then come
    the estimates, assumptions, checks and a methods paragraph; the steps from 2SLS and any survival
    curves; the data, first stage, balance and tipping points; each further result; the groups,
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
    if isinstance(result, Scan):
        return write_whole(path, document(result.title, _scan(result, notice, command)))
    if isinstance(result, Survival):
        further, result = [result, *further], result.fit
    fit, columns = main_fit(result), list(as_names(groups))
    conditioning(fit.study, columns)  # refuses an unknown column, or the outcome
    checks = checklist(fit, further)
    marked = [[q, tag("mark", said) if said == FAILED else said, why] for q, said, why in checks]
    paragraph = methods.paragraph(fit)

    def given(kind: type) -> list[Html]:
        return [part for each in further if type(each) is kind for part in _result(each, fit)]

    instrumented = fit.first_stage is not None and not fit.tables
    timed = instrumented and fit.study.follow_up is not None
    over_time = partial(survival, fit.study, **fit.given.shared)
    placed = Decomposition, Survival, Falsification, Sensitivity, Modification
    # The page must not depend on the user's matplotlib settings.
    with matplotlib.style.context("default"):
        steps = given(Decomposition) or _attempt(
            fit, fit.record.flexible and instrumented, fit.decomposition
        )
        times = given(Survival) or _attempt(fit, timed, over_time)
        tipping = given(Sensitivity) or _attempt(fit, instrumented, fit.sensitivity)
        doubled = partial(fit.sensitivity, modifier=2)
        trait = given(Modification) or _attempt(fit, fit.record.flexible and instrumented, doubled)
        sections = [
            ("Estimates", _estimates(result, fit)),
            ("Assumptions", [note(prose.UNTESTABLE), table(prose.assumptions(fit), css="words")]),
            ("Checks", [table(marked, ["Check", "Verdict", "Detail"], css="words checks")]),
            ("Methods", [tag("p", paragraph), bullets(methods.references(paragraph))]),
            ("Why it differs from 2SLS", steps),
            ("Over time", times),
            ("Data", _data(fit)),
            ("First stage and reduced form", list(_first_stage(fit))),
            ("Balance", given(Falsification) or list(_balance(fit))),
            ("Sensitivity to a direct effect", tipping),
            ("Sensitivity to an unmeasured effect modifier", trait),
            *((each.title, _result(each, fit)) for each in further if type(each) not in placed),
            ("Effects by group", list(_groups(fit, columns))),
            ("Spread over repeats", _repeats(fit)),
            ("Stack weights", _stack_weights(fit)),
            ("Settings and versions", list(_settings(result, command))),
        ]
    verdict = f"{tally(checks)} No check can confirm the assumptions."
    if warned := [name for name, parts in sections if Warnings in map(type, parts)]:
        verdict += f" Read the warnings under: {'; '.join(warned)}."
    lead = {"Question": prose.question(fit), "Answer": prose.answer(fit), "Checks": verdict}
    body = [
        tag("p", notice, css="notice") if notice else Html(),
        tag("h1", fit.title),
        *(tag("p", tag("strong", f"{name}. "), text) for name, text in lead.items()),
        *_findings(fit.findings, "ol"),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections if parts),
    ]
    write_whole(path, document(fit.title, body))


def _result(result: Result, fit: Fit) -> list[Html]:
    """Its plot, its tables, and its findings but those that lead the page."""
    parts = []
    if isinstance(result, Survival):  # which may be of other rows than the page's
        parts.append(note(f"{result.title}. By {result.fit.method}, from {result.n:,} rows."))
    if not result.to_frame().empty:  # it is empty if every row would single someone out
        if plot := PLOTS.get(type(result)):
            parts.append(image(plot(result), f"A plot of the table below: {result.title}"))
        parts += _tables(result)
    return parts + _findings(beyond(result.findings, fit.findings))


def _scan(result: Scan, notice: str | None, command: str | None) -> Iterator[Html]:
    yield from (tag("p", notice, css="notice") if notice else Html(), tag("h1", result.title))
    yield from _findings(result.findings, "ol")
    yield image(forest.plot_scan(result), "The p-values, and the clearest effects")
    yield from _tables(result)
    yield from (tag("h2", "Data and settings"), table(result.facts(MANUSCRIPT)))
    yield from (bullets(result.study.notes), tag("pre", command) if command else Html())
    yield note(rerun.versions())


def _attempt(fit: Fit, applies: bool, analysis: Callable[[], Result]) -> list[Html]:
    """An analysis that nobody asked for must not cost the page."""
    try:
        return _result(analysis(), fit) if applies else []
    except InputError as error:
        return _findings([Finding("left-out", "This is left out. " + error.words)])


def _tables(result: Result, most: int | None = None) -> Iterator[Html]:
    for layout in result.layouts()[:most]:
        if not layout.title.startswith(result.title):
            yield tag("h3", layout.title)
        yield table(layout.table[1:], layout.table[0], css="numbers")
        if layout.notes:
            yield note(" ".join(layout.notes))


def _findings(findings: list[Finding], listing: str = "ul") -> list[Html]:
    warnings = bullets([f"Warning: {text}" for text in texts(findings)], "warnings", listing)
    return [part for part in (Warnings(warnings), bullets(texts(findings, "note"))) if part]


def _estimates(result: Fit | Comparison, fit: Fit) -> list[Html]:
    return [
        note(prose.key(fit)),
        image(forest.plot_estimates(result), "A forest plot of the estimates in the table below"),
        *_tables(result, 1),  # the way from 2SLS has a section of its own
        *_findings(beyond(result.findings, fit.findings)),
    ]


def _data(fit: Fit) -> list[Html]:
    notes = [n for n in fit.study.notes if n not in texts(fit.findings, "note")]
    described = [note(UNPOOLED)] if fit.tables else _result(describe(fit.study), fit)
    return [table(fit.facts(MANUSCRIPT)), bullets(notes), *described]


def _first_stage(fit: Fit) -> Iterator[Html]:
    if fit.first_stage is None or fit.tables:
        return
    study, level = fit.study, fit.settings.level
    yield note(
        "The first stage is how the treatment moves with the instrument, and the reduced form how "
        "the outcome does. Both are adjusted linearly for any covariates, and have pointwise "
        f"{percent(level)} intervals. A dashed line is the overall mean."
    )
    if (count := len(study.instrument)) > MOST_INSTRUMENTS:
        yield note(f"These are the first {MOST_INSTRUMENTS} of {count} instruments.")
    for name in study.instrument[:MOST_INSTRUMENTS]:
        figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
        plot_first_stage(study, name, level, figure.add_subplot(1, 2, 1))
        plot_reduced_form(study, name, level, figure.add_subplot(1, 2, 2))
        yield image(figure, f"The treatment and the outcome against {name}")


def _balance(fit: Fit) -> Iterator[Html]:
    if fit.first_stage is None or fit.tables:
        return
    covariates, tested = fit.study.covariates, []
    if len(covariates) > MOST_BALANCED:
        yield note(f"These are the first {MOST_BALANCED} of {len(covariates)} covariates.")
    for name in covariates[:MOST_BALANCED]:
        try:
            tested += tested_columns(fit.study, [name])
        except InputError as error:
            yield note(f"{name} is left out: {error}")
    yield from _attempt(fit, bool(tested), lambda: balance(fit, tested))


def _groups(fit: Fit, columns: list[str]) -> Iterator[Html]:
    study, found, own = fit.study, [], []
    for column in columns:
        try:
            new = beyond(fit.by_group(column).findings, fit.findings)
            found.append(column)
            own += [replace(each, about=study.label(column)) for each in new]
        except InputError as error:
            message = f"{study.label(column)} is left out: " + error.words
            own.append(Finding("left-out", message, severity="note"))
    if found:
        yield note(
            f"From the same fit of {fit.method}, with {percent(fit.settings.level)} intervals. "
            "Each p tests equal effects in a column's groups, with no allowance for several tests."
        )
        yield image(forest.plot_groups(fit, found), "The effect in each group")
    yield from _findings(own)


def _repeats(fit: Fit) -> list[Html]:
    if fit.stack_weights.empty or fit.tables:
        return []
    if len(fit.estimates) == 1:
        if fit.given.repeats or fit.given.splits:
            return [note("With one repeat, the estimate's dependence on the split is unknown.")]
        return [note("One repeat was enough: the fits to its two halves gave nearly one answer.")]
    spread = span(fit.estimates.min(), fit.estimates.max(), fit.se)
    text = f"Over the splits, {fit.method} runs from {spread}. The median (dashed) is reported."
    return [note(text), image(fitting.plot_repeats(fit), "Each repeat's estimate and its error")]


def _stack_weights(fit: Fit) -> list[Html]:
    if fit.stack_weights.empty or fit.stack_weights["learner"].nunique() == 1:
        return []
    text = "Each learner's weight in each auxiliary regression, over all folds and repeats."
    return [note(text), image(fitting.plot_stack_weights(fit), "The learners' weights by nuisance")]


def _settings(result: Fit | Comparison, command: str | None) -> Iterator[Html]:
    if command:
        yield from (note("The command was:"), tag("pre", command))
    yield note("The main result in Python, with the same table as frame:")
    yield tag("pre", rerun.code(result))
    yield note(rerun.versions())
