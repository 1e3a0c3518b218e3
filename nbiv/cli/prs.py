"""`nbiv prs`: a polygenic score, to use as an instrument."""

from pathlib import Path
from typing import Annotated

from nbiv.cli.options import Json, Names, output, panel
from nbiv.cli.paths import check_output
from nbiv.cli.printout import Printout
from nbiv.errors import InputError

files, choosing = map(panel, ["Files", "Variants"])


def prs(
    bfile: Annotated[Path, files("PLINK's .bed, .bim and .fam.", "PREFIX")],
    weights: Annotated[Path, files("GWAS summary statistics, or a PGS Catalog file.", "FILE")],
    out: Annotated[Path, output("The scores, a row a person.", "FILE.csv")],
    exclude: Annotated[
        list[Path] | None, files("Drop variants significant in this GWAS. Repeatable.", "FILE")
    ] = None,
    remove: Annotated[Path | None, files("People to leave out, as in PLINK.", "FILE")] = None,
    column: Annotated[Names, files("A column of --weights, as p=P_META.", "ROLE=NAME")] = None,
    exclude_column: Annotated[Names, files("A column of the --exclude files.", "ROLE=NAME")] = None,
    encoding: Annotated[str | None, files("That of the GWAS files, if unclear.", "NAME")] = None,
    p: Annotated[float, choosing("The largest P kept.", "VALUE", "--p")] = 1e-8,
    exclude_p: Annotated[float, choosing("The largest P that --exclude drops.", "VALUE")] = 5e-8,
    r2: Annotated[float, choosing("Clump variants with r² above this.", "VALUE")] = 0.01,
    kb: Annotated[float, choosing("Clump within this many kilobases.", "N")] = 10_000,
    match: Annotated[
        str | None, choosing("By default id, if there are IDs.", "id|position")
    ] = None,
    keep_ambiguous: Annotated[
        bool, choosing("Keep A/T and C/G variants.", None, "--keep-ambiguous")
    ] = False,
    variants: Annotated[Path | None, output("Also list the variants scored.", "FILE.csv")] = None,
    as_json: Json = False,
) -> None:
    """Build a polygenic score from genotypes and GWAS results."""
    inputs = [weights, remove, *(exclude or [])]
    check_output(out, (".csv",), inputs)
    check_output(variants, (".csv",), inputs)
    if variants and variants.resolve() == out.resolve():
        raise InputError("--out and --variants must be different files.")

    from nbiv.data.output import write_csv
    from nbiv.genetics import polygenic_score

    score = polygenic_score(
        bfile,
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
        exclude_columns=named_columns(exclude_column),
        encoding=encoding,
    )
    write_csv(score.scores, out)
    if variants:
        write_csv(score.variants, variants)
    with Printout(as_json) as printout:
        printout.add(score.to_dict(), score.summary(), score.warnings)


def named_columns(pairs: Names) -> dict[str, str]:
    """Headers by role, from options written ROLE=NAME."""
    named = {}
    for pair in pairs or []:
        role, _, name = pair.partition("=")
        if not name:
            raise InputError(f"Name a column as ROLE=NAME, not {pair!r}.")
        named[role.strip()] = name
    return named
