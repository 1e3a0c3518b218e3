"""`python -m reproduce lung-cancer` and `lung-cancer-coverage`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nbiv.cli.prs import Bfile, Bgen, MinInfo, Pfile, Sample, Vcf, named_columns, one_format
from nbiv.errors import InputError

_RESULTS = Path(__file__).parents[1] / "results"
Jobs = Annotated[int | None, Option(help="Processes to use. By default, one for each core.")]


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
    n_jobs: Jobs = None,
) -> None:
    """Run the paper's lung-cancer analysis on your files or, with none, on a synthetic cohort."""
    genotypes, format = one_format(bfile=bfile, pfile=pfile, bgen=bgen, vcf=vcf)
    given = [
        genotypes,
        sample,
        min_info,
        weights,
        exclude,
        remove,
        score,
        score_column,
        column,
        event,
    ]
    if clinical is None and any(given):
        raise InputError("Give --clinical too, or no files at all for a synthetic cohort.")

    from reproduce.lung_cancer.analysis import analyse
    from reproduce.lung_cancer.cohort import Files, prepare
    from reproduce.lung_cancer.synthetic import typical_cohort

    _make_folder(out)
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
        )
        cohort = prepare(files)
    analyse(cohort, out, repeats, seed, n_jobs)


def lung_cancer_coverage(
    cohorts: Annotated[int, Option(help="How many to draw.", min=2)] = 200,
    store: Annotated[Path, Option(help="Keeps finished cohorts, to resume from.")] = Path(
        "stores/lung-cancer"
    ),
    out: Annotated[Path, Option(help="The summary.")] = _RESULTS / "lung-cancer-coverage.md",
    n_jobs: Jobs = None,
) -> None:
    """Measure bias and coverage over many synthetic lung-cancer cohorts."""
    from nbiv.data.output import write_whole
    from reproduce.lung_cancer.coverage import simulate, summarize

    summary = summarize(simulate(cohorts, store, n_jobs))
    print(summary, end="")
    _make_folder(out.parent, private=False)
    write_whole(out, summary)


def _make_folder(folder: Path, private: bool = True) -> None:
    if folder.is_dir():
        return
    try:
        folder.mkdir(parents=True)
        if private:  # results about patients must not be committed by accident
            (folder / ".gitignore").write_text("*\n")
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
