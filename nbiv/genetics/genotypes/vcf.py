"""VCF and BCF, by their tabix or CSI index if there is one."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.genetics.genotypes.source import (
    QUALITY_FIELDS,
    Copies,
    Source,
    Wanted,
    expected_copies,
    listings,
    reading,
    unrelated,
)
from nbiv.genetics.identifiers import chromosomes
from nbiv.genetics.streams import Advance

_WINDOW = 2**14  # base pairs. An index is no finer, so nearer variants are fetched together.
_ROUNDING = 0.01  # of probabilities and dosages that are written with few digits
_BGZIP, _BGZIP_END = b"\x1f\x8b\x08\x04", b"BC\x02\x00\x1b\x00\x03" + bytes(9)


class Vcf(Source):
    def __init__(self, path: Path) -> None:
        self.path, self._reader = path, require("cyvcf2", "genetics").VCF
        self._indexed = any(Path(f"{path}{end}").is_file() for end in (".tbi", ".csi"))
        with reading(path), path.open("rb") as raw:
            start = raw.read(14)
            raw.seek(max(0, path.stat().st_size - len(_BGZIP_END)))
            if start.startswith(_BGZIP) and start.endswith(b"BC") and raw.read() != _BGZIP_END:
                raise InputError(f"{path} is cut short: it lacks bgzip's closing block.")
        with self._open() as file:
            self.people = unrelated(file.samples)
        if self.people.empty:
            raise InputError(f"{path} has no genotypes: it lists no samples.")

    @contextmanager
    def _open(self, samples: list[str] | None = None) -> Iterator[Any]:
        with (
            reading(self.path),
            closing(self._reader(str(self.path), samples=samples)) as file,
        ):
            yield file

    def find(self, wanted: Wanted, advance: Advance) -> Iterator[pa.Table]:
        with self._open(samples=[]) as file:
            records = file
            # An index knows positions only, so IDs take a pass over the file.
            if self._indexed and not len(wanted.names):
                contigs = pd.DataFrame({"contig": file.seqnames}, dtype=object)
                contigs["chromosome"] = chromosomes(contigs["contig"])
                records = _fetch(file, contigs.merge(wanted.sites))
            rows = (
                (column, r.POS, r.ID, r.CHROM, r.REF, _alt(r), _quality(r))
                for column, r in enumerate(records)
            )
            for table in listings(rows):
                advance(0, 0)
                yield wanted.among(table)

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        with self._open() as file:
            records = _fetch(file, variants) if self._indexed else file
            yield from self.stacked(self._dosages(iter(records), variants))

    def _dosages(self, records: Iterator[Any], variants: pd.DataFrame) -> Iterator[NDArray[Any]]:
        keys = variants[["contig", "position", "id", "ref", "alt", "allele"]].astype(object)
        record, last = None, None
        for contig, position, *names, allele in keys.where(keys.notna(), None).to_numpy():
            if last != (contig, position, names):  # else another allele of the same record
                here = (r for r in records if position == r.POS and contig == r.CHROM)
                record = next((r for r in here if names == [r.ID, r.REF, _alt(r)]), None)
                last = contig, position, names
            if record is None:
                raise InputError(
                    f"The index of {self.path} misses {contig}:{position}. Rebuild it."
                )
            dosage = _dosage(record, allele)
            if (np.abs(dosage - 1) > 1 + _ROUNDING).any():
                raise InputError(
                    f"{self.path} has a dosage outside 0 to 2 at {contig}:{position}. DS must "
                    "count alleles, and GP must hold probabilities."
                )
            yield dosage.clip(0, 2)


def _fetch(file: Any, sites: pd.DataFrame) -> Iterator[Any]:
    for contig, group in sites.groupby("contig", sort=False):
        positions = np.unique(group["position"])
        for run in np.split(positions, 1 + np.flatnonzero(np.diff(positions) > _WINDOW)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "no intervals found")
                records = file(f"{contig}:{run[0]}-{run[-1]}")
                first = next(records, None)
            if first is not None:
                # A long deletion that starts before the region also overlaps it.
                yield from (r for part in ([first], records) for r in part if run[0] <= r.POS)


def _alt(record: Any) -> str:
    return ",".join(record.ALT) or "."


def _quality(record: Any) -> str | None:
    for name in QUALITY_FIELDS:
        if (value := record.INFO.get(name)) is not None:
            return ",".join(
                f"{x:.6g}" if isinstance(x, float) else str(x)
                for x in np.atleast_1d(value).tolist()
            )
    return None


def _dosage(record: Any, allele: int) -> NDArray[Any]:
    """Each person's from the first that they have of DS, HDS, GP and GT."""
    dosage = None
    for name in (name for name in ("DS", "HDS", "GP", "GT") if name in record.FORMAT):
        found = _from_field(record, name, allele)
        dosage = found if dosage is None else np.where(np.isnan(dosage), found, dosage)
        if not np.isnan(dosage).any():
            break
    if dosage is None:
        raise InputError(f"{record.CHROM}:{record.POS} has none of the fields DS, HDS, GP and GT.")
    return dosage


def _from_field(record: Any, name: str, allele: int) -> NDArray[Any]:
    alts = max(1, len(record.ALT))
    if name == "GT":
        calls = record.genotype.array()[:, :-1]  # the last is the phase
        return np.where((calls[:, :2] < 0).any(axis=1), np.nan, 2 * (calls == allele).mean(axis=1))
    values = record.format(name)
    if values.dtype.kind == "i":
        values = np.where(values < 0, np.nan, values)
    if values.dtype.kind != "f":
        raise InputError(f"The VCF's header must declare the FORMAT field {name} as Float.")
    width = {"DS": alts, "HDS": 2 * alts, "GP": (alts + 1) * (alts + 2) // 2}[name]
    if values.shape[1] != width:  # as when everyone's is missing, or alleles share one value
        return np.full(len(values), np.nan)
    if name == "GP":
        return expected_copies(values, allele)
    return values[:, allele - 1 :: alts].sum(axis=1)
