"""Candidates that are significant in the GWAS of another trait."""

import pandas as pd

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.alleles import orient
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.identifiers import is_named, name_table
from nbiv.genetics.matching import ONE_BUILD, SITE, link, same_build


def excluded(candidates: pd.DataFrame, file: Gwas, threshold: float) -> pd.Index:
    """The candidates that `file` finds significant. What else there is to say goes to `file`.

    They are matched by ID, which holds on any genome build. Where either side has none, the
    position and alleles stand in, unless the other variants show that the builds differ.
    """
    hits, path = _significant(file, threshold), file.layout.path
    names = pd.concat([name_table(candidates[column]) for column in ("id", "id_in_file")])
    by_id = link(name_table(hits["id"]), names, "candidate")
    theirs, ours = hits["position"][by_id["row"]], candidates["position"][by_id["candidate"]]
    agree = same_build(theirs.set_axis(by_id.index), ours.set_axis(by_id.index))
    nameless = ~is_named(hits["id"])
    unknown = ~is_named(candidates["id"]) & ~is_named(candidates["id_in_file"])

    found = pd.Index(by_id["candidate"].unique())
    if agree is not False:
        by_site = link(hits[SITE].dropna().astype(int), candidates[SITE], "candidate")
        pairs = by_site.join(hits, "row").join(candidates[["allele_1", "allele_2"]], "candidate")
        stands_in = pairs["row"].map(nameless) | pairs["candidate"].map(unknown) | bool(agree)
        fits = orient(pairs)["matched"] | pairs["effect_allele"].isna()
        found = found.union(pairs["candidate"][stands_in & fits].unique())

    file.notes.append(
        f"{path}: {len(hits):,} significant variants, {len(found):,} of them candidates."
    )
    unchecked = nameless & (hits["position"].isna() | (not agree))
    if unchecked.any() or (unknown.any() and len(hits) and not agree):
        file.warnings.append(
            f"{unchecked.sum():,} significant variants in {path} and {unknown.sum():,} candidates "
            f"have no rsID or other name, so too few may be excluded. {ONE_BUILD}"
        )
    elif len(hits) and found.empty and not _kinds(name_table(hits["id"])) & _kinds(names):
        file.warnings.append(
            f"{path} excluded nothing. Check that its IDs ({listing(hits['id'][:2])}) are of the "
            f"same kind as the candidates' ({listing(names['name'][:2])})."
        )
    return found


def _significant(file: Gwas, threshold: float) -> pd.DataFrame:
    roles = file.layout.fallbacks("p", "log10_p")
    file.layout.choose("id", "variant", "position")
    parts = [r.where(file.values(r, roles) <= threshold).variants() for r in file.batches(roles)]
    if not file.supplied.total():
        raise InputError(f"{file.layout.path} has no P value in {file.layout.headers[roles[0]]!r}.")
    return pd.concat(parts, ignore_index=True)


def _kinds(names: pd.DataFrame) -> set[str]:
    """The letters that IDs start with, such as rs."""
    return set(names["name"].str.extract(r"^(\D*)", expand=False))
