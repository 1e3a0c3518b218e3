"""Finding a file's variants in the genotypes: by ID, and by position where the builds agree."""

from dataclasses import dataclass

import pandas as pd

from nbiv.data.cells import listing
from nbiv.errors import InputError
from nbiv.genetics.alleles import orient
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.genotypes.source import Wanted
from nbiv.genetics.identifiers import as_text, is_named, name_table
from nbiv.genetics.streams import Advance

SITE = ["chromosome", "position"]
ONE_BUILD = "Positions match only if the file and the genotypes are on one genome build."


@dataclass(frozen=True)
class Matches:
    pairs: pd.DataFrame  # a file's `row` beside each variant that it may be, oriented
    notes: list[str]
    hint: str  # should few be found


def find(rows: pd.DataFrame, genotypes: Genotypes, match: str | None, advance: Advance) -> Matches:
    names = name_table(rows["id"].head(0) if match == "position" else rows["id"])
    sites = rows[SITE].dropna().astype(int).head(0 if match == "id" else len(rows))
    if match == "position" and sites.empty:
        raise InputError(
            "The file has no column for chromosome and position, nor IDs that spell them. Name "
            "them with --column chromosome=NAME --column position=NAME."
        )
    wanted = Wanted(as_text(names["name"]), sites)
    variants = genotypes.find(wanted, advance)

    def paired(links: pd.DataFrame, by_position: bool) -> pd.DataFrame:
        ours = rows.loc[links["row"]].rename(columns={c: f"{c}_in_file" for c in ("id", *SITE)})
        theirs = variants.loc[links["order"]].reset_index(drop=True)
        both = pd.concat([ours.reset_index(names="row"), theirs], axis=1)
        return both.assign(by_position=by_position)

    by_id = paired(link(names, name_table(variants["id"]), "order"), False)
    by_site = paired(link(sites, variants[SITE], "order"), True)
    agree, notes = same_build(by_id["position_in_file"], by_id["position"]), []
    hint = ONE_BUILD
    if match != "position" and is_named(rows["id"]).any():
        hint = (
            f"The file has IDs like {listing(rows['id'].dropna().head(2))} and the genotypes like "
            f"{listing(wanted.examples) or 'none'}. If both are on one genome build, try "
            "--match position."
        )
        if agree is None:  # with no ID to go by, only more than chance could find shows one build
            found = orient(by_site).query("matched")["row"].nunique()
            agree = found >= max(len(rows) / 2, 3)
    if agree is False:
        by_site = by_site.head(0)
        if len(by_id) and len(sites):
            notes.append("The file is on another genome build, so its positions were not used.")
            hint = "The file is on another genome build, so only its IDs can match."
    pairs = pd.concat([by_id, by_site], ignore_index=True).drop_duplicates(["row", "order"])
    if placed := len(set(by_site["row"]) - set(by_id["row"])):
        confirmed = (
            "Those matched by ID show one genome build." if len(by_id) and agree else ONE_BUILD
        )
        notes.append(f"Variants matched by position: {placed:,}. {confirmed}")
    return Matches(orient(pairs), notes, hint)


def link(left: pd.DataFrame, right: pd.DataFrame, name: str) -> pd.DataFrame:
    """The index labels, as `row` and `name`, of the rows that are equal in the two tables."""
    right = right.astype(left.dtypes.to_dict())
    pairs = left.reset_index(names="row").merge(right.reset_index(names=name))
    return pairs[["row", name]].drop_duplicates()


def same_build(ours: pd.Series, theirs: pd.Series) -> bool | None:
    """From the positions of variants with the same ID. Indels can be placed in several ways."""
    known = ours.notna()
    return bool((ours == theirs)[known].mean() >= 0.75) if known.any() else None


def best(pairs: pd.DataFrame) -> pd.Series:
    """Which pairs have matching alleles, and no rival on the same strand or with the same ID."""
    rank = (2 * pairs["flipped"] + pairs["by_position"]).where(pairs["matched"])
    return rank == rank.groupby(pairs["row"]).transform("min")
