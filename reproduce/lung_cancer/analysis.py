"""From the analysed cohort to the baseline table, Table 1 and the report."""

from pathlib import Path

import pandas as pd

from nbiv import compare
from nbiv.cli.console import progress_bar
from nbiv.data.output import write_csv, write_whole
from nbiv.inference.first_stage import first_stage
from nbiv.report import write_report
from nbiv.text import Summary
from reproduce.lung_cancer.cohort import Cohort
from reproduce.lung_cancer.synthetic import ID_PREFIX, NOTICE

GROUPS = ("sex", "smoking", "stage_group")


def analyse(cohort: Cohort, out: Path, repeats: int, seed: int, n_jobs: int | None) -> None:
    """Print the analysis and write it to `out`."""
    # Known by its IDs, so that the synthetic files keep their label when given by name.
    notice = NOTICE if cohort.patients["id"].str.startswith(ID_PREFIX).any() else None
    prefix = "synthetic-" if notice else ""
    banner = [notice] if notice else []
    opening = [*banner, *describe(cohort)]
    print(*opening, sep="\n\n", end="\n\n", flush=True)

    with progress_bar() as progress:
        result = compare(
            cohort.study(),
            repeats=repeats,
            aggregate="median",
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
    closing = [f"Table 1{' (synthetic data)' if notice else ''}", result.summary(), *banner]
    print(*closing, sep="\n\n", flush=True)

    write_whole(out / f"{prefix}summary.txt", "\n\n".join([*opening, *closing]) + "\n")
    table = result.table.reset_index()
    write_csv(table.assign(data="synthetic") if notice else table, out / f"{prefix}table1.csv")
    write_csv(cohort.patients, out / f"{prefix}analysed.csv")
    write_report(result, out / f"{prefix}report.html", notice=notice, groups=GROUPS)
    print(f"\nThe report is {out / f'{prefix}report.html'}")


def describe(cohort: Cohort) -> list[str]:
    """The score, the exclusions, the baseline table and the first stage, as blocks of text."""
    blocks: list[str] = []
    if cohort.score:
        blocks += [cohort.score.summary(), *(f"Warning: {w}" for w in cohort.score.warnings)]
    counts = {"In the clinical table": cohort.enrolled, **cohort.exclusions}
    counts["Analysed"] = len(cohort.patients)
    flow = [["Step", "Patients"], *([step, f"{count:,}"] for step, count in counts.items())]
    strength = first_stage(cohort.study())
    return [
        *blocks,
        Summary("Exclusions", flow),
        Summary("Baseline characteristics", baseline(cohort.patients)),
        f"First-stage F: {strength.f_classical:.2f} (classical, as in the paper), "
        f"{strength.f:.2f} (robust)",
    ]


def baseline(patients: pd.DataFrame) -> list[list[str]]:
    """A header, then a row a characteristic: in everyone, and on each side of BMI 25."""
    overweight = patients["overweight"] == 1
    groups = [patients, patients[~overweight], patients[overweight]]
    rows = [["", "All", "BMI < 25", "BMI >= 25"], ["Patients", *(f"{len(g):,}" for g in groups)]]
    for name, column in {"Age": "age", "BMI": "bmi"}.items():
        spreads = [group[column].agg(["median", "min", "max"]) for group in groups]
        cells = ["{:.3g} ({:.3g}-{:.3g})".format(*spread) for spread in spreads]
        rows.append([f"{name}, median (range)", *cells])
    traits = {
        f"{column.capitalize()}: {level}": patients[column] == level
        for column in ("sex", "smoking", "stage")
        for level in sorted(patients[column].unique())
    }
    traits["Overweight, BMI >= 25"] = overweight
    traits["Obese, BMI >= 30"] = patients["bmi"] >= 30
    traits["Died within two years"] = patients["died_in_2_years"] == 1
    for name, has in traits.items():
        shares = [has[group.index] for group in groups]
        rows.append([name, *(f"{share.sum():,} ({share.mean():.1%})" for share in shares)])
    return rows
