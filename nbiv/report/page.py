"""The report: one HTML page that needs no other file."""

from collections.abc import Iterable
from os import PathLike

import matplotlib.style
import pandas as pd

from nbiv.analyses.compare import Comparison
from nbiv.analyses.effects import conditioning_warnings
from nbiv.analyses.facts import effect_title, outcome_name, study_facts, study_notes
from nbiv.analyses.fit import Fit
from nbiv.data import Study
from nbiv.data.output import write_whole
from nbiv.data.table import select
from nbiv.errors import InputError
from nbiv.report import rerun
from nbiv.report.first_stage import plot_first_stage
from nbiv.report.fitting import plot_repeats, plot_stack_weights
from nbiv.report.forest import draw_groups, plot_estimates
from nbiv.report.markup import Html, bullets, document, image, table, tag
from nbiv.report.style import fits_of, main_fit
from nbiv.text import estimates_table, number, percent

FEW_LEVELS = 6
MOST_GROUPINGS = 8
MOST_INSTRUMENTS = 4


def write_report(
    result: Fit | Comparison,
    path: str | PathLike[str],
    notice: str | None = None,
    groups: str | Iterable[str] = (),
    *,
    command: str | None = None,
) -> None:
    """Write the result of `nbiv.estimate` or `nbiv.compare` as one self-contained page.

    Parameters
    ----------
    notice : str, optional
        A banner for the top of the page.
    groups : list of str
        Columns for effects by group. By default, the first 8 covariates with 2 to 6 values.
    command : str, optional
        The command line that gave the result, to show with the settings.
    """
    fit = main_fit(result)
    columns = [groups] if isinstance(groups, str) else list(groups)
    conditioning_warnings(fit.study, columns)  # refuses an unknown column, or the outcome
    title = effect_title(fit.study)
    # The page must not depend on the user's matplotlib settings.
    with matplotlib.style.context("default"):
        sections = {
            "Estimates": _estimates(result),
            "Data": _data(fit),
            "First stage": _first_stage(fit),
            "Effects by group": _groups(fit, columns),
            "Spread over repeats": _repeats(result, fit),
            "Stack weights": _stack_weights(fit),
            "Settings and versions": _settings(result, command),
        }
    body = [
        tag("p", notice, css="notice") if notice else Html(),
        tag("h1", title),
        tag("p", _headline(fit), css="lead"),
        bullets((f"Warning: {warning}" for warning in result.warnings), css="warnings"),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections.items() if parts),
    ]
    write_whole(path, document(title, body))


def _headline(fit: Fit) -> str:
    low, high = map(number, fit.ci)
    return (
        f"By {fit.method}: {number(fit.estimate)}, with a {percent(fit.settings.level)} interval "
        f"of {low} to {high}, from {fit.n:,} rows."
    )


def _estimates(result: Fit | Comparison) -> list[Html]:
    fits = fits_of(result)
    rows = [(fit.estimate, fit.se, *fit.ci, fit.p_value) for fit in fits.values()]
    frame = pd.DataFrame(rows, list(fits), ["estimate", "se", "low", "high", "p_value"])
    header, *lines = estimates_table(frame.rename_axis("Method"), result.settings.level)
    notes = []
    if any(fit.first_stage for fit in fits.values()):
        header.append("Robust set")
        for line, fit in zip(lines, fits.values(), strict=True):
            line.append(str(fit.robust_set()) if fit.first_stage else "")
        notes.append("The robust set allows for an instrument that is weak overall.")
    if naive := " and ".join(label for label, fit in fits.items() if not fit.first_stage):
        notes.append(f"Without the instrument, {naive} cannot remove unmeasured confounding.")
    if "calibrated" in fits:
        notes.append("calibrated is nbiv's stabilized rm; it is not in the paper.")
    plot = image(plot_estimates(result), "A forest plot of the estimates in the table below")
    return [plot, table(lines, header, css="numbers"), _note(" ".join(notes))]


def _data(fit: Fit) -> list[Html]:
    study = fit.study
    facts = [("Outcome", outcome_name(study)), ("Treatment", str(study.treatment))]
    facts += study_facts(study, fit.first_stage)
    return [table(facts), bullets(study_notes(study), css="quiet")]


def _first_stage(fit: Fit) -> list[Html]:
    if fit.first_stage is None:
        return []
    study, level = fit.study, fit.settings.level
    text = (
        "The share treated along the instrument, adjusted linearly for any covariates, with "
        f"pointwise {percent(level)} intervals. The dashed line is the overall share."
    )
    if len(study.instrument) > MOST_INSTRUMENTS:
        text += f" These are the first {MOST_INSTRUMENTS} of {len(study.instrument)} instruments."
    return [_note(text)] + [
        image(plot_first_stage(study, name, level), f"The share treated against {name}")
        for name in study.instrument[:MOST_INSTRUMENTS]
    ]


def _groups(fit: Fit, columns: list[str]) -> list[Html]:
    if not columns and not fit.stack_weights.empty:
        columns = _few_levelled(fit.study)
    found, remarks = {}, []
    for column in columns:
        try:
            found[column] = fit.by_group(column)
            remarks += [f"{column}: {warning}" for warning in found[column].warnings]
        except InputError as error:
            remarks.append(f"{column} is left out: {error}")
    parts = [bullets(remarks, css="warnings")] if remarks else []
    if not found:
        return parts
    text = (
        f"From the scores of {fit.method}, with {percent(fit.settings.level)} intervals. Each p "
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
        f"{number(fit.estimates.min())} to {number(fit.estimates.max())}, and their median "
        "(dashed) is the one reported."
    )
    return [_note(text), image(plot_repeats(result), "Each repeat's estimate and interval")]


def _stack_weights(fit: Fit) -> list[Html]:
    if fit.stack_weights.empty:
        return []
    text = f"Each learner's weight in the nuisances of {fit.method}, over all folds and repeats."
    return [_note(text), image(plot_stack_weights(fit), "The learners' weights by nuisance")]


def _settings(result: Fit | Comparison, command: str | None) -> list[Html]:
    return [
        *([_note("The command was:"), tag("pre", command)] if command else []),
        _note("In Python, with the same table as frame:"),
        tag("pre", rerun.code(result)),
        _note(rerun.versions()),
    ]


def _note(text: str) -> Html:
    return tag("p", text, css="quiet")
