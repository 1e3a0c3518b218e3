"""Variants that a file reports twice. One is suspect even if a single copy is significant."""

from dataclasses import replace
from tempfile import SpooledTemporaryFile
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.arrays import Flags
from nbiv.files.source import BLOCK
from nbiv.genetics.gwas.rows import Faults, Rows
from nbiv.genetics.gwas.tables import ROW


class Repeats:
    """Keeps the IDs and alleles of the rows passed over on disk, until the candidates are known."""

    def __init__(self, headers: list[str], by_position: bool) -> None:
        self._headers, self._by_position = [*headers, ROW], by_position
        self._kept: list[Rows] = []
        self._writer: Any = None

    def __enter__(self) -> Self:
        self._file = SpooledTemporaryFile(BLOCK)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def see(self, kept: Rows, others: Rows) -> None:
        self._kept.append(replace(kept, table=kept.table.select(self._headers)))
        table = others.table.select(self._headers)
        self._writer = self._writer or pa.ipc.new_stream(self._file, table.schema)
        self._writer.write_table(table)

    def among(self, candidates: pd.DataFrame) -> Flags:
        """Which candidates share their ID, or else position, and their alleles with another row."""
        self._writer.close()
        self._file.seek(0)
        rows = replace(self._kept[0], faults=Faults())
        kept = replace(rows, table=pa.concat_tables(part.table for part in self._kept))
        sought = self._sought(kept)
        namesakes = []
        for batch in pa.ipc.open_stream(self._file):
            found = [pc.is_in(batch[header], cells) for header, cells in sought.items()]
            table = pa.Table.from_batches([batch]).filter(np.any(found, axis=0))
            namesakes += [replace(rows, table=table).variants()] if len(table) else []
        both = pd.concat([candidates, *namesakes], ignore_index=True)
        return self._keys(both).duplicated(keep=False).to_numpy()[: len(candidates)]

    def _sought(self, kept: Rows) -> dict[str, pa.Array]:
        """For each column that identifies some candidate, the cells that do."""
        layout, sought = kept.layout, {}
        placing = [layout.headers[role] for role in ("position", "variant") if role in layout]
        for header in placing + layout.ids if self._by_position else layout.ids + placing:
            sought[header] = kept.table[header].drop_null().combine_chunks()
            kept = kept.where(kept.table[header].is_null())
            if not len(kept):
                break
        return sought

    def _keys(self, variants: pd.DataFrame) -> pd.DataFrame:
        placed = variants["id"].isna() | (self._by_position & variants["position"].notna())
        effect, other = (variants[f"{c}_allele"].fillna("") for c in ("effect", "other"))
        keys = variants[["chromosome", "position"]].where(placed, 0, axis=0)
        return keys.assign(
            id=variants["id"].mask(placed),
            low=effect.where(effect < other, other),
            high=other.where(effect < other, effect),
        )
