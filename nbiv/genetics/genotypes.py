"""A PLINK 1 fileset (.bed, .bim, .fam), read a block of variants at a time."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nbiv.arrays import Ints
from nbiv.data.cells import listing
from nbiv.errors import InputError
from nbiv.genetics.headers import File
from nbiv.genetics.matching import chromosomes
from nbiv.genetics.people import on_list, read_removal_list

Calls = NDArray[np.int8]
MISSING = -127  # bed-reader's code for no call
BLOCK_CALLS = 2**23  # held at once, whatever the size of the fileset
_MAGIC = b"\x6c\x1b\x01"


class Genotypes:
    """`samples` are the people not removed; `variants` has each variant's `column` in the .bed."""

    def __init__(self, bfile: File, remove: File | None = None) -> None:
        bed_reader = import_bed_reader()
        bed, bim, fam = _paths(bfile)
        people = _read_six_columns(fam, "FID IID father mother sex phenotype")
        if (twice := people.duplicated(["FID", "IID"])).any():
            raise InputError(f"{fam} repeats IDs: {listing(people['IID'][twice].unique())}.")
        self.variants = _read_bim(bim)
        _check_bed(bed, len(people), len(self.variants))
        self._bed = bed_reader.open_bed(bed, len(people), len(self.variants), num_threads=1)

        kept = people if remove is None else people[~on_list(people, read_removal_list(remove))]
        self.removed = len(people) - len(kept)
        self.samples = kept[["FID", "IID"]].reset_index(drop=True)
        self.founders = ((kept["father"] == "0") & (kept["mother"] == "0")).to_numpy()
        self._rows = kept.index.to_numpy()
        if self.founders.sum() < 2:
            raise InputError(
                f"LD and allele frequencies come from founders, whose parents are 0 in {fam}, and "
                f"only {self.founders.sum()} of the {len(kept):,} people kept are founders."
            )

    def read(self, columns: Ints, founders_only: bool = False) -> Calls:
        """The (people, variants) copies of the .bim's first allele, or MISSING."""
        rows = self._rows[self.founders] if founders_only else self._rows
        return self._bed.read(index=(rows, columns), dtype="int8")

    def blocks(self, columns: Ints, founders_only: bool = False) -> Iterator[tuple[slice, Calls]]:
        """`read` in pieces, each with its place in `columns`."""
        width = max(1, BLOCK_CALLS // len(self._rows))
        for start in range(0, len(columns), width):
            place = slice(start, start + width)
            yield place, self.read(columns[place], founders_only)


def import_bed_reader() -> Any:
    try:
        import bed_reader
    except ImportError:
        raise InputError(
            "Genotype files need the genetics extra. In nbiv's checkout, run: "
            'pip install ".[genetics]"'
        ) from None
    return bed_reader


def _paths(bfile: File) -> list[Path]:
    suffixes = (".bed", ".bim", ".fam")
    prefix = str(Path(bfile).expanduser())
    if prefix.endswith((*suffixes, ".pgen")):
        prefix = prefix.rpartition(".")[0]
    paths = [Path(prefix + suffix) for suffix in suffixes]
    if absent := [str(path) for path in paths if not path.is_file()]:
        hint = ""
        if Path(f"{prefix}.pgen").is_file():
            hint = f" Convert the .pgen: plink2 --pfile {prefix} --make-bed --out {prefix}"
        raise InputError(f"Cannot find {', '.join(absent)}.{hint}")
    return paths


def _read_six_columns(path: Path, names: str) -> pd.DataFrame:
    """PLINK's own layout has no header, quotes or missing marks: `NA` is a valid ID."""
    try:
        table = pd.read_csv(
            path, sep=r"\s+", header=None, dtype=str, na_filter=False, quoting=csv.QUOTE_NONE
        )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {str(error).strip()}.") from error
    if table.shape[1] != 6 or (table[5] == "").any():
        raise InputError(f"Every line of {path} must have six fields: {names}.")
    return table.set_axis(names.split(), axis=1)


def _read_bim(path: Path) -> pd.DataFrame:
    bim = _read_six_columns(path, "chromosome id centimorgans position allele_1 allele_2")
    position = pd.to_numeric(bim["position"], errors="coerce")
    if position.isna().any():
        wrong = listing(bim["position"][position.isna()].unique())
        raise InputError(f"The fourth field of {path} must be a position, but holds {wrong}.")
    return pd.DataFrame(
        {
            "column": np.arange(len(bim)),
            "id": bim["id"].astype(object),
            "chromosome": chromosomes(bim["chromosome"]),
            "position": position.astype(np.float64),
            "allele_1": bim["allele_1"].str.upper(),
            "allele_2": bim["allele_2"].str.upper(),
        }
    )


def _check_bed(path: Path, people: int, variants: int) -> None:
    try:
        with path.open("rb") as file:
            magic = file.read(len(_MAGIC))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not _MAGIC.startswith(magic):
        raise InputError(
            f"{path} is not a variant-major PLINK .bed file. PLINK writes one with --make-bed."
        )
    size, expected = path.stat().st_size, len(_MAGIC) + variants * ((people + 3) // 4)
    if size != expected:
        cause = "It is truncated, or does" if size < expected else "It does"
        raise InputError(
            f"{path} has {size:,} bytes, but {people:,} people and {variants:,} variants need "
            f"{expected:,}. {cause} not belong with this .bim and .fam."
        )
