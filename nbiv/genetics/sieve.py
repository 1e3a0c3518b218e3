"""The steps from a file's candidates to the variants scored, counting those left after each."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics import matching
from nbiv.genetics.clumping import clump
from nbiv.genetics.exclusion import excluded
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.gwas.rows import UNDERFLOW
from nbiv.genetics.result import step_table

_KEEP = Words(Option("keep_ambiguous", True))


class Sieve:
    """The variants still in the running, and the record of how the others left.

    `dropped` has a table for each step, with the `reason` of each row of the file that it lost.
    """

    def __init__(
        self, candidates: pd.DataFrame, file: Gwas, genotypes: Genotypes, keep_ambiguous: bool
    ) -> None:
        self.table, self.layout, self.genotypes = candidates, file.layout, genotypes
        self.candidates, self.keep_ambiguous = candidates, keep_ambiguous
        self.clumped_at: tuple[float, ...] = ()  # the threshold, r² and kb
        self.notes = [*file.notes, *genotypes.notes]
        self.warnings = [*file.warnings, *genotypes.warnings]
        self.steps: dict[str, int] = {}
        self.dropped: list[pd.DataFrame] = []
        for step, count in file.steps.items():
            self._record(step, count)

    def keep(
        self, step: str, kept: pd.Series | np.ndarray, reason: str | pd.Series, hint: str = ""
    ) -> None:
        if not kept.all():
            lost, self.table = self.table.assign(reason=reason)[~kept], self.table[kept]
            self.dropped.append(lost[~lost["row"].isin(self.table["row"])].drop_duplicates("row"))
        self._record(step, self.table["row"].nunique(), hint)

    def _record(self, step: str, count: int, hint: str = "") -> None:
        self.steps[step] = count
        if not count:
            message = f"No variant is left after the step {step!r}. "
            raise InputError(message, hint, f"\n{step_table(self.steps)}")

    def find(self, match: str | None) -> None:
        sought = len(self.table)
        if match == "position" and self.table["position"].isna().all():
            self.layout.choose("chromosome")
            self.layout.choose("position")
        pairs, hint = matching.find(self.table, self.genotypes, match, self.notes)
        self.table = pairs.sort_values("order", ignore_index=True)
        self._other_strand = self.table["row"][self.table["flipped"]].nunique()
        self._record("In the genotypes", self.table["row"].nunique(), hint)
        self.keep("On an autosome", self.table["chromosome"] > 0, "not on an autosome")
        if (excluded := self.table["position"] < 0).any():  # PLINK's mark, which it honours too
            self.keep("Position not negative", ~excluded, "excluded by a negative position")
        self.keep("Alleles match", matching.best(self.table, self.genotypes), "other alleles")
        if (matched := self.steps["Alleles match"]) < sought / 2:
            self.warnings.append(
                f"Only {matched:,} of the {sought:,} variants sought are in the genotypes with the "
                "same alleles. That is usual for an array without imputation. " + hint
            )
        self._drop_mirrored()
        self._drop_duplicates()

    def _drop_mirrored(self) -> None:
        mirrored, unsure = (self.table["placed"] & self.table[c] for c in ("mirrored", "unsure"))
        if (lost := mirrored | (unsure & (not self.keep_ambiguous))).any():
            reasons = {True: "insertion against deletion", False: "insertion or deletion unclear"}
            hint = _KEEP + " keeps the indels of a file that does not show which is REF."
            self.keep("Insertion told from deletion", ~lost, mirrored.map(reasons), hint)
            if (lost & unsure).any():
                self.notes.append(hint)

    def _drop_duplicates(self) -> None:
        table, before = self.table, self.table["row"].nunique()
        twice = table.duplicated("row", keep=False) | table.duplicated("order", keep=False)
        hint = "If a column tells several scores or traits apart, give "
        hint += Words(self.layout.naming("score", "NAME"), " and ", Option("choose"), ".")
        self.keep("Not duplicated", ~(table["repeated"] | twice), "duplicated", hint)
        if (lost := before - len(self.table)) > max(10, before / 10):
            self.warnings.append(f"{lost:,} variants were dropped as duplicates. " + hint)

    def drop_significant(self, files: Iterable[Gwas], threshold: float) -> None:
        reason = pd.Series(None, self.table.index, object)
        for file in files:
            found = self.table.index.isin(excluded(self.table, file, threshold))
            reason[found & reason.isna()] = f"significant in {Path(file.layout.path).name}"
            self.notes += file.notes
            self.warnings += file.warnings
        self.keep(f"P > {threshold:g} in the other GWAS", reason.isna(), reason)

    def drop_ambiguous(self) -> None:
        clear = ~self.table["ambiguous"]
        paired = self.table["other_allele"][clear].notna().any()
        one_strand = self.layout.is_scoring_file and paired and not self._other_strand
        if not (self.keep_ambiguous or one_strand):
            hint = _KEEP + " takes them as written."
            self.keep("Not A/T or C/G", clear, "strand unclear", hint)
        elif self._other_strand:
            self.warnings.append(
                f"{self._other_strand:,} variants are on the other strand, so some of "
                "the A/T and C/G variants that were kept may count the wrong allele."
            )
        elif not clear.all():
            self.notes.append(f"A/T and C/G variants taken as written: {(~clear).sum():,}.")

    def drop_poorly_imputed(self, least: float) -> None:
        info = self.table["info"].to_numpy(float, copy=True)
        unstated = np.isnan(info)
        info[unstated] = _mach_r2(self.table[unstated], self.genotypes)
        unknown = np.isnan(info)
        if unknown.all():
            raise InputError(Option("min_info"), " needs dosages, and there are whole calls only.")
        self.notes.append(
            f"Imputation quality is the file's for {(~unstated).sum():,} variants and MaCH r2 for "
            f"{(unstated & ~unknown).sum():,}; {unknown.sum():,} with whole calls were kept."
        )
        self.table = self.table.assign(info=info)
        self.keep(f"Imputation quality >= {least:g}", unknown | (info >= least), "poorly imputed")

    def clump(self, r2: float, kb: float, threshold: float) -> None:
        zeros = self.table[self.table["p"] < UNDERFLOW]
        rounded = zeros["id_in_file"][zeros["log10_p"] < -np.log10(threshold)]
        if tied := zeros[np.isinf(zeros["log10_p"])].duplicated("chromosome", keep=False).sum():
            finding = f"{tied:,} variants tie, having a P of 0 and no standard error. "
            self.warnings.append(finding + self.layout.naming("se", "NAME") + " orders them.")
        self.clumped_at = threshold, r2, kb
        indexes = clump(self.table, self.genotypes, r2, kb)
        self.keep(f"Clumped at r2 {r2:g}, {kb:,g} kb", indexes, "in LD with a stronger variant")
        finding = (
            f"{len(rounded):,} variants have a P of 0, but effects and standard errors that are "
            f"not significant: {listing(rounded)}. The file's P values may have been rounded."
        )
        if rounded.index.isin(self.table.index).any():
            advice = " Give it P values with more digits, or take them as written with "
            raise InputError(finding, advice, self.layout.naming("se", ""), ".")
        if len(rounded):
            self.warnings.append(f"{finding} None of these was scored.")


def _mach_r2(variants: pd.DataFrame, genotypes: Genotypes) -> Floats:
    """The variance of the founders' dosages over 2p(1 − p), as plink2's `--mach-r2-filter` has it.

    It is NaN for a variant of whole calls, which say nothing of how they were imputed.
    """
    r2 = np.full(len(variants), np.nan)
    for rows, block in genotypes.blocks(variants, "Measuring imputation quality"):
        dosages = block.compress(genotypes.founders, axis=1).astype(np.float64)
        called = dosages >= 0
        count = np.maximum(called.sum(axis=1), 1)
        mean, square = ((dosages**power * called).sum(axis=1) / count for power in (1, 2))
        imputed = (np.abs(dosages - np.rint(dosages)) > 1e-6).any(axis=1)
        np.divide(square - mean**2, mean * (1 - mean / 2), out=r2[rows], where=imputed)
    return r2
