"""The steps from a file's candidates to the variants scored, counting those left after each."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.genetics import matching
from nbiv.genetics.clumping import clump
from nbiv.genetics.exclusion import excluded
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.gwas.rows import UNDERFLOW
from nbiv.genetics.gwas.weights import Weights
from nbiv.genetics.result import step_table
from nbiv.genetics.streams import Advance
from nbiv.genetics.summing import mach_r2


class Sieve:
    """The variants still in the running, and the record of how the others left."""

    def __init__(self, source: Weights, genotypes: Genotypes) -> None:
        self.source, self.genotypes, self.table = source, genotypes, source.table
        self.notes = [*source.notes, *genotypes.notes]
        self.warnings = [*source.warnings, *genotypes.warnings]
        self.steps: dict[str, int] = {}
        for step, count in source.steps.items():
            self._record(step, count)

    def keep(self, step: str, kept: pd.Series | np.ndarray, hint: str = "") -> None:
        self.table = self.table[kept]
        self._record(step, self.table["row"].nunique(), hint)

    def _record(self, step: str, count: int, hint: str = "") -> None:
        self.steps[step] = count
        if not count:
            message = f"No variant is left after the step {step!r}. {hint}".strip()
            raise InputError(f"{message}\n{step_table(self.steps)}")

    def find(self, match: str | None, advance: Advance) -> None:
        sought = len(self.table)
        found = matching.find(self.table, self.genotypes, match, advance)
        self.table = found.pairs.sort_values("order", ignore_index=True)
        self.notes += found.notes
        self._record("In the genotypes", self.table["row"].nunique(), found.hint)
        self.keep("On an autosome", self.table["chromosome"] > 0)
        self.keep("Alleles match", matching.best(self.table))
        matched = self.steps["Alleles match"]
        if matched < sought / 2:
            self.warnings.append(
                f"Only {matched:,} of the {sought:,} variants sought are in the genotypes with the "
                f"same alleles. That is usual for an array without imputation. {found.hint}"
            )
        twice = self.table.duplicated("row", keep=False) | self.table.duplicated(
            "order", keep=False
        )
        hint = (
            "If a column tells several scores or traits apart, give "
            f"{self.source.layout.option}score=NAME and --choose."
        )
        self.keep("Not duplicated", ~(self.table["repeated"] | twice), hint)
        if (lost := matched - len(self.table)) > max(10, matched / 10):
            self.warnings.append(f"{lost:,} variants were dropped as duplicates. {hint}")

    def drop_significant(self, files: Iterable[Gwas], threshold: float) -> None:
        dropped = np.zeros(len(self.table), dtype=bool)
        for file in files:
            dropped |= self.table.index.isin(excluded(self.table, file, threshold))
            self.notes += file.notes
            self.warnings += file.warnings
        self.keep(f"P > {threshold:g} in the other GWAS", ~dropped)

    def drop_ambiguous(self, keep_ambiguous: bool) -> None:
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

    def drop_poorly_imputed(self, least: float, advance: Advance) -> None:
        info = self.table["info"].to_numpy(float, copy=True)
        unstated = np.isnan(info)
        info[unstated] = mach_r2(self.table[unstated], self.genotypes, advance)
        unknown = np.isnan(info)
        if unknown.all():
            raise InputError(
                "--min-info needs dosages, or R2, DR2 or INFO in the INFO column, and these "
                "genotypes have whole calls only."
            )
        self.notes.append(
            f"Imputation quality is the file's for {(~unstated).sum():,} variants and MaCH r2 for "
            f"{(unstated & ~unknown).sum():,}; {unknown.sum():,} with whole calls were kept."
        )
        self.table = self.table.assign(info=info)
        self.keep(f"Imputation quality >= {least:g}", unknown | (info >= least))

    def clump(self, r2: float, kb: float, threshold: float, advance: Advance) -> None:
        zeros = self.table[self.table["p"] < UNDERFLOW]
        if rounded := (zeros["log10_p"] < -np.log10(threshold)).sum():
            self.warnings.append(
                f"{rounded:,} variants have a P of 0, but effects and standard errors that are not "
                "significant. The file's P values may have been rounded."
            )
        if tied := zeros[np.isinf(zeros["log10_p"])].duplicated("chromosome", keep=False).sum():
            self.warnings.append(
                f"{tied:,} variants have a P of 0 and no standard error, so the first in the "
                f"genotypes leads their clump. {self.source.layout.option}se=NAME orders them."
            )
        indexes = clump(self.table, self.genotypes, r2, kb, advance)
        self.keep(f"Clumped at r2 {r2:g}, {kb:,g} kb", indexes)
