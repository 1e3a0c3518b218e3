"""Reading GWAS summary statistics and PGS Catalog scoring files."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbiv.data.cells import fold, listing
from nbiv.errors import InputError
from nbiv.genetics.headers import File, RoleTable
from nbiv.genetics.matching import chromosomes

# In order of preference. REF and ALT are absent: either can be the effect allele.
ALIASES = {
    "id": ("hm_rsID", "rsID", "SNP", "MarkerName", "SNPID", "ID", "variant_id", "marker"),
    "chromosome": ("hm_chr", "CHR", "CHROM", "chromosome", "chr_name"),
    "position": ("hm_pos", "POS", "BP", "position", "chr_position", "base_pair_location", "GENPOS"),
    "effect_allele": ("effect_allele", "Tested_Allele", "EA", "A1", "Allele1"),
    "other_allele": ("other_allele", "non_effect_allele", "NEA", "OA", "A2", "Allele2", "Allele0"),
    "weight": ("effect_weight",),
    "beta": ("BETA", "effect", "b", "log_odds"),
    "odds_ratio": ("OR", "odds_ratio"),
    "p": ("P", "P_value", "pval", "P_BOLT_LMM", "P_BOLT_LMM_INF"),
    "log10_p": ("LOG10P", "neg_log_10_p_value", "MLOGP"),
}
_NON_ADDITIVE_FLAGS = (
    "is_dominant",
    "is_recessive",
    "is_haplotype",
    "is_diplotype",
    "is_interaction",
)
_DOSAGE_WEIGHTS = ("dosage_0_weight", "dosage_1_weight", "dosage_2_weight")


@dataclass(frozen=True)
class Weights:
    """`table` has `effect_allele`, `other_allele`, `weight`, `id`, `p` and the `keys` to match on.

    `p` is NaN throughout in a scoring file, whose variants are already `chosen`.
    """

    table: pd.DataFrame
    keys: list[str]
    chosen: bool
    notes: list[str]


def read_weights(
    path: File, columns: Mapping[str, str] | None, match: str | None, encoding: str | None
) -> Weights:
    file = RoleTable(path, ALIASES, columns, "nbiv prs --column", {"encoding": encoding})
    _refuse_non_additive(file)
    _refuse_saige_order(file)
    chosen = "weight" in file
    effect = "weight" if chosen else file.choose("beta", "odds_ratio")
    weight = file.numbers(effect, small=True)
    if effect == "odds_ratio":
        file.refuse(effect, weight <= 0, "must be positive")
        weight = np.log(weight)
    table = pd.DataFrame(
        {
            "id": file.text("id") if "id" in file else None,
            "effect_allele": _alleles(file, "effect_allele"),
            "other_allele": _alleles(file, "other_allele") if "other_allele" in file else None,
            "weight": weight,
            "p": np.nan if chosen else _p_values(file),
        }
    )
    keys = ["id"]
    has_ids = table["id"].notna().any()
    if match == "position" or (match is None and not has_ids and "position" in file):
        keys = ["chromosome", "position"]
        table["chromosome"] = chromosomes(file.text("chromosome"))
        table["position"] = file.numbers("position")
    else:
        file.choose("id")
    roles = [*keys, "effect_allele", "other_allele", effect]
    if not chosen:
        roles.append(file.choose("p", "log10_p"))
    used = ", ".join(f"{role}={file.headers[role]}" for role in roles if role in file)
    notes = [*file.notes, f"Columns read: {used}."]
    if chosen:
        notes.append("This is a scoring file, so it is neither thresholded nor clumped.")
    return Weights(table, keys, chosen, notes)


def significant_ids(
    path: File, threshold: float, columns: Mapping[str, str] | None, encoding: str | None
) -> set[str]:
    """The IDs whose P is at most `threshold`."""
    file = RoleTable(path, ALIASES, columns, "nbiv prs --exclude-column", {"encoding": encoding})
    file.frame = file.frame[_p_values(file) <= threshold]
    return set(file.text("id").dropna())


def _p_values(file: RoleTable) -> pd.Series:
    if file.choose("p", "log10_p") == "p":
        return file.numbers("p", 0, 1, small=True)
    return 10 ** -file.numbers("log10_p", low=0, small=True)


def _alleles(file: RoleTable, role: str) -> pd.Series:
    text = file.text(role)
    # R reads a column that holds only the base T as logical.
    spelling = {allele: allele.upper().replace("TRUE", "T") for allele in text.dropna().unique()}
    return text.map(spelling).astype(object)


def _refuse_non_additive(file: RoleTable) -> None:
    def used(header: str) -> bool:
        cells = {fold(cell) for cell in file.frame[header].dropna().unique()} - {""}
        if fold(header) in _NON_ADDITIVE_FLAGS:
            cells -= {"false", "f", "0", "no"}
        return bool(cells)

    suspects = [h for h in file.frame.columns if fold(h) in _NON_ADDITIVE_FLAGS + _DOSAGE_WEIGHTS]
    if found := list(filter(used, suspects)):
        raise InputError(
            f"{file.path} is not an additive score: it uses {listing(found)}. Only scores that "
            "weight each copy of an allele equally can be computed. Score it with other software "
            "and join the result."
        )


def _refuse_saige_order(file: RoleTable) -> None:
    """METAL, BOLT-LMM and regenie report the effect of Allele1; SAIGE that of Allele2."""
    is_saige = {"af_allele2", "ac_allele2"} & {fold(header) for header in file.frame.columns}
    if is_saige and not {"effect_allele", "other_allele"} <= set(file.named):
        raise InputError(
            f"{file.path} looks like SAIGE output, whose effects are those of Allele2. Confirm it "
            "with --column effect_allele=Allele2 --column other_allele=Allele1."
        )
