"""Named fits as the columns of one table, with the rows that a journal prints."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Words
from nbiv.analyses.estimate import estimate
from nbiv.analyses.fit import Fit
from nbiv.data.used import header_of
from nbiv.errors import InputError, check_kind
from nbiv.findings import Finding
from nbiv.printing.facts import effective_f, fs_differ, slopes
from nbiv.printing.labels import joined, listed, outcome_name, treatment_name
from nbiv.printing.result import Result
from nbiv.report import methods
from nbiv.text import Show, Style, Table, interval, percent

BASELINES = {"crude": "Crude", "2sls": "2SLS"}
Key = tuple[int, str, str]  # a row's block, the row that it stands under or "", and its label
NUMBER = re.compile(r"(?<!\S)(-?\d+(?:[,.]\d+)*%?)(?=[.,]?(?:\s|$))")  # that is a word of its own


def named_fits(fits: Mapping[Any, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    """Those of a list go by their methods or their titles, if those differ, or else by number."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    given = [check_kind(each, Fit, "results of nbiv.estimate") for each in given]
    if len({fit.settings.level for fit in given}) != 1:
        raise InputError("Give one or more fits, whose intervals all have the same level.")
    choices = [list(map(str, fits))] if isinstance(fits, Mapping) else []
    choices += [[fit.method for fit in given], [fit.title for fit in given]]
    choices.append([f"({k + 1})" for k in range(len(given))])
    return dict(zip(next(c for c in choices if len(set(c)) == len(given)), given, strict=True))


class Columns(Result):
    def __init__(self, fits: Mapping[Any, Fit]) -> None:
        self.fits = named_fits(fits)
        title, *others = {fit.title for fit in self.fits.values()}
        self.title = "Average effects" if others else title
        self._both_fs = any(f.first_stage and fs_differ(f.record) for f in self.fits.values())
        self._baselines = {name: dict(self._beside(fit)) for name, fit in self.fits.items()}

    def _beside(self, fit: Fit) -> Iterator[tuple[str, Fit]]:
        """The crude and 2SLS fits of the same study, unless they are columns themselves."""
        shown = [f.method for f in self.fits.values() if f.study.frame is fit.study.frame]
        for method in BASELINES if fit.first_stage else ():
            with suppress(InputError):  # there is no 2SLS for an instrument that acts only by a U
                if method not in shown:
                    other = estimate(fit.study, method, level=fit.settings.level, se=fit.given.se)
                    yield method, other

    def to_frame(self) -> pd.DataFrame:
        frames = []
        for name, fit in self.fits.items():
            frame = fit.to_frame().assign(effective_f=effective_f(fit.record))
            for method, other in self._baselines[name].items():
                frame = frame.join(other.to_frame().iloc[:, 1:5].add_prefix(f"{method}_"))
            frames.append(frame.assign(name=name).set_index("name"))
        return pd.concat(frames).reset_index()

    def _values(self) -> dict[str, Any]:
        return {"columns": {name: fit.to_dict() for name, fit in self.fits.items()}}

    def _table(self, style: Style) -> Table:
        columns = [dict(self._cells(name, style)) for name in self.fits]
        keys = sorted({key: None for each in columns for key in each}, key=lambda key: key[0])
        rows = [[key[2], *(each.get(key, "") for each in columns)] for key in keys]
        # What all the columns share is in the title.
        rows = [row for key, row in zip(keys, rows, strict=True) if key[0] or len(set(row[1:])) > 1]
        return [["", *self.fits], *rows, *self._covariates()]

    def _cells(self, name: str, style: Style) -> Iterator[tuple[Key, str]]:
        fit = self.fits[name]
        show = _alike(fit, self.fits.values(), style)
        record, study, ends = fit.record, fit.study, f"  {percent(fit.settings.level)} interval"
        yield (0, "", "Outcome"), outcome_name(study)
        yield (0, "", "Treatment"), treatment_name(study)
        yield (1, "", "Estimate"), show(fit.estimate, fit.se)
        yield (1, "", "  Standard error"), show(fit.se, fit.se) if np.isfinite(fit.se) else "none"
        yield (1, "", ends), interval(record.pooled, show)
        yield (1, "", "  p"), style.p(fit.p_value)
        for method, other in self._baselines[name].items():
            row = (each[method] for each in self._baselines.values() if method in each)
            show = _alike(other, row, style)
            yield (2, "", f"{BASELINES[method]} estimate"), show(other.estimate, other.se)
            yield (2, method, ends), interval(other.record.pooled, show)
        if stage := fit.first_stage:
            yield (3, "", "First stage (SE)"), ""
            for label, slope in slopes(record, style).items():
                yield (3, "slope", f"  {label}"), slope.replace("SE ", "")
            if stage.df > 1:
                yield (4, "", "  Instruments"), f"{stage.df:,}"
            yield (5, "", "  Partial R²"), f"{stage.partial_r2:.2g}"
            if not np.isnan(effective_f(record)):
                yield (6, "", "  Effective F"), f"{effective_f(record):,.1f}"
            if self._both_fs:
                yield (7, "", "  Held-out F"), f"{record.held_out_f:,.1f}".replace("nan", "")
        yield (8, "", "Observations"), f"{fit.n:,}"
        for way in study.setup.ways:
            yield (9, "", f"Clusters: {study.label(way.name)}"), f"{way.levels:,}"

    def _covariates(self) -> Table:
        """Those that are in the same columns share a row, and those with one label a name."""
        used = [
            [
                fit.study.given_labels.get(header_of(fit.study.frame, name), fit.study.label(name))
                for name in (fit.study.covariates if fit.method != "crude" else ())
            ]
            for fit in self.fits.values()
        ]
        groups = defaultdict(list)
        for label in dict.fromkeys(label for each in used for label in each):
            groups[tuple("Yes" if label in each else "No" for each in used)].append(label)
        rows = [[f"  {joined(labels)}", *marks] for marks, labels in groups.items()]
        return [["Covariates", *["" if rows else "None"] * len(used)], *rows]

    def _notes(self, style: Style) -> list[str]:
        said = defaultdict(list)
        for name in self.fits:
            for sentence in self._sentences(name):
                said[sentence].append(name)
        notes = [(text, self._about(names)) for text, names in said.items()]
        notes.sort(key=lambda note: bool(note[1]))
        return [f"{about}: {text}" if about else text for text, about in notes]

    def _sentences(self, name: str) -> Iterator[str]:
        fit, baselines = self.fits[name], self._baselines[name]
        yield f"Estimates are by {methods.estimator(fit)}."
        if fit.recentered:
            yield "nbiv adds recentring, shrinkage toward 2SLS and a weak-instrument interval."
        if fit.first_stage:
            yield f"Instrumented by {listed(fit.study, fit.study.instrument, 'and')}."
        if fit.study.weights is not None:
            yield f"Rows are weighted by {fit.study.label(fit.study.weights)}."
        yield from fit.layouts()[0].notes
        if "crude" in baselines:
            yield "The crude estimate uses neither the instrument nor the covariates."
        if fit.first_stage:
            errors = "clustered" if fit.study.setup.ways else "robust"
            yield f"The first stage is linear, with {errors} standard errors."
            yield f"The effective F is that of {methods.OLEA}."
            if self._both_fs:
                yield "The held-out F is that of the instrument as the estimate uses it."

    def _findings(self) -> list[Finding]:
        """Without the advice, which is for the author and not for a reader."""
        counts = (Counter(each.check for each in fit.findings) for fit in self.fits.values())
        several = {check for own in counts for check, count in own.items() if count > 1}
        alike: dict[tuple[str, str, str], dict[str, Finding]] = defaultdict(dict)
        for name, fit in self.fits.items():
            for each in fit.findings:
                # Merging would mix up a column's several findings, and lose a message's options.
                whole = each.check in several or isinstance(each.message, Words)
                alike[each.check, each.severity, each.message if whole else ""][name] = each
        merged = []
        for found in alike.values():
            first, about = next(iter(found.values())), self._about(list(found))
            message = _once({name: each.message for name, each in found.items()})
            private = _once({name: each.private for name, each in found.items()})
            plain = replace(first, advice="", figure=None)
            merged.append(replace(plain, message=message, about=about, private=private))
        return merged

    def _about(self, names: list[str]) -> str:
        return joined(names) if len(names) < len(self.fits) else ""


