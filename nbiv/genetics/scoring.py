"""From a weights file and genotypes to a polygenic score, counting variants at each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.data.cells import listing
from nbiv.errors import InputError, unknown
from nbiv.genetics.clumping import clump
from nbiv.genetics.genotypes import MISSING, Genotypes
from nbiv.genetics.headers import File
from nbiv.genetics.matching import orient
from nbiv.genetics.weights import Weights, read_weights, significant_ids


@dataclass(frozen=True)
class PolygenicScore:
    """What `polygenic_score` returns.

    Attributes
    ----------
    scores
        One row a person: `FID`, `IID`, `prs` (mean 0, SD 1), `prs_sum` (the weighted sum of effect
        alleles) and `prs_call_rate` (the share of scored variants with a call).
    variants
        One row a scored variant, with its alleles spelled as in the .bim.
    steps
        The number of variants left after each step.
    notes
        How the files were read and matched.
    warnings
        Signs that the score is not the one intended.
    """

    scores: pd.DataFrame
    variants: pd.DataFrame
    steps: dict[str, int]
    notes: list[str]
    warnings: list[str]

    def summary(self) -> str:
        title = f"Polygenic score of {len(self.scores):,} people"
        return "\n".join([title, "", _step_table(self.steps), "", *self.notes])

    def to_dict(self) -> dict[str, Any]:
        counts = {"n": len(self.scores), "steps": dict(self.steps)}
        return counts | {"notes": list(self.notes), "warnings": list(self.warnings)}


def polygenic_score(
    bfile: File,
    weights: File,
    *,
    p: float = 1e-8,
    r2: float = 0.01,
    kb: float = 10_000,
    exclude: Sequence[File] = (),
    exclude_p: float = 5e-8,
    remove: File | None = None,
    match: str | None = None,
    keep_ambiguous: bool = False,
    columns: Mapping[str, str] | None = None,
    exclude_columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> PolygenicScore:
    """Build a polygenic score by thresholding and clumping, or apply a PGS Catalog scoring file.

    Parameters
    ----------
    bfile
        PLINK's .bed, .bim and .fam, by their common prefix or by any one of them.
    weights
        GWAS summary statistics, or a scoring file (one with `effect_weight`), to which `p`, `r2`
        and `kb` do not apply.
    p
        Keep variants whose P is at most this.
    r2, kb
        Clump variants less than `kb` kilobases apart whose r² is above `r2`.
    exclude
        Summary statistics of other traits. Variants whose P is at most `exclude_p` in any of them
        are dropped before clumping. They are matched by ID only.
    remove
        A list of people to leave out of everything, as for PLINK's `--remove`.
    match
        "id" or "position". By default, IDs if `weights` has them.
    keep_ambiguous
        Keep A/T and C/G variants, taking both files to be on one strand.
    columns, exclude_columns
        Headers by role, such as `{"p": "P_META"}`, where the usual names do not find them in
        `weights` or in the `exclude` files.
    encoding
        That of `weights` and the `exclude` files, where it is unclear.
    """
    for name, value in {"p": p, "r2": r2, "exclude_p": exclude_p}.items():
        if not 0 < value <= 1:
            raise InputError(f"{name} must be above 0 and at most 1, not {value}.")
    if not kb >= 0:
        raise InputError(f"kb must be 0 or more, not {kb}.")
    if match not in (None, "id", "position"):
        raise unknown("way to match", match, ("id", "position"))
    genotypes = Genotypes(bfile, remove)
    source = read_weights(weights, columns, match, encoding)

    sieve = _Sieve(source)
    if genotypes.removed:
        sieve.notes.append(f"People left out by the removal list: {genotypes.removed:,}.")
    elif remove is not None:
        sieve.warnings.append(f"No one on the removal list {remove} is in the genotypes.")
    if not source.chosen:
        sieve.keep(f"P <= {p:g}", sieve.table["p"] <= p)
    sieve.find_in(genotypes)
    if exclude:
        files = [exclude] if isinstance(exclude, str | PathLike) else exclude
        sieve.drop_significant(files, exclude_p, exclude_columns, encoding)
    sieve.align(keep_ambiguous)
    if not source.chosen:
        sieve.keep(f"Clumped at r2 {r2:g}, {kb:,g} kb", clump(sieve.table, genotypes, r2, kb))
    return _score(sieve, genotypes)


class _Sieve:
    """The variants still in the running, and the record of how the others left."""

    def __init__(self, source: Weights) -> None:
        self.source = source
        # Judged on the whole file: a repeat is suspect even if only one copy is significant.
        self.table = source.table.assign(repeated=source.table.duplicated(source.keys, keep=False))
        self.steps = {"In the file": len(self.table)}
        self.notes = list(source.notes)
        self.warnings: list[str] = []
        needed = [*source.keys, "effect_allele", "weight", *([] if source.chosen else ["p"])]
        self.keep("Complete", self.table[needed].notna().all(axis=1))

    def keep(self, step: str, kept: pd.Series | np.ndarray, hint: str = "") -> None:
        self.table = self.table[kept]
        self.steps[step] = len(self.table)
        if self.table.empty:
            message = f"No variant is left after the step {step!r}. {hint}".strip()
            raise InputError(f"{message}\n{_step_table(self.steps)}")

    def find_in(self, genotypes: Genotypes) -> None:
        keys, bim, wanted = self.source.keys, genotypes.variants, self.table
        bim = bim.assign(repeated_in_bim=bim.duplicated(keys, keep=False)).drop_duplicates(keys)
        self.table = wanted.astype(bim.dtypes[keys].to_dict()).merge(
            bim, how="left", on=keys, suffixes=("_in_file", "")
        )
        self.table["id_in_file"] = wanted["id"].to_numpy()
        if keys == ["id"]:
            hint = (
                f"The file has IDs like {listing(wanted['id'].head(2))} and the .bim like "
                f"{listing(bim['id'].head(2))}. If both are on one genome build, try "
                "--match position."
            )
        else:
            hint = "Positions match only if the file and the .bim are on one genome build."
            self.notes.append(f"Variants were matched by position. {hint}")
        self.keep("In the genotypes", self.table["column"].notna(), hint)
        self.table = self.table.astype(
            {"column": np.intp, "chromosome": int, "position": np.int64, "repeated_in_bim": bool}
        )
        self.keep("On an autosome", self.table["chromosome"] > 0)
        self.keep("Not duplicated", ~(self.table["repeated"] | self.table["repeated_in_bim"]))

    def drop_significant(
        self,
        files: Sequence[File],
        threshold: float,
        columns: Mapping[str, str] | None,
        encoding: str | None,
    ) -> None:
        dropped = np.zeros(len(self.table), dtype=bool)
        for file in files:
            ids = significant_ids(file, threshold, columns, encoding)
            hits = (self.table["id"].isin(ids) | self.table["id_in_file"].isin(ids)).to_numpy()
            dropped |= hits
            self.notes.append(
                f"{file}: {len(ids):,} significant variants, {hits.sum():,} of them candidates."
            )
            if ids and not hits.any() and ids.isdisjoint(self.source.table["id"]):
                self.warnings.append(
                    f"{file} excluded nothing. Check that its IDs ({listing(sorted(ids)[:2])}) "
                    f"are of the same kind as the candidates' ({listing(self.table['id'][:2])})."
                )
        self.keep(f"P > {threshold:g} in the other GWAS", ~dropped)

    def align(self, keep_ambiguous: bool) -> None:
        self.table = orient(self.table)
        self.keep("Alleles match", self.table["matched"])
        clear = ~self.table["ambiguous"]
        one_strand = (
            self.source.chosen
            and self.table["other_allele"][clear].notna().any()
            and not self.table["flipped"].any()
        )
        if not (keep_ambiguous or one_strand):
            self.keep("Not A/T or C/G", clear, "--keep-ambiguous takes them as written.")
        elif self.table["flipped"].any():
            self.warnings.append(
                f"{self.table['flipped'].sum():,} variants are on the other strand, so some of "
                "the A/T and C/G variants that were kept may count the wrong allele."
            )
        elif not clear.all():
            self.notes.append(
                f"{(~clear).sum():,} A/T and C/G variants were taken as written; no other variant "
                "is on the other strand."
            )


def _score(sieve: _Sieve, genotypes: Genotypes) -> PolygenicScore:
    table = sieve.table = sieve.table.sort_values("column")
    total, calls, frequency = _weighted_sum(table, genotypes)
    sieve.table = table.assign(
        effect_allele=table["allele_2"].where(table["swapped"], table["allele_1"]),
        other_allele=table["allele_1"].where(table["swapped"], table["allele_2"]),
        frequency=frequency,
    )
    sieve.keep("Scored", ~np.isnan(frequency), "None has a genotype call.")
    table = sieve.table
    if np.ptp(total) == 0:
        raise InputError("Everyone has the same score, so it cannot be standardized.")

    call_rate = calls / len(table)
    sieve.notes.append(
        f"Of the variants scored, {table['swapped'].sum():,} count the .bim's second allele and "
        f"{table['flipped'].sum():,} were on the other strand. {1 - call_rate.mean():.2%} of calls "
        "were missing and took the variant's mean."
    )
    if poor := np.count_nonzero(call_rate < 0.9):
        sieve.warnings.append(
            f"For {poor:,} of the people over 10% of the calls are missing, which pulls their "
            "scores to the mean."
        )
    if sieve.source.chosen and len(table) < 0.75 * sieve.steps["In the file"]:
        sieve.warnings.append(
            f"Only {len(table):,} of the scoring file's {sieve.steps['In the file']:,} variants "
            "were scored, so this is not the published score."
        )
    scores = genotypes.samples.assign(
        prs=(total - total.mean()) / total.std(ddof=1), prs_sum=total, prs_call_rate=call_rate
    )
    shown = ["id", "effect_allele", "other_allele", "weight", "p", "chromosome", "position"]
    variants = table[[*shown, "frequency", "flipped"]].reset_index(drop=True)
    return PolygenicScore(scores, variants, sieve.steps, sieve.notes, sieve.warnings)


def _weighted_sum(table: pd.DataFrame, genotypes: Genotypes) -> tuple[Floats, Floats, Floats]:
    """Each person's score and number of calls, and each effect allele's frequency.

    As in `plink2 --score`, a missing call takes the founders' mean. A variant that no founder
    has a call for adds nothing, and its frequency is NaN.
    """
    weight, swapped = table["weight"].to_numpy(), table["swapped"].to_numpy()
    total, counts = np.zeros((2, len(genotypes.samples)))
    frequency = np.empty(len(table))
    for rows, calls in genotypes.blocks(table["column"].to_numpy()):
        called = calls != MISSING
        copies = np.where(swapped[rows], 2 - calls, calls) * called
        seen = called[genotypes.founders].sum(axis=0)
        mean = copies[genotypes.founders].sum(axis=0) / np.maximum(seen, 1)
        total += np.where(called, copies, mean) @ (weight[rows] * (seen > 0))
        counts += called[:, seen > 0].sum(axis=1)
        frequency[rows] = np.where(seen > 0, mean / 2, np.nan)
    return total, counts, frequency


def _step_table(steps: Mapping[str, int]) -> str:
    width = max(map(len, steps))
    rows = [f"{step:<{width}}  {count:>10,}" for step, count in steps.items()]
    return "\n".join([f"{'Step':<{width}}  {'Variants':>10}", *rows])
