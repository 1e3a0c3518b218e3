"""A cohort's genotypes, in one file or one a chromosome."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.advice import Option
from nbiv.arrays import Flags
from nbiv.errors import InputError, unknown
from nbiv.files.cells import listing
from nbiv.genetics.genotypes.bgen import Bgen
from nbiv.genetics.genotypes.multiallelic import one_allele_a_row, read_joined, third_alleles
from nbiv.genetics.genotypes.plink import SUFFIXES, Plink
from nbiv.genetics.genotypes.source import QUALITY_FIELDS, Copies, Source, Wanted
from nbiv.genetics.genotypes.vcf import Vcf
from nbiv.genetics.headers import File
from nbiv.genetics.identifiers import chromosomes
from nbiv.genetics.people import has_withdrawn, on_list, places_in, read_removal_list

Progress = Callable[[str, int, int], None]  # takes a step's name, the work done and the total
AUTOSOMES = range(1, 23)
_FEWEST_FOUNDERS = 50  # plink2 estimates neither LD nor frequencies from fewer
_ENDINGS = SUFFIXES | {"bgen": (".bgen",), "vcf": (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")}


class Genotypes:
    """`samples` are the people kept, and `founders` flags those with no parent among them."""

    def __init__(
        self,
        path: File,
        format: str | None,
        sample: File | None,
        remove: File | None,
        progress: Progress,
    ) -> None:
        self.progress = progress
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._sources = self._open(str(Path(path).expanduser()), format, sample)
        people = self._sources[0].people
        if people.empty:
            raise InputError(f"{self._sources[0].path} has no genotypes: it lists no samples.")
        if (withdrawn := has_withdrawn(people["IID"])).any():
            self.notes.append(f"People left out as withdrawn (a negative ID): {withdrawn.sum():,}.")
        people = people[~withdrawn]
        if (twice := people.duplicated(["FID", "IID"])).any():
            repeated = listing(people["IID"][twice].unique())
            raise InputError(f"The cohort of {self._sources[0].path} repeats IDs: {repeated}.")
        if remove is not None:
            removed = on_list(people, listed := read_removal_list(remove))
            people, count = people[~removed], f"{removed.sum():,} of its {len(listed):,}"
            self.notes.append(f"People left out by the removal list: {count}.")
            if not removed.any():
                self.warnings.append(f"No one on the removal list {remove} is in the genotypes.")
        self._rows = [self._rows_of(people, source) for source in self._sources]
        self.samples = people[["FID", "IID"]].fillna("0").reset_index(drop=True)
        self.founders = self._founders(people)

    def _open(self, name: str, format: str | None, sample: File | None) -> list[Source]:
        bare = name.removesuffix(".zst")
        format = format or next((f for f, ends in _ENDINGS.items() if bare.endswith(ends)), "bfile")
        if format not in _ENDINGS:
            raise unknown("genotype format", format, _ENDINGS)
        if sample is not None and format != "bgen":
            raise InputError(Option("sample"), " goes only with a BGEN file.")
        if format in SUFFIXES:
            is_file = bare.endswith(SUFFIXES["bfile"] + SUFFIXES["pfile"])
            name = (bare.rpartition(".")[0] if is_file else name) + SUFFIXES[format][0]

        labels = ["#"]
        if "#" in name and not Path(name).is_file():
            spellings = [(n, label) for n in AUTOSOMES for label in (f"{n:02}", str(n))]
            found = {n: label for n, label in spellings if Path(name.replace("#", label)).is_file()}
            if not (labels := list(found.values())):
                raise InputError(f"Cannot find {name}, with any of 1 to 22 for the #.")
            if absent := [str(number) for number in AUTOSOMES if number not in found]:
                self.warnings.append(f"There is no {name} for chromosomes {', '.join(absent)}.")

        def source(label: str) -> Source:
            path = Path(name.replace("#", label))
            if format in SUFFIXES:
                return Plink(path)
            if not path.is_file():
                raise InputError(f"Cannot find {path}.")
            if format == "vcf":
                return Vcf(path)
            people = None if sample is None else Path(str(sample).replace("#", label)).expanduser()
            return Bgen(path, people)

        return [source(label) for label in labels]

    def _founders(self, kept: pd.DataFrame) -> Flags:
        people = kept.fillna({"FID": "0"})
        present = pd.MultiIndex.from_frame(people[["FID", "IID"]])
        father, mother = (pd.MultiIndex.from_frame(people[["FID", c]]) for c in ("PAT", "MAT"))
        founders = ~father.isin(present) & ~mother.isin(present)
        count = (
            "LD and allele frequencies come from founders, who have no parent in the cohort, and "
            f"only {founders.sum()} of the {len(kept):,} people kept are founders."
        )
        if founders.sum() < 2:
            raise InputError(count)
        if founders.sum() < min(_FEWEST_FOUNDERS, len(kept)):
            self.warnings.append(f"{count} So clumping may drop variants that are not in LD.")
        return founders

    def _rows_of(self, kept: pd.DataFrame, source: Source) -> np.ndarray | None:
        """Where the people kept are in this file. None if they are all of it, in order."""
        first = self._sources[0]
        if source.people.equals(first.people):
            if source.own_ids != first.own_ids and set(source.own_ids) == set(first.own_ids):
                raise InputError(
                    f"{source.path} and {first.path} hold their people in different orders, so "
                    "one list of new IDs cannot serve both. Give each its own .sample file."
                )
            return None if len(kept) == len(first.people) else kept.index.to_numpy()
        rows = places_in(source.people, kept)
        if len(source.people) != len(first.people) or rows.isna().any():
            raise InputError(f"{source.path} and {first.path} do not hold the same people.")
        return rows.to_numpy(np.intp)

    def find(self, wanted: Wanted) -> pd.DataFrame:
        """The wanted variants, and perhaps others, in the files' order.

        A site has a row for each alternative allele, `allele_1`. `allele_2` is its reference.
        The rows that share a position are kept as `crowded`.
        """
        step, parts, files = "Finding the variants", [], len(self._sources)
        for number, source in enumerate(self._sources):

            def within(done: int, total: int, before: int = number) -> None:
                self.progress(step, 100 * before + 100 * done // max(total, 1), 100 * files)

            table = pa.concat_tables(wanted.among(source.listing(within)))
            table = table.drop_columns("info").append_column("info", _quality(table["info"]))
            parts.append(table.to_pandas().assign(file=number))
        variants = one_allele_a_row(pd.concat(parts, ignore_index=True))
        variants = variants.assign(
            chromosome=chromosomes(variants["contig"]),
            allele_1=variants["allele_1"].str.upper(),
            allele_2=variants["ref"].str.upper(),
            info=pd.to_numeric(variants["info"], errors="coerce"),
            order=np.arange(len(variants)),
        )
        shared = variants.duplicated(["file", "contig", "position"], keep=False)
        self.crowded = variants[shared & (variants["position"] > 0)]
        return variants

    def blocks(self, variants: pd.DataFrame, step: str) -> Iterator[tuple[slice, Copies]]:
        """The kept people's copies of `allele_1`, each block with its place in `variants`.

        These are rows of what `find` returned, sorted by `order`. Where one is `swapped`, its
        effect allele is `allele_2`, and every other allele of the site counts as `allele_1`.
        """
        done = 0
        for number, group in variants.groupby("file"):
            rows, source = self._rows[number], self._sources[number]
            thirds = third_alleles(group, self.crowded)
            for block in read_joined(source, group, thirds) if len(thirds) else source.read(group):
                yield slice(done, done + len(block)), block if rows is None else block.take(rows, 1)
                done += len(block)
                self.progress(step, done, len(variants))


def _quality(info: pa.ChunkedArray) -> pa.ChunkedArray:
    """The text of the first of QUALITY_FIELDS to hold a number, in whatever order INFO has them."""
    patterns = (rf"(?:^|;){name}=(?P<value>[^;]*\d[^;]*)" for name in QUALITY_FIELDS)
    return pc.coalesce(*(pc.struct_field(pc.extract_regex(info, p), "value") for p in patterns))
