"""A cohort's genotypes, in one file or one a chromosome."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.data.cells import listing
from nbiv.errors import InputError, unknown
from nbiv.genetics.genotypes.bgen import Bgen
from nbiv.genetics.genotypes.plink import SUFFIXES, Plink
from nbiv.genetics.genotypes.source import LISTING, Copies, Source, Wanted
from nbiv.genetics.genotypes.vcf import Vcf
from nbiv.genetics.headers import File
from nbiv.genetics.identifiers import chromosomes
from nbiv.genetics.people import on_list, read_removal_list
from nbiv.genetics.streams import Advance

AUTOSOMES = range(1, 23)
_ENDINGS = SUFFIXES | {"bgen": (".bgen",), "vcf": (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")}


class Genotypes:
    """`samples` are the people not removed, and `founders` flags those without listed parents."""

    def __init__(
        self, path: File, format: str | None, sample: File | None, remove: File | None
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._sources = self._open(str(Path(path).expanduser()), format, sample)
        people = self._sources[0].people
        if (twice := people.duplicated(["FID", "IID"])).any():
            repeated = listing(people["IID"][twice].unique())
            raise InputError(f"The cohort of {self._sources[0].path} repeats IDs: {repeated}.")
        kept = people if remove is None else people[~self._removed(people, remove)]
        self._rows = [self._rows_of(kept, source) for source in self._sources]
        self.samples = kept[["FID", "IID"]].fillna("0").reset_index(drop=True)
        self.founders = kept["founder"].to_numpy()
        if self.founders.sum() < 2:
            raise InputError(
                "LD and allele frequencies come from founders, whose parents are given as 0, and "
                f"only {self.founders.sum()} of the {len(kept):,} people kept are founders."
            )

    def _open(self, name: str, format: str | None, sample: File | None) -> list[Source]:
        bare = name.removesuffix(".zst")
        format = format or next((f for f, ends in _ENDINGS.items() if bare.endswith(ends)), "bfile")
        if format not in _ENDINGS:
            raise unknown("genotype format", format, _ENDINGS)
        if sample is not None and format != "bgen":
            raise InputError("--sample lists the people of a BGEN file, so it goes with --bgen.")
        if format in SUFFIXES:
            is_file = bare.endswith(SUFFIXES["bfile"] + SUFFIXES["pfile"])
            name = (bare.rpartition(".")[0] if is_file else name) + SUFFIXES[format][0]

        labels = {0: "#"}
        if "#" in name and not Path(name).is_file():
            spellings = [
                (number, f"{number:{form}}") for number in AUTOSOMES for form in ("02", "")
            ]
            labels = {
                n: label for n, label in spellings if Path(name.replace("#", label)).is_file()
            }
            if not labels:
                raise InputError(f"Cannot find {name}, with any of 1 to 22 for the #.")
            if absent := [str(number) for number in AUTOSOMES if number not in labels]:
                self.warnings.append(f"There is no {name} for chromosomes {', '.join(absent)}.")

        def source(label: str) -> Source:
            path = Path(name.replace("#", label))
            if format in SUFFIXES:
                return Plink(path)
            if not path.is_file():
                raise InputError(f"Cannot find {path}.")
            people = None if sample is None else Path(str(sample).replace("#", label)).expanduser()
            return Vcf(path) if format == "vcf" else Bgen(path, people)

        return [source(label) for label in labels.values()]

    def _removed(self, people: pd.DataFrame, remove: File) -> pd.Series:
        listed = read_removal_list(remove)
        removed = on_list(
            people, listed if people["FID"].notna().any() else listed.assign(FID=None)
        )
        if removed.any():
            self.notes.append(f"People left out by the removal list: {removed.sum():,}.")
        else:
            self.warnings.append(f"No one on the removal list {remove} is in the genotypes.")
        return removed

    def _rows_of(self, kept: pd.DataFrame, source: Source) -> np.ndarray | None:
        """Where the people kept are in this file. None if they are all of it, in order."""
        first = self._sources[0]
        if source.people.equals(first.people):
            return None if len(kept) == len(first.people) else kept.index.to_numpy()
        theirs = source.people[["FID", "IID"]].fillna("0").reset_index(names="row")
        rows = kept[["FID", "IID"]].fillna("0").merge(theirs, how="left")["row"]
        if len(theirs) != len(first.people) or len(rows) != len(kept) or rows.isna().any():
            raise InputError(f"{source.path} and {first.path} do not hold the same people.")
        return rows.to_numpy(np.intp)

    def find(self, wanted: Wanted, advance: Advance) -> pd.DataFrame:
        """The wanted variants, and perhaps others, in the files' order.

        A site has a row for each alternative allele, `allele_1`. `allele_2` is its reference.
        """
        parts, files = [], len(self._sources)
        for number, source in enumerate(self._sources):

            def within(done: int, total: int, before: int = number) -> None:
                advance(100 * before + 100 * done // max(total, 1), 100 * files)

            tables = [LISTING.empty_table(), *source.find(wanted, within)]
            parts.append(pa.concat_tables(tables).to_pandas().assign(file=number))
        variants = _one_allele_a_row(pd.concat(parts, ignore_index=True))
        return variants.assign(
            chromosome=chromosomes(variants["contig"]),
            allele_1=variants["allele_1"].str.upper(),
            allele_2=variants["ref"].str.upper(),
            info=pd.to_numeric(variants["info"], errors="coerce"),
            order=np.arange(len(variants)),
        )

    def blocks(self, variants: pd.DataFrame, advance: Advance) -> Iterator[tuple[slice, Copies]]:
        """The kept people's copies of `allele_1`, each block with its place in `variants`.

        These are rows of what `find` returned, sorted by `order`.
        """
        done = 0
        for number, group in variants.groupby("file"):
            rows = self._rows[number]
            for block in self._sources[number].read(group):
                yield slice(done, done + len(block)), block if rows is None else block.take(rows, 1)
                done += len(block)
                advance(done, len(variants))


def _one_allele_a_row(sites: pd.DataFrame) -> pd.DataFrame:
    several = sites["alt"].str.contains(",", regex=False).astype(bool)
    sites = sites.assign(allele=1, allele_1=sites["alt"])
    if not several.any():
        return sites
    split = sites[several].assign(allele_1=sites["alt"][several].str.split(",")).explode("allele_1")
    split["allele"] = 1 + split.groupby(level=0).cumcount()
    qualities = (str(text).split(",") for text in split["info"])
    split["info"] = [q[min(k, len(q)) - 1] for q, k in zip(qualities, split["allele"], strict=True)]
    return pd.concat([sites[~several], split]).sort_index(kind="stable").reset_index(drop=True)
