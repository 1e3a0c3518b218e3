"""From the text in a batch of rows to P values, effects and variants."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.arrays import Flags, Floats, Ints
from nbiv.genetics.gwas.layout import Layout
from nbiv.genetics.gwas.tables import GAPS, ROW
from nbiv.genetics.identifiers import as_text, chromosomes, places

# Below this a P has lost digits, is 0, or is the floor that its program prints.
UNDERFLOW = 1e-307
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_PADDING = " \t\xa0\u200b\ufeff'\""


class Fault(NamedTuple):
    header: str
    rule: str
    cell: str
    id: str | None


@dataclass
class Faults:
    """The rows with a cell that cannot be read, by number. The `idle` ones were not needed."""

    rows: dict[int, Fault] = field(default_factory=dict)
    idle: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Rows:
    table: pa.Table
    layout: Layout
    faults: Faults
    supplied: Counter[str] = field(default_factory=Counter)  # the values taken from each role

    def __len__(self) -> int:
        return len(self.table)

    def where(self, kept: Flags | pa.Array) -> "Rows":
        return replace(self, table=self.table.filter(kept))

    def has(self, *roles: str) -> Flags:
        """Whether any of these roles has a cell in the row."""
        headers = [self.layout.headers[role] for role in roles if role in self.layout]
        filled = np.zeros(len(self), dtype=bool)
        for header in headers + self.layout.ids if "id" in roles else headers:
            filled |= self.table[header].is_valid().to_numpy()
        return filled

    def cells(self, header: str | None) -> pa.Array:
        """A column without padding; all null if there is no such column."""
        if header is None:
            return pa.nulls(len(self), pa.string())
        text = pc.utf8_trim(self.table[header].combine_chunks(), _PADDING)
        return pc.if_else(pc.is_in(text, pa.array(GAPS)), None, text)

    def text(self, role: str) -> pa.Array:
        return self.cells(self.layout.headers.get(role))

    def ids(self) -> pa.Array:
        return pc.coalesce(self.cells(None), *map(self.cells, self.layout.ids))

    def numbered(self) -> Ints:
        return self.table[ROW].to_numpy()

    def plain(self, role: str) -> pa.Array:
        """Numbers as a program would write them."""
        text = pc.replace_substring(self.text(role), "\N{MINUS SIGN}", "-")
        if role == "position":
            grouped = pc.match_substring_regex(text, r"^\d{1,3}([^\deE]\d{3})+$")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, r"\D", ""), text)
        if role == "p":  # a bound this small passes any threshold
            text = pc.replace_substring_regex(text, r"^< ?(.*[eE]-\d{3,})$", r"\1")
        # No effect or P reaches the thousands, so a comma is the decimal mark.
        return pc.replace_substring(text, ",", ".")

    def numbers(self, role: str, strict: bool = True) -> Floats:
        """NaN where missing or unreadable. The latter is a fault if the column is `strict`."""
        if role not in self.layout:
            return np.full(len(self), np.nan)
        if role != "position":  # where 1.000 is a thousand
            try:
                return self.table[self.layout.headers[role]].cast(pa.float64()).to_numpy().copy()
            except pa.ArrowInvalid:
                pass
        text = self.plain(role)
        valid = pc.match_substring_regex(text, _NUMBER)
        values = pc.if_else(valid, text, None).cast(pa.float64()).to_numpy(False, writable=True)
        wrong = ~valid.fill_null(True).to_numpy(zero_copy_only=False)
        return self.checked(role, values, {"must hold plain numbers": wrong & strict})

    def checked(self, role: str, values: Floats, broken: dict[str, Flags]) -> Floats:
        """The values, with NaN and a fault wherever a rule is `broken`."""
        for rule, wrong in broken.items():
            if wrong.any():
                header, rows = self.layout.headers[role], self.table.filter(wrong)
                cells = rows[ROW], rows[header], self.where(wrong).ids()
                for row, cell, id in zip(*(each.to_pylist() for each in cells), strict=True):
                    self.faults.rows.setdefault(row, Fault(header, rule, cell, id))
                values[wrong] = np.nan
        return values

    def first_of(self, roles: list[str]) -> Floats:
        """Each row's P or log-scale effect, from the first of these roles that has one."""
        values, rows, gaps = np.full(len(self), np.nan), self, np.arange(len(self))
        for role in roles:
            found = rows._p(role) if role in ("p", "log10_p") else rows._effect(role)
            values[gaps], absent = found, np.isnan(found)
            self.supplied[role] += int((~absent).sum())
            absent &= ~np.isin(rows.numbered(), list(self.faults.rows))
            rows, gaps = rows.where(absent), gaps[absent]
        return values

    def _p(self, role: str) -> Floats:
        if role == "log10_p":
            return 10 ** -self._log10_p(strict=True)
        p = self.numbers(role)
        return self.checked(role, p, {"must be at least 0": p < 0, "must be at most 1": p > 1})

    def _log10_p(self, strict: bool) -> Floats:
        values = self.numbers("log10_p", strict)
        if "log10_p" in self.layout and self.layout.is_log_p():
            return np.abs(values)
        return self.checked("log10_p", values, {"must be at least 0": (values < 0) & strict})

    def _effect(self, role: str) -> Floats:
        values, ratio = self.numbers(role), self.layout.is_ratio(role)
        rules = {"must be finite": np.isinf(values), "must be positive": (values <= 0) & ratio}
        values = self.checked(role, values, rules)
        return np.log(values) if ratio else values

    def strength(self, p: Floats, effect: Floats) -> Floats:
        """−log10 P, also where P is beyond floating point; infinite if the file cannot tell."""
        tiny = p < UNDERFLOW
        strength = -np.log10(np.where(tiny, 1, p))
        if tiny.any():
            strength[tiny] = self.where(tiny)._beyond_floating_point(effect[tiny])
        return strength

    def _beyond_floating_point(self, effect: Floats) -> Floats:
        from scipy.special import log_ndtr  # slow to import, and seldom needed

        parts = self.plain("p").to_pandas().str.extract(r"^([\d.]+)[eE](-\d+)$").astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            written = -np.log10(parts[0].to_numpy()) - parts[1].to_numpy()
            z = np.abs(effect / self.numbers("se", strict=False))
        implied = -(log_ndtr(-z) + np.log(2)) / np.log(10)
        # A program may print the smallest number that it has, such as 5e-324, as a floor.
        exact = np.where(written > 324, written, np.nan)
        strength = np.full(len(self), np.inf)
        for source in (written, implied, exact, self._log10_p(strict=False)):  # the best last
            strength = np.where(np.isfinite(source), source, strength)
        return strength

    def variants(self) -> pd.DataFrame:
        """`id`, `chromosome`, `position`, `effect_allele`, `other_allele` and any `reference`.

        A position of 0 or less is how files say that a variant is not placed.
        """
        layout, ids = self.layout, self.ids()
        spelled = places(self.text("variant") if "variant" in layout else ids)
        if "position" in layout and "chromosome" in layout:
            chromosome = self.text("chromosome").to_pandas()
            position = self.numbers("position", strict=False)
        else:
            chromosome, position = spelled["chromosome"], spelled["position"].astype(float)
        usable = chromosome.notna() & (position > 0) & (position < 2**31)
        usable &= position == np.floor(position)
        effect, other = self._alleles(spelled)
        reference = pc.coalesce(self.cells(layout.reference), as_text(spelled["first"]))
        return pd.DataFrame(
            {
                "id": ids.to_pandas(),
                "chromosome": chromosomes(chromosome),
                "chromosome_label": chromosome,
                "position": np.where(usable, position, np.nan),
                "effect_allele": effect.to_pandas(),
                "other_allele": other.to_pandas(),
                "reference": _bases(reference).to_pandas(),
            }
        )

    def _alleles(self, spelled: pd.DataFrame) -> tuple[pa.Array, pa.Array]:
        layout = self.layout
        pair = [_bases(self.cells(header)) for header in layout.pair]
        if "variant" in layout and not pair:
            pair = [_bases(as_text(spelled[end])) for end in ("last", "first")]
        effect = _bases(self.text("effect_allele"))
        if "effect_allele" not in layout and "variant" in layout:
            effect = _bases(as_text(spelled["last"]))
        others = [_bases(self.text("other_allele")), _bases(self.text("inferred_allele"))]
        if pair:
            others.append(pc.if_else(pc.equal(effect, pair[1]), pair[0], pair[1]))
        return effect, pc.coalesce(*others)


def _bases(text: pa.Array) -> pa.Array:
    """R reads a column that holds only the base T as logical."""
    return pc.replace_substring(pc.utf8_upper(text), "TRUE", "T")
