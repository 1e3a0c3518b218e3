"""Which column is which, in the layouts that GWAS software and consortia publish."""

import re
from collections.abc import Iterable, Mapping, Sequence

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.headers import ColumnRoles, File, Naming, key

# In order of preference. A1 and A2, REF and ALT and their like are settled by `_settle_alleles`.
ALIASES = {
    "id": (
        *("hm_rsID", "rsID", "rsids", "SNP", "MarkerName", "SNPID", "ID", "MarkerID"),
        *("variant_id", "marker", "rs", "variant"),
    ),
    "variant": (),  # CHR:POS:OTHER:EFFECT, as the Neale lab writes it
    "chromosome": ("hm_chr", "hm_chrom", "CHR", "CHROM", "chromosome", "chr_name"),
    "position": ("hm_pos", "POS", "BP", "position", "chr_position", "base_pair_location", "GENPOS"),
    "effect_allele": ("effect_allele", "Tested_Allele", "EA"),
    "other_allele": ("other_allele", "non_effect_allele", "NEA", "OA", "OMITTED", "AX"),
    "inferred_allele": ("hm_inferOtherAllele",),
    "weight": ("effect_weight",),
    "ratio_weight": (),
    "beta": ("BETA", "effect", "b", "log_odds", "logOR", "ES"),
    "odds_ratio": ("OR", "odds_ratio"),
    "hazard_ratio": ("HR", "hazard_ratio"),
    "se": ("SE", "standard_error", "StdErr", "sebeta", "LOG(OR)_SE"),
    "p": ("P", "P_value", "pval", "P_BOLT_LMM", "P_BOLT_LMM_INF"),
    "log10_p": ("LOG10P", "neg_log_10_p_value", "NEG_LOG10_P", "MLOGP", "MLOG10P", "LP", "log(P)"),
    "frequency": (
        *("effect_allele_frequency", "EAF", "allelefrequency_effect", "Freq_Tested_Allele"),
        *("Freq_Tested_Allele_in_HRS", "FRQ", "FREQ", "AF"),
    ),
    "test": ("TEST",),
    "score": ("accession", "pgs_id", "trait", "phenotype", "exposure"),
    "low_confidence": ("low_confidence_variant",),
}
WEIGHTS = ("weight", "ratio_weight")  # those of a scoring file
EFFECTS = ("beta", "odds_ratio", "hazard_ratio")
# Columns that hold a variant's two alleles without saying which has the effect.
_PAIRS = (
    ("A1", "A2"),
    ("A1", "A0"),
    ("Allele1", "Allele2"),
    ("Allele1", "Allele0"),
    ("ALT", "REF"),
)
# The columns by which SAIGE, FinnGen and GWAS-VCF are known, and the allele with their effects.
_SIGNATURES = {
    "Allele2": (("AF_Allele2",), ("AC_Allele2",)),
    "ALT": (("rsids", "pval"), ("af_alt", "sebeta"), ("ES", "LP")),
}
_NEALE = ("minor_allele", "ytx")
# A file can have these roles twice, with other alleles: as submitted and as the GWAS Catalog
# harmonised them, or for TwoSampleMR's exposure and outcome. Each set has its form of header.
_BOUND = ("effect_allele", "other_allele", "frequency", *WEIGHTS, *EFFECTS)
_PLAIN = "{}"
_SETS = (_PLAIN, "hm_{}", "{}.exposure", "{}.outcome")
KNOWN = {form.format(n) for form in _SETS for names in (*ALIASES.values(), *_PAIRS) for n in names}


