"""The rule that pairs a weight with a variant, whatever the formats."""

import pandas as pd

from nbiv.advice import Option, Words
from nbiv.files.cells import listing
from nbiv.genetics.alleles import orient
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.genotypes.multiallelic import third_alleles
from nbiv.genetics.genotypes.source import Wanted
from nbiv.genetics.identifiers import as_text, is_named, name_table, places

SITE = ["chromosome", "position"]
_NEARLY_ALL = 0.95  # since REF changes between genome builds at some sites
_FEWEST_SNPS = 10  # fewer may all give REF one role by chance
ONE_BUILD = "Positions match only if the file and the genotypes are on one genome build."


def find(
    rows: pd.DataFrame, genotypes: Genotypes, match: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """The file's rows beside each variant that they may be, and a hint should few be found."""
    names = name_table(rows["id"].head(0) if match == "position" else rows["id"])
    sites = rows[SITE].dropna().astype(int).head(0 if match == "id" else len(rows))
    wanted = Wanted(as_text(names["name"]), sites["position"].to_numpy())
    variants = genotypes.find(wanted)

    def paired(links: pd.DataFrame, by_position: bool) -> pd.DataFrame:
        ours = rows.loc[links["row"]].rename(columns={c: f"{c}_in_file" for c in ("id", *SITE)})
        theirs = variants.loc[links["order"]].reset_index(drop=True)
        both = pd.concat([ours.reset_index(names="row"), theirs], axis=1)
        return both.assign(by_position=by_position)

    by_id = paired(link(names, name_table(variants["id"]), "order"), False)
    by_site = paired(link(sites, variants[SITE], "order"), True)
    agree, hint = same_build(by_id["position_in_file"], by_id["position"]), ONE_BUILD
    if match != "position" and is_named(rows["id"]).any():
        hint = Words(
            f"The file has IDs like {listing(rows['id'].dropna().head(2))} and the genotypes like "
            f"{listing(wanted.examples) or 'none'}. If both are on one genome build, try ",
            Option("match", "position"),
            ".",
        )
        if agree is None:
            # With no ID to go by, only more than chance could find shows one build.
            found = by_site["row"][orient(by_site)["matched"]].nunique()
            agree = found >= max(len(rows) / 2, 3)
    if agree is False:
        by_site = by_site.head(0)
        if len(by_id) and len(sites):
            hint = "The file is on another genome build, so only its IDs can match."
            notes.append(hint)
    pairs = pd.concat([by_id, by_site], ignore_index=True).drop_duplicates(["row", "order"])
    if placed := len(set(by_site["row"]) - set(by_id["row"])):
        notes.append(f"Variants matched by position: {placed:,}. {ONE_BUILD}")
    return _with_direction(_with_strand(orient(pairs))), hint


def link(left: pd.DataFrame, right: pd.DataFrame, name: str) -> pd.DataFrame:
    """The index labels, as `row` and `name`, of the rows that are equal in the two tables."""
    right = right.astype(left.dtypes.to_dict())
    pairs = left.reset_index(names="row").merge(right.reset_index(names=name))
    return pairs[["row", name]].drop_duplicates()


def same_build(ours: pd.Series, theirs: pd.Series) -> bool | None:
    """From the positions of variants with the same ID. Indels can be placed in several ways."""
    known = ours.notna() & (theirs > 0)
    return bool((ours == theirs)[known].mean() >= 0.75) if known.any() else None


def _with_strand(pairs: pd.DataFrame) -> pd.DataFrame:
    """Adds whether a row is `flipped` to the other strand, or `ambiguous` since it fits both."""
    forward, reverse = (pairs.groupby("row")[c].transform("any") for c in ("forward", "reverse"))
    return pairs.assign(flipped=reverse & ~forward, ambiguous=reverse & forward)


def _with_direction(pairs: pd.DataFrame) -> pd.DataFrame:
    """The insertion A to AT and the deletion AT to A have the same alleles. Adds, for indels:

    - `mirrored`: the file has the one and the genotypes the other;
    - `unsure`: nothing says which the file has;
    - `placed`: no ID that tells the two apart links the pair.
    """
    indel, swapped = pairs["indel"], pairs["swapped"]
    if not indel.any():
        return pairs.assign(mirrored=False, unsure=False, placed=False)
    snps = pairs["matched"] & ~indel & ~pairs["ambiguous"]
    effect_is_ref = (pairs["reference"] == pairs["effect_allele"]).astype(bool)
    stated = effect_is_ref | (pairs["reference"] == pairs["other_allele"]).astype(bool)
    # The SNPs show if both files keep REF in its place. PLINK 1.9 puts the major allele there.
    if (swapped == effect_is_ref)[snps & stated].mean() < _NEARLY_ALL:
        stated[:] = False
    share = swapped[snps].mean()
    one_role = snps.sum() >= _FEWEST_SNPS and max(share, 1 - share) >= _NEARLY_ALL
    known, agrees = stated | one_role, swapped == effect_is_ref.where(stated, share > 0.5)

    ids, placed = pairs["id_in_file"][indel], pairs["by_position"].copy()
    placed[indel] |= ~is_named(ids) & places(as_text(ids))["first"].isna().to_numpy()
    return pairs.assign(mirrored=indel & known & ~agrees, unsure=indel & ~known, placed=placed)


def best(pairs: pd.DataFrame, genotypes: Genotypes) -> pd.Series:
    """Which pairs have matching alleles, and no better rival. Several left mean a duplicate."""
    rank = 4 * ~pairs["forward"] + 2 * pairs["by_position"] + pairs["mirrored"]
    rank = rank.where(pairs["matched"])
    kept = rank == rank.groupby(pairs["row"]).transform("min")

    # A lone effect allele that is REF fits once for each ALT of its site, with the same count,
    # so the first will do. Indels in separate records may share their ALT instead.
    several = pairs[pairs["row"].where(kept).duplicated(keep=False) & kept]
    thirds = third_alleles(several, genotypes.crowded)
    first = several.iloc[thirds["variant"]].set_axis(thirds.index)
    later = (first["order"] < thirds["order"]) & (thirds["same_record"] | ~first["indel"])
    spare = pd.MultiIndex.from_arrays([first["row"][later], thirds["order"][later]])
    return kept & ~pd.MultiIndex.from_frame(pairs[["row", "order"]]).isin(spare)
