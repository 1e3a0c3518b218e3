"""Candidates that are significant in the GWAS of another trait."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from nbiv.arrays import Flags
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.alleles import orient
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.headers import File
from nbiv.genetics.identifiers import is_named, name_table
from nbiv.genetics.matching import SITE, link, same_build
from nbiv.spelling import either

Columns = Mapping[str, str | Mapping[str, str]]


def columns_by_file(files: Sequence[File], columns: Columns) -> list[dict[str, str]]:
    """Each file's headers by role: those for all files, and those under its path or name."""
    shared = {role: name for role, name in columns.items() if isinstance(name, str)}
    found = [dict(shared) for _ in files]
    for name, own in columns.items():
        if not isinstance(own, str):
            meant = [i for i, f in enumerate(files) if Path(name) in (Path(f), Path(Path(f).name))]
            if not meant:
                option = either("exclude_columns=", "--exclude-column")
                raise InputError(f"{option} names {name}, which is not an exclude= file.")
            for i in meant:
                found[i] |= own
    return found


def significant(file: Gwas, threshold: float) -> pd.DataFrame:
    """The variants whose P is at most `threshold`."""
    roles = file.layout.fallbacks("p", "log10_p")
    file.layout.choose("id", "variant", "position")
    parts = [r.where(r.first_of(roles) <= threshold).variants() for r in file.batches(roles)]
    if not file.supplied.total():
        raise InputError(f"{file.layout.path} has no P value in {file.layout.headers[roles[0]]!r}.")
    return pd.concat(parts, ignore_index=True)


def excluded(candidates: pd.DataFrame, file: Gwas, threshold: float) -> pd.Index:
    """The candidates that `file` finds significant. What else there is to say goes to `file`.

    They are matched by ID, which holds on any genome build. Where either side has none, the
    position and alleles stand in, unless the other variants show that the builds differ.
    """
    hits, path = significant(file, threshold), file.layout.path
    names = pd.concat([name_table(candidates[column]) for column in ("id", "id_in_file")])
    by_id = link(name_table(hits["id"]), names, "candidate")
    positions = (
        table["position"].loc[by_id[column]].reset_index(drop=True)
        for table, column in ((hits, "row"), (candidates, "candidate"))
    )
    agree = same_build(*positions)
    nameless = ~is_named(hits["id"])
    unknown = ~is_named(candidates["id"]) & ~is_named(candidates["id_in_file"])

    by_site = link(hits[SITE].dropna().astype(int), candidates[SITE], "candidate")
    rows, places = by_site["row"], by_site["candidate"]
    stands_in = nameless[rows].to_numpy() | unknown[places].to_numpy() | bool(agree)
    by_site = by_site[stands_in & _same_alleles(hits.loc[rows], candidates.loc[places])]
    placed = pd.Index(by_site["candidate"] if agree is not False else []).difference(
        by_id["candidate"]
    )
    found = placed.union(by_id["candidate"].unique())

    file.notes.append(
        f"{path}: {len(hits):,} significant variants, {len(found):,} of them candidates."
    )
    unchecked = (nameless & (hits["position"].isna() | (not agree))).sum()
    if unchecked or (unknown.any() and len(hits) and not agree):
        lacking = (
            f"{unchecked:,} significant variants in {path}"
            if unchecked
            else f"{unknown.sum():,} candidates"
        )
        file.warnings.append(
            f"{lacking} have no rsID or other name, so too few may be excluded. "
            f"Positions match only on one genome build; by them {path} excluded {len(placed):,}."
        )
    elif len(hits) and found.empty and not _kinds(hits["id"]) & _kinds(names["name"]):
        file.warnings.append(
            f"{path} excluded nothing. Check that its IDs ({listing(hits['id'][:2])}) are of the "
            f"same kind as the candidates' ({listing(names['name'][:2])})."
        )
    return found


def _same_alleles(hits: pd.DataFrame, candidates: pd.DataFrame) -> Flags:
    """True also where the hit has none."""
    pairs = hits.assign(**{c: candidates[c].to_numpy() for c in ("allele_1", "allele_2")})
    return (orient(pairs)["matched"] | pairs["effect_allele"].isna()).to_numpy()


def _kinds(ids: pd.Series) -> set[str]:
    """The letters that IDs start with, such as rs."""
    return set(name_table(ids)["name"].str.extract(r"^(\D*)", expand=False))
