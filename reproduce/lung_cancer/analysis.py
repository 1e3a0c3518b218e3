"""From the analysed cohort to the paper's tables, the analyses beyond them, and the report."""

from pathlib import Path
from textwrap import fill
from typing import Any

import nbiv
from nbiv.advice import typed
from nbiv.analyses.falsify import balance, tested_columns
from nbiv.cli.console import warnings_text
from nbiv.files.output import write_csv, write_whole
from nbiv.findings import terminal_warnings
from nbiv.printing.result import Result
from nbiv.report import plot_survival, write_report
from nbiv.report.style import render
from nbiv.text import WIDTH, Summary, interval, rounded
from reproduce.lung_cancer.cohort import COVARIATES, Cohort
from reproduce.lung_cancer.synthetic import ID_PREFIX, NOTICE

GROUPS = ("sex", "smoking", "stage_group")
WITH_THOSE_LOST = "With the patients lost to follow-up"
NO_COMPONENTS = (
    "No principal components were given, as in the paper. If the patients differ in ancestry, it "
    "can tie the score to survival by other ways than BMI. --pcs adjusts for it."
)


class Transcript:
    """The whole analysis as text. The file is kept current, so a run that stops leaves its part."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks: list[str] = []
        self.warnings: dict[str, str] = {}  # each once, as the screen shows it

    def add(self, *parts: str | Result, about: str = "") -> None:
        for part in parts:
            self.blocks.append(str(part))
            if isinstance(part, Result):
                for text in terminal_warnings(part.findings):
                    self.warnings.setdefault(text, f"{about}: {text}" if about else text)
        write_whole(self.path, "\n\n".join(self.blocks) + "\n")

    def warn(self, *texts: str) -> None:
        self.warnings |= {text: text for text in texts}
        self.add(*(f"Warning: {text}" for text in texts))


def analyse(cohort: Cohort, out: Path, repeats: int, seed: int, n_jobs: int | None) -> None:
    """Print Table 1, a paragraph and any warnings, and write the whole analysis to `out`."""
    # Known by its IDs, so that the synthetic files keep their label when given by name.
    notice = NOTICE if cohort.patients["id"].str.startswith(ID_PREFIX).any() else None
    prefix = "synthetic-" if notice else ""
    banner, label = ([notice], " (synthetic data)") if notice else ([], "")
    options: dict[str, Any] = {"repeats": repeats, "aggregate": "median", "seed": seed}
    transcript, page = Transcript(out / f"{prefix}summary.txt"), out / f"{prefix}report.html"

    def checks() -> None:
        fit = result.main
        further.extend([fit.sensitivity(), balance(fit, tested_columns(fit.study, COVARIATES))])
        transcript.add(*further, about="Checks of the instrument")

    def per_unit() -> None:
        fit = nbiv.estimate(cohort.per_unit_of_bmi(), n_jobs=n_jobs, **options)
        transcript.add(fit, about="Per unit of BMI")

    def over_time() -> None:
        further.append(curves := nbiv.survival(cohort.with_those_lost(), n_jobs=n_jobs, **options))
        transcript.add(WITH_THOSE_LOST, curves.fit, curves, about=WITH_THOSE_LOST)
        figure = plot_survival(curves)
        if notice:
            figure.supxlabel("Synthetic data")
        write_whole(out / f"{prefix}survival.png", render(figure, "png"))

    further: list[Any] = []
    try:
        transcript.add(*banner)
        describe(cohort, transcript)
        result = nbiv.compare(cohort.study(), n_jobs=n_jobs, **options)
        transcript.add(f"Table 1{label}", result)
        table = result.table.reset_index()
        write_csv(table.assign(data="synthetic") if notice else table, out / f"{prefix}table1.csv")
        write_csv(cohort.patients, out / f"{prefix}analysed.csv")
        layout = result.layouts()[0]
        if notice:
            print(fill(notice, WIDTH), end="\n\n")
        print(Summary(f"Table 1{label}. {layout.title}", layout.table), end="\n\n")
        print(fill(paragraph(cohort, result), WIDTH, break_on_hyphens=False), flush=True)

        transcript.add(f"Beyond the paper{label}")
        for step in (checks, per_unit, over_time):
            try:
                step()
            except nbiv.InputError as error:  # a cohort that has Table 1 should get its report
                transcript.warn(f"One analysis is left out. {error}")
        transcript.add(*banner)
        write_report(result, page, notice=notice, groups=GROUPS, further=further)
    finally:  # the warnings may be why the run stopped
        if transcript.warnings:
            print(f"\n{warnings_text(transcript.warnings.values())}")
        print(f"\nThe analysis in full, from the exclusions on, is {transcript.path}")
    print(f"The report is {page}")


def paragraph(cohort: Cohort, result: nbiv.Comparison) -> str:
    """What Table 1 says, and what must be known to trust it."""
    fit = result.main
    sentences = [
        f"If the assumptions of {fit.method} hold, a BMI of 25 or more changes the risk of death "
        f"within two years by {rounded(fit.estimate, fit.se)} "
        f"(95% interval: {interval(fit.record.pooled)})."
    ]
    if fit.ci[0] <= 0 <= fit.ci[1]:
        sentences.append("The data do not show which way the effect goes.")
    sentences += result.notes
    sentences.append(f"The score's first-stage F is {cohort.first_stage().f_classical:.2f}.")
    if not cohort.components:
        sentences.append("As in the paper, ancestry is not adjusted for; --pcs does that.")
    # The notes say which status was taken for death, on which every number depends.
    return " ".join([*sentences, *cohort.notes])


def describe(cohort: Cohort, transcript: Transcript) -> None:
    """The score, the baseline table, the exclusions and the first stage."""
    transcript.add(*cohort.notes)
    transcript.warn(*cohort.warnings)
    if cohort.score:
        transcript.add(cohort.score.summary())
        transcript.warn(*map(typed, cohort.score.warnings))
    if not cohort.components:
        transcript.add(NO_COMPONENTS)
    study, strength = cohort.study(), cohort.first_stage()
    transcript.add(
        nbiv.describe(study, columns=["stage", "bmi", "obese"], excluded=cohort.exclusions),
        "The treated are the overweight, with a BMI of 25 or more. Obese is 30 or more.",
        f"First-stage F: {strength.f_classical:.2f} (classical, as in the paper), "
        f"{strength.f:.2f} (robust)",
    )
