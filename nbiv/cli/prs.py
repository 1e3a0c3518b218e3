"""`nbiv prs`: build a polygenic score, or join one that was made elsewhere."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nbiv.errors import InputError

_BUILD, _JOIN = "Build a score", "Join it to a cohort"


def _build(help: str, metavar: str | None = None) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel=_BUILD)


def _join(help: str, metavar: str, *flags: str) -> Any:
    return Option(*flags, help=help, metavar=metavar, rich_help_panel=_JOIN)


def prs(
    out: Annotated[Path, Option(help="CSV file to write, one row a person.", metavar="FILE")],
    bfile: Annotated[Path | None, _build("PLINK .bed, .bim and .fam.", "PREFIX")] = None,
    weights: Annotated[
        Path | None, _build("GWAS summary statistics, or a PGS Catalog scoring file.", "FILE")
    ] = None,
    p: Annotated[float, Option("--p", help="Largest P kept.", rich_help_panel=_BUILD)] = 1e-8,
    r2: Annotated[float, _build("Clump variants whose r² is above this.")] = 0.01,
    kb: Annotated[float, _build("Clump variants closer than this, in kilobases.")] = 10_000,
    exclude: Annotated[
        list[Path] | None, _build("Drop variants significant in this GWAS. Repeatable.", "FILE")
    ] = None,
    exclude_p: Annotated[float, _build("Largest P that is significant there.")] = 5e-8,
    remove: Annotated[Path | None, _build("People to leave out, as in PLINK.", "FILE")] = None,
    match: Annotated[
        str | None, _build("By default, id if the file has IDs.", "id|position")
    ] = None,
    keep_ambiguous: Annotated[
        bool, Option("--keep-ambiguous", help="Keep A/T and C/G variants.", rich_help_panel=_BUILD)
    ] = False,
    column: Annotated[
        list[str] | None, _build("A column of --weights, as p=P_META. Repeatable.", "ROLE=NAME")
    ] = None,
    exclude_column: Annotated[
        list[str] | None, _build("The same for the --exclude files.", "ROLE=NAME")
    ] = None,
    variants: Annotated[Path | None, _build("Write the scored variants as CSV.", "FILE")] = None,
    score: Annotated[
        Path | None, _join("A score made by PLINK or PRSice, in place of building one.", "FILE")
    ] = None,
    score_column: Annotated[str | None, _join("Which score, if it has several.", "NAME")] = None,
    cohort: Annotated[Path | None, _join("Write this table with `prs` added.", "FILE")] = None,
    id_column: Annotated[str, _join("Its column that holds the IID.", "NAME", "--id")] = "IID",
    encoding: Annotated[str | None, _join("Its encoding, if that is unclear.", "NAME")] = None,
    decimal: Annotated[str | None, _join("Its decimal mark, if that is unclear.", "MARK")] = None,
    sheet: Annotated[str | None, _join("Its worksheet.", "NAME")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the counts as JSON.")] = False,
) -> None:
    """Build a polygenic score from genotypes and GWAS results, to use as an instrument."""
    if score and (bfile or weights or exclude or remove or variants):
        raise InputError(
            "--score takes a finished score, so the options that build one do not apply."
        )
    refuse_overwriting([out, variants], [weights, remove, score, cohort, *(exclude or [])])

    from nbiv.data import read
    from nbiv.data.join import join_by_id
    from nbiv.data.output import write_csv
    from nbiv.genetics import polygenic_score, read_score

    patients = read(cohort, encoding=encoding, decimal=decimal, sheet=sheet) if cohort else None
    record: dict[str, Any]
    if score:
        table = read_score(score, score_column)
        text = f"Read {table.attrs['column']} for {len(table):,} people, and standardized it."
        record = {"n": len(table), "column": table.attrs["column"], "warnings": []}
    elif bfile and weights:
        built = polygenic_score(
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
        )
        table, text, record = built.scores, built.summary(), built.to_dict()
    else:
        raise InputError("Give --bfile and --weights to build a score, or --score to read one.")

    if patients is not None:
        table, unmatched, unused = join_by_id(patients, table[["IID", "prs"]], id_column, "IID")
        record |= {"unmatched": unmatched, "unused": unused}
        text += (
            f"\n{unmatched:,} of the cohort's {len(table):,} rows have no score; "
            f"{unused:,} scores have no row."
        )
    if variants:
        write_csv(built.variants, variants)
    write_csv(table, out)
    print(json.dumps(record, indent=2) if as_json else text)
    for warning in record["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)


def named_columns(pairs: list[str] | None) -> dict[str, str]:
    """Headers by role, from options written ROLE=NAME."""
    named = {}
    for pair in pairs or []:
        role, _, name = pair.partition("=")
        if not name:
            raise InputError(f"Name a column as ROLE=NAME, not {pair!r}.")
        named[role.strip()] = name
    return named


def refuse_overwriting(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Stop before any work if an output cannot be placed, or would replace another file given."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken or path.suffix in (".bed", ".bim", ".fam"):
            raise InputError(f"Writing {path} would replace a file in use. Choose another name.")
        if not path.expanduser().parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        taken.add(path.resolve())