def _alike(fit: Fit, row: Iterable[Fit], style: Style) -> Show:
    """A row's estimates of one effect all get the decimals of the most precise."""
    finest = min((each.se for each in row if each.title == fit.title and each.se > 0), default=0)
    return lambda value, se: style.show(value, min(se, finest))


def _once(texts: dict[str, str]) -> str:
    """The columns' texts as one, which names the columns wherever they differ."""
    first, *others = set(texts.values())
    if not others:
        return first
    alike: dict[tuple[str, ...], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, text in texts.items():
        for sentence in filter(None, re.split(r"(?<=\.) (?=[A-Z])", text)):
            alike[tuple(NUMBER.split(sentence)[::2])][sentence].append(name)
    parts, about = [], list(texts)
    for forms in alike.values():
        for sentence, names in _with_figures(forms).items():
            parts.append(sentence if set(names) == set(about) else f"{joined(names)}: {sentence}")
            about = names
    return " ".join(parts)


def _with_figures(forms: dict[str, list[str]]) -> dict[str, list[str]]:
    """Sentences that differ in just one number become one, which has each column's."""
    places = list(zip(*map(NUMBER.split, forms), strict=True))
    if sum(len(set(place)) > 1 for place in places) != 1:
        return forms
    sentence = ""
    for place in places:
        own = [f"{k} ({joined(names)})" for k, names in zip(place, forms.values(), strict=True)]
        sentence += joined(own) if len(set(place)) > 1 else place[0]
    return {sentence: [name for names in forms.values() for name in names]}
