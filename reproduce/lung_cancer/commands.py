"""`python -m reproduce lung-cancer`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nbiv import InputError
from nbiv.cli.prs import Bfile, Bgen, MinInfo, Pfile, Sample, Vcf, named_columns, one_format
from nbiv.files.output import write_whole
from reproduce import studies
from reproduce.lung_cancer import analysis
from reproduce.lung_cancer.cohort import Files, prepare
from reproduce.lung_cancer.synthetic import typical_cohort


def lung_cancer(
    clinical: Annotated[Path | None, Option(help="The clinical table.")] = None,
    bfile: Bfile = None,
    pfile: Pfile = None,
    bgen: Bgen = None,
    sample: Sample = None,
    vcf: Vcf = None,
    min_info: MinInfo = None,
    weights: Annotated[Path | None, Option(help="Summary statistics for BMI.")] = None,
    exclude: Annotated[
        list[Path] | None, Option(help="Summary statistics for a smoking trait. Repeatable.")
    ] = None,
    remove: Annotated[Path | None, Option(help="The people who failed genotype QC.")] = None,
    score: Annotated[Path | None, Option(help="A finished score, in place of genotypes.")] = None,
    score_column: Annotated[str | None, Option(help="Which score, if it has several.")] = None,
    pcs: Annotated[
        Path | None, Option(help="Principal components: an .eigenvec, or columns PC1, PC2, ...")
    ] = None,
    n_pcs: Annotated[
        int | None, Option(help="How many to use; up to 10 by default.", min=1)
    ] = None,
    files_only: Annotated[
        bool, Option("--files-only", help="Write the synthetic cohort's files, and stop.")
    ] = False,
    column: Annotated[
        list[str] | None, Option(help="A clinical column, as bmi=BMI_DX.", metavar="ROLE=NAME")
    ] = None,
    event: Annotated[str | None, Option(help="The vital status that means dead.")] = None,
    encoding: Annotated[str | None, Option(help="Of the clinical table, if unclear.")] = None,
    decimal: Annotated[str | None, Option(help="Its decimal mark, if unclear.")] = None,
    sheet: Annotated[str | None, Option(help="Its worksheet.")] = None,
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("lung-cancer"),
    repeats: Annotated[int, Option(help="Sample splits for each estimate.", min=1)] = 20,
    seed: Annotated[int, Option(help="Of the splits, and of the synthetic cohort.", min=0)] = 0,
    n_jobs: studies.Jobs = None,
) -> None:
    """Run the paper's lung-cancer analysis on your files or, with none, on a synthetic cohort.

    Patients are excluded under the first reason that applies: withdrawn; no BMI, stage or vital
    status; no time; not genotyped; failed QC; no smoking status; alive at a last contact before two
    years; no age or sex; no principal component.

    The time may also be headed `OS_MONTHS` or `days_to_last_follow_up`, and the status `OS_STATUS`.
    With a column such as `death_days` or `days_to_death`, the dead take their time from it alone.
    Any other label, an age above 120, a BMI outside 8 to 90 or over 70 years of follow-up stops
    the run. In a file of components, -9 is missing.

    The synthetic cohort is the first drawn whose first-stage F is between 27 and 33. It has the
    paper's counts exactly, and its rates on average.
    """
    genotypes, format = one_format(bfile=bfile, pfile=pfile, bgen=bgen, vcf=vcf)
    scoring = genotypes, sample, min_info, weights, exclude, remove, score, score_column
    if clinical is None and any([*scoring, column, event, pcs, n_pcs]):
        raise InputError("Give --clinical too, or no files at all for a synthetic cohort.")
    if clinical and files_only:
        raise InputError("--files-only is for the synthetic cohort. Leave out --clinical.")

    if not out.is_dir():
        studies.make_folder(out)
        write_whole(out / ".gitignore", "*\n")  # results about patients must not be committed
    if clinical is None:
        cohort = typical_cohort(out, seed)
    else:
        reading = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
        files = Files(
            clinical,
            genotypes,
            weights,
            exclude or (),
            remove,
            score,
            score_column,
            named_columns(column),
            reading,
            event,
            {"format": format, "sample": sample, "min_info": min_info},
            pcs,
            n_pcs,
        )
        cohort = prepare(files)
    if not files_only:
        analysis.analyse(cohort, out, repeats, seed, n_jobs)
