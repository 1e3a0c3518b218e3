"""From the analysed cohort to the paper's tables, the analyses beyond them, and the report."""

from pathlib import Path
from typing import Any

import nbiv
from nbiv.advice import typed
from nbiv.analyses.falsify import balance, tested_columns
from nbiv.files.output import write_csv, write_whole
from nbiv.report import plot_survival, write_report
from nbiv.report.style import render
from reproduce.lung_cancer.cohort import COVARIATES, Cohort
from reproduce.lung_cancer.synthetic import ID_PREFIX, NOTICE

GROUPS = ("sex", "smoking", "stage_group")
NO_COMPONENTS = (
    "No principal components were given, as in the paper. If the patients differ in ancestry, it "
    "can tie the score to survival by other ways than BMI. --pcs adjusts for it."
)


def analyse(cohort: Cohort, out: Path, repeats: int, seed: int, n_jobs: int | None) -> None:
    """Print the analysis and write it to `out`."""
    # Known by its IDs, so that the synthetic files keep their label when given by name.
    notice = NOTICE if cohort.patients["id"].str.startswith(ID_PREFIX).any() else None
    prefix = "synthetic-" if notice else ""
    banner, label = ([notice], " (synthetic data)") if notice else ([], "")
    options: dict[str, Any] = {"repeats": repeats, "aggregate": "median", "seed": seed}
    blocks: list[str] = []

    def show(*texts: str) -> None:
        print(*texts, sep="\n\n", end="\n\n", flush=True)
        blocks.extend(texts)
        write_whole(out / f"{prefix}summary.txt", "\n\n".join(blocks) + "\n")

    def fitted(analysis: Any, study: nbiv.Study) -> Any:
        return analysis(study, n_jobs=n_jobs, **options)

    show(*banner, *preamble(cohort))
    result = fitted(nbiv.compare, cohort.study())
    show(f"Table 1{label}", result.summary())
    table = result.table.reset_index()
    write_csv(table.assign(data="synthetic") if notice else table, out / f"{prefix}table1.csv")
    write_csv(cohort.patients, out / f"{prefix}analysed.csv")

    def checks() -> None:
        fit = result.fits["rm"]
        further.extend([fit.sensitivity(), balance(fit, tested_columns(fit.study, COVARIATES))])
        show(*(each.summary() for each in further))

    def per_unit() -> None:
        show(fitted(nbiv.estimate, cohort.per_unit_of_bmi()).summary())

    def over_time() -> None:
        further.append(curves := fitted(nbiv.survival, cohort.with_those_lost()))
        show("With the patients lost to follow-up", curves.fit.summary(), curves.summary())
        figure = plot_survival(curves)
        if notice:
            figure.supxlabel("Synthetic data")
        write_whole(out / f"{prefix}survival.png", render(figure, "png"))

    further: list[Any] = []
    show(f"Beyond the paper{label}")
    for step in (checks, per_unit, over_time):
        try:
            step()
        except nbiv.InputError as error:  # a cohort that has Table 1 should still get its report
            show(f"Warning: One analysis is left out. {error}")
    show(*banner)
    page = out / f"{prefix}report.html"
    write_report(result, page, notice=notice, groups=GROUPS, further=further)
    print(f"The report is {page}")


def preamble(cohort: Cohort) -> list[str]:
    """The score, the baseline table, the exclusions and the first stage, as blocks of text."""
    blocks = [*cohort.notes, *(f"Warning: {w}" for w in cohort.warnings)]
    if cohort.score:
        blocks += [cohort.score.summary(), *(f"Warning: {typed(w)}" for w in cohort.score.warnings)]
    if not cohort.components:
        blocks.append(NO_COMPONENTS)
    study = cohort.study()
    described = nbiv.describe(study, columns=["stage", "bmi", "obese"], excluded=cohort.exclusions)
    strength = cohort.first_stage()
    return [
        *blocks,
        described.summary(),
        "The treated are the overweight, with a BMI of 25 or more. Obese is 30 or more.",
        f"First-stage F: {strength.f_classical:.2f} (classical, as in the paper), "
        f"{strength.f:.2f} (robust)",
    ]