class GwasLayout(ColumnRoles):
    """Beside `headers`:

    - `ids`: the columns of IDs, each standing in where those before it are empty;
    - `pair`: two columns, of which the one without the effect allele has the other allele;
    - `assumed`: whether A1 has the effect by convention alone;
    - `reference`: the column that says which allele is REF, if any;
    - `identity`: all the columns that say which variant a row is.
    """

    def __init__(
        self, path: File, columns: Sequence[str], named: Mapping[str, str], naming: Naming
    ) -> None:
        form = _set_of(path, columns, named)
        aliases = _aliases(form)
        if key(named.get("effect_allele")) in map(key, aliases["other_allele"]):
            aliases["other_allele"] = aliases["effect_allele"]  # the two change places
        super().__init__(path, columns, aliases, named, naming)
        if "variant" not in self.named and any(map(self.find, _NEALE)) and self.find("variant"):
            self.headers["variant"] = self.find("variant")
        if self.headers.get("id") == self.headers.get("variant"):
            self.headers.pop("id", None)
        self.ids = [self.headers["id"]] if "id" in self else []
        if "id" not in self.named:
            others = set(self.headers.values())
            self.ids += [h for h in map(self.find, ALIASES["id"]) if h and h not in others]
        self.pair: list[str] = []
        self.assumed = False
        if form == _PLAIN:
            self._settle_alleles()
        self.reference = self.find("REF") if self.find("ALT") else ""
        sites = self.present("variant", "chromosome", "position")
        alleles = self.present("effect_allele", "other_allele", "inferred_allele")
        identity = [*self.ids, *sites, *alleles, *self.pair, self.reference]
        self.identity = list(dict.fromkeys(filter(None, identity)))
        self.is_scoring_file = bool(self.present(*WEIGHTS))

    def _settle_alleles(self) -> None:
        pairs = [list(map(self.find, pair)) for pair in _PAIRS]
        self.pair = next((pair for pair in pairs if all(pair)), [])
        if "effect_allele" not in self:
            other = self.headers.get("other_allele")
            known = [
                a for a, signs in _SIGNATURES.items() if any(all(map(self.find, s)) for s in signs)
            ]
            found = [name for name in (*known, "A1", "Allele1") if self.find(name)]
            if "other_allele" in self.named and other in self.pair:
                self.headers["effect_allele"] = self.pair[self.pair[0] == other]
            elif found:
                self.headers["effect_allele"] = self.find(found[0])
                self.assumed = found[0] not in known
        effect = self.headers.get("effect_allele")
        if "other_allele" in self.named or "other_allele" in self:
            self.pair = []
        elif effect in self.pair:
            self.headers["other_allele"], self.pair = self.pair[self.pair[0] == effect], []

    def present(self, *roles: str) -> list[str]:
        return [self.headers[role] for role in roles if role in self]

    def require_variants(self) -> None:
        if "variant" in self:
            return
        if self.pair and "effect_allele" not in self:
            raise InputError(
                f"{self.path} has no column for effect_allele. Look it up in the file's "
                "description, and give ",
                self.naming("effect_allele", self.pair[0]) + f" or likewise {self.pair[1]}.",
            )
        self.choose("effect_allele")
        if self.choose("id", "position") == "position" and "id" not in self:
            self.choose("chromosome")

    def fallbacks(self, *roles: str) -> list[str]:
        """The roles that can each supply a value, best first. One that the user named is alone."""
        first = self.choose(*roles)
        return [first] if first in self.named else [role for role in roles if role in self]

    def is_ratio(self, role: str) -> bool:
        return "ratio" in role or names_a_ratio(self.headers[role])


def _set_of(path: File, columns: Sequence[str], named: Mapping[str, str]) -> str:
    """The set of the columns named, or else the first that has an effect."""

    def has(form: str, roles: Iterable[str], headers: Iterable[str]) -> bool:
        known = {key(form.format(name)) for role in roles for name in ALIASES[role]}
        return not known.isdisjoint(map(key, headers))

    bound = [name for role, name in named.items() if role in _BOUND]
    forms = [form for form in _SETS if has(form, _BOUND, bound)]
    if len(forms) > 1:
        raise InputError(
            f"The columns {listing(bound)} of {path} are of different sets, whose effect alleles "
            "may differ. Name columns of one set, or one column alone: the others follow it."
        )
    for roles in ((*WEIGHTS, *EFFECTS), ("p", "log10_p")):
        forms += [form for form in _SETS if has(form, roles, columns)]
    return next(iter(forms), _PLAIN)


def _aliases(form: str) -> dict[str, list[str]]:
    aliases = {role: [*map(form.format, names)] for role, names in ALIASES.items()}
    for role in aliases.keys() - _BOUND:
        # TwoSampleMR's id.exposure is the study's.
        aliases[role] = [*ALIASES[role]] if role == "id" else [*aliases[role], *ALIASES[role]]
    return aliases


def names_a_ratio(text: str) -> bool:
    """True of `OR`, `aOR`, `hazard_ratio` and `OR_meta`; false of `log(OR)` and `ln_HR`."""
    words = set(re.findall(r"[a-z]+", text.lower()))
    form = r"(a|adj|adjusted)?(or|hr|rr|irr|(odds|hazard|risk)?ratio)(adj|meta)?"
    return any(re.fullmatch(form, word) for word in words) and not words & {"log", "ln", "beta"}
