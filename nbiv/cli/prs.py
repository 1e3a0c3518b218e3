"""`nbiv prs`: a polygenic score, to use as an instrument."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from nbiv.advice import typed
from nbiv.cli.options import Json, Names, output, panel
from nbiv.cli.printout import Printout, check_output
from nbiv.errors import InputError

genotypes, files, choosing = map(panel, ["Genotypes (# is the chromosome)", "Files", "Variants"])

Bfile = Annotated[Path | None, genotypes("PLINK's .bed, .bim and .fam.", "PREFIX")]
Pfile = Annotated[Path | None, genotypes("PLINK 2's .pgen, .pvar and .psam.", "PREFIX")]
Bgen = Annotated[Path | None, genotypes("A BGEN file.", "FILE")]
Sample = Annotated[Path | None, genotypes("Its .sample file, if not beside it.", "FILE")]
Vcf = Annotated[Path | None, genotypes("A VCF or BCF file.", "FILE")]
MinInfo = Annotated[float | None, genotypes("The least imputation quality kept.", "VALUE")]


def prs(
    weights: Annotated[Path, files("GWAS summary statistics, or a PGS Catalog file.", "FILE")],
    out: Annotated[Path, output("Where to write the scores.", "FILE.csv")],
    bfile: Bfile = None,
    pfile: Pfile = None,
    bgen: Bgen = None,
    sample: Sample = None,
    vcf: Vcf = None,
    min_info: MinInfo = None,
    choose: Annotated[str | None, files("Which score, if --weights has several.", "NAME")] = None,
    exclude: Annotated[
        list[Path] | None, files("Drop variants significant in this GWAS. Repeatable.", "FILE")
    ] = None,
    remove: Annotated[Path | None, files("People to leave out, as in PLINK.", "FILE")] = None,
    column: Annotated[Names, files("A column of --weights, as p=P_META.", "ROLE=NAME")] = None,
    exclude_column: Annotated[
        Names, files("A column of every --exclude file, or of one.", "[FILE:]ROLE=NAME")
    ] = None,
    encoding: Annotated[
        str | None, files("The encoding of the GWAS files, if not UTF-8.", "NAME")
    ] = None,
    p: Annotated[float, choosing("The largest P kept.", "VALUE", "--p")] = 1e-8,
    exclude_p: Annotated[float, choosing("The largest P that --exclude drops.", "VALUE")] = 5e-8,
    r2: Annotated[float, choosing("Clump variants with r² above this.", "VALUE")] = 0.01,
    kb: Annotated[float, choosing("Clump within this many kilobases.", "N")] = 10_000,
    match: Annotated[
        str | None, choosing("By default id, then position if the builds agree.", "id|position")
    ] = None,
    keep_ambiguous: Annotated[
        bool, choosing("Keep A/T and C/G variants, and unclear indels.", None, "--keep-ambiguous")
    ] = False,
    parts: Annotated[
        int | None, output("Also split the score into N parts, by chromosome.", "N")
    ] = None,
    variants: Annotated[Path | None, output("Also list the variants scored.", "FILE.csv")] = None,
    log: Annotated[Path | None, output("Also log the fate of every variant.", "FILE.csv")] = None,
    as_json: Json = False,
) -> None:
    """Build a polygenic score from genotypes and GWAS results."""
    path, format = one_format(bfile=bfile, pfile=pfile, bgen=bgen, vcf=vcf)
    if path is None:
        raise InputError("Give the genotypes with --bfile, --pfile, --bgen or --vcf.")
    inputs = [path, sample, weights, remove, *(exclude or [])]
    outputs = [path for path in (out, variants, log) if path]
    for each in outputs:
        check_output(each, (".csv",), inputs)
    if len({each.expanduser().resolve() for each in outputs}) < len(outputs):
        raise InputError("--out, --variants and --log must be different files.")

    from nbiv.files.output import write_csv
    from nbiv.genetics import polygenic_score

    score = polygenic_score(
        path,
        weights,
        p=p,
        r2=r2,
        kb=kb,
        exclude=exclude or (),
        exclude_p=exclude_p,
        remove=remove,
        match=match,
        keep_ambiguous=keep_ambiguous,
        columns=named_columns(column),
        exclude_columns=_by_file(named_columns(exclude_column)),
        encoding=encoding,
        format=format,
        sample=sample,
        min_info=min_info,
        choose=choose,
        parts=parts,
        log=log is not None,
    )
    for table, target in [(score.scores, out), (score.variants, variants), (score.log, log)]:
        if target:
            write_csv(table, target)
    notes, warnings = list(map(typed, score.notes)), list(map(typed, score.warnings))
    shown = replace(score, notes=notes, warnings=warnings)
    with Printout(as_json) as printout:
        printout.add(shown.to_dict(), shown.summary(), warnings)


def one_format(**paths: Path | None) -> tuple[Path | None, str | None]:
    """The genotypes given, and the name of their flag."""
    given = [(path, format) for format, path in paths.items() if path is not None]
    if len(given) > 1:
        raise InputError(f"Give the genotypes once, not as --{given[0][1]} and --{given[1][1]}.")
    return given[0] if given else (None, None)


def named_columns(pairs: Names) -> dict[str, str]:
    """Headers by role, from options written ROLE=NAME."""
    named = {}
    for pair in pairs or []:
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"Name a column as ROLE=NAME, not {pair!r}.")
        named[role.strip()] = name
    return named


def _by_file(named: dict[str, str]) -> dict[str, Any]:
    """With each FILE:ROLE under its file."""
    nested: dict[str, Any] = {}
    for key, name in named.items():
        file, _, role = key.rpartition(":")
        (nested.setdefault(file, {}) if file else nested)[role] = name
    return nested
