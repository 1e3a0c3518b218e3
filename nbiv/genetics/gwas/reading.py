"""One pass over a file of summary statistics, with a count of the rows that it passes over."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.gwas.layout import KNOWN, Layout
from nbiv.genetics.gwas.rows import Faults, Rows
from nbiv.genetics.gwas.tables import ROW, open_table
from nbiv.genetics.headers import File, Naming
from nbiv.genetics.streams import Advance

# A larger share of unreadable rows is no accident: a column means something else.
TOLERATED = 0.01
_MODELS = r"(?i)^(ADD|DOM|REC|HOM|HET|GENO)"  # the values of TEST in PLINK and regenie


class Gwas:
    """`counts` has the rows "read" and the "additive" ones among them, once they are read."""

    def __init__(
        self,
        path: File,
        named: Mapping[str, str] | None,
        encoding: str | None,
        naming: Naming,
        advance: Advance,
    ) -> None:
        known = KNOWN | set(filter(None, (named or {}).values()))
        self.table = open_table(Path(path).expanduser(), known, encoding, advance)
        self.layout = Layout(path, self.table.columns, named, naming)
        self.notes = [f"{path}: {note}" for note in self.table.notes]
        self.warnings: list[str] = []
        self.counts: Counter[str] = Counter()
        self.supplied: Counter[str] = Counter()

    def batches(self, roles: Iterable[str], headers: Iterable[str] = ()) -> Iterator[Rows]:
        """The rows of additive effects, with what identifies a variant, `roles` and `headers`."""
        layout, faults = self.layout, Faults()
        used = [layout.headers[role] for role in (*roles, "test") if role in layout]
        wanted = dict.fromkeys([*self.identity(), *used, *headers])
        by_model = False
        for table in self.table.batches(wanted):
            rows = Rows(_without_filler(table, used[0]), layout, faults, self.supplied)
            self.counts["read"] += len(rows)
            if "test" in layout:
                tests = rows.text("test")
                by_model = (
                    by_model or pc.any(pc.match_substring_regex(tests.unique(), _MODELS)).as_py()
                )
                if by_model:
                    rows = rows.where(pc.equal(pc.utf8_upper(tests), "ADD"))
            self.counts["additive"] += len(rows)
            yield rows
        self._judge(faults)

    def identity(self) -> list[str]:
        """The headers that `Rows.variants` reads."""
        roles = ("variant", "chromosome", "position", "effect_allele", "other_allele")
        found = [self.layout.headers[r] for r in (*roles, "inferred_allele") if r in self.layout]
        found += filter(None, [self.layout.reference])
        return list(dict.fromkeys([*self.layout.ids, *self.layout.pair, *found]))

    def _cause(self, faults: Faults, rows: list[int]) -> str:
        header, rule, cell, _ = faults.rows[rows[0]]
        ids = [id for row in rows if (id := faults.rows[row].id)]
        return (
            f"Column {header!r} of {self.layout.path} {rule}, but holds {cell!r} (first in row "
            f"{rows[0] + 1:,}).{f' The variants: {listing(ids)}.' if ids else ''}"
        )

    def _judge(self, faults: Faults) -> None:
        path, ragged = self.layout.path, self.table.ragged
        needed = sorted(faults.rows.keys() - faults.idle)
        self.counts["ragged"] = ragged
        tolerated = TOLERATED * (self.counts["read"] + ragged)
        if needed or ragged:
            cause = (
                self._cause(faults, needed)
                if needed
                else (
                    f"A line of {path} is cut short, or does not fit the header: "
                    f"{listing([self.table.first_ragged])}."
                )
            )
            if len(faults.rows) + ragged > tolerated:
                raise InputError(cause)
            self.warnings.append(f"Rows dropped as unreadable: {len(needed) + ragged:,}. {cause}")
        if idle := sorted(faults.idle):
            (self.warnings if len(idle) > max(1, tolerated) else self.notes).append(
                f"Unreadable rows that are not significant: {len(idle):,}. "
                + self._cause(faults, idle)
            )
        if not self.counts["read"]:
            raise InputError(f"{path} has column names but no rows.")
        if not self.counts["additive"]:
            raise InputError(
                f"{path} has no additive effects: no row has ADD in {self.layout.headers['test']}."
            )


def _without_filler(table: pa.Table, header: str) -> pa.Table:
    """Without empty rows, and the copies of the header that joining files end to end leaves."""
    filler = pc.equal(table[header], header).fill_null(False)
    if table[header].null_count:
        empty = reduce(pc.and_, (column.is_null() for column in table.drop_columns(ROW).columns))
        filler = pc.or_(filler, empty)
    return table.filter(pc.invert(filler)) if pc.any(filler).as_py() else table
