"""The candidates for a score: a GWAS's significant variants, or all those of a scoring file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing
from nbiv.genetics.gwas.layout import EFFECTS, WEIGHTS, Layout
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.gwas.repeats import Repeats
from nbiv.genetics.gwas.rows import Rows
from nbiv.genetics.gwas.scale import Scale

# The PGS Catalog's columns for other models, each with the values that an additive score has.
_FALSE = ("false", "f", "0", "no")
_NON_ADDITIVE = {
    **{
        f"is_{x}": _FALSE
        for x in ("dominant", "recessive", "haplotype", "diplotype", "interaction")
    },
    **{f"dosage_{copies}_weight": () for copies in range(3)},
    "effect_type": ("additive",),
}


@dataclass(frozen=True)
class Weights:
    """`table` has a row a candidate. `p` is NaN in a scoring file, whose variants are `chosen`.

    `passed_over` has the other rows, each with its `reason`, if they are to be logged.
    """

    table: pd.DataFrame
    layout: Layout
    chosen: bool
    steps: dict[str, int]
    notes: list[str]
    warnings: list[str]
    passed_over: pd.DataFrame | None


def read_weights(
    file: Gwas, threshold: float, choose: str | None, match: str | None, log: bool
) -> Weights:
    layout = file.layout
    chosen = any(role in layout for role in WEIGHTS)
    effects = layout.fallbacks(*(WEIGHTS if chosen else EFFECTS))
    p_roles = [] if chosen else layout.fallbacks("p", "log10_p")
    _require_variants(layout, match)
    extras = ["frequency", "score", "low_confidence", *([] if chosen else ["se", "p", "log10_p"])]
    headers = [h for h in layout.columns if fold(h) in (*_NON_ADDITIVE, "weight_type")]

    counts: Counter[str] = Counter()
    parts, others, scale = [], [], Scale(file.table.preamble)
    with Repeats(file.identity(), by_position=match == "position") as repeats:
        for rows in _of_one_score(file.batches([*effects, *p_roles, *extras], headers), choose):
            _refuse_non_additive(rows)
            p, weight = rows.first_of(p_roles), rows.first_of(effects)
            weak = rows.numbered()[np.isnan(weight) & (p > threshold)]
            rows.faults.idle.update(rows.faults.rows.keys() & weak.tolist())
            complete = ~np.isnan(weight) & (chosen | ~np.isnan(p))
            complete &= rows.has("id", "variant", "position") & rows.has("effect_allele", "variant")
            kept = complete & (chosen | (p <= threshold))
            counts.update(rows=len(rows), complete=int(complete.sum()))
            scale.see(rows, weight)
            candidates = rows.where(kept)
            parts.append(_candidates(candidates, weight[kept], p[kept]))
            repeats.see(candidates, rows.where(complete & ~kept))
            if log:
                others.append(_passed_over(rows.where(~kept), weight[~kept], p[~kept], threshold))
        table = pd.concat(parts, ignore_index=True)
        table["repeated"] = repeats.among(table)

    steps = {"In the file": file.counts["read"] + file.counts["ragged"]}
    if file.counts["additive"] < file.counts["read"]:
        steps["Additive (TEST is ADD)"] = file.counts["additive"]
    if choose is not None:
        steps[f"In {choose}"] = counts["rows"]
    steps["Complete"] = counts["complete"]
    if not chosen:
        steps[f"P <= {threshold:g}"] = len(table)

    used = [role for role in [*effects, *p_roles] if file.supplied[role]]
    notes, warnings = [*file.notes, *_describe(layout, used)], list(file.warnings)
    unplaced = (table["chromosome_label"].notna() & table["position"].isna()).sum()
    if unplaced and "position" in layout:
        notes.append(f"Variants with no usable position: {unplaced:,}.")
    if chosen:
        notes.append("This is a scoring file, so it is neither thresholded nor clumped.")
    if not any(layout.is_ratio(role) for role in used if role in effects):
        table["weight"] = scale.settle(table, layout, effects[0], notes, warnings)
    passed_over = pd.concat(others) if log else None
    return Weights(table, layout, chosen, steps, notes, warnings, passed_over)


def _require_variants(layout: Layout, match: str | None) -> None:
    layout.require_alleles()
    if match == "id":
        layout.choose("id")
    elif "id" not in layout and "variant" not in layout:
        layout.choose("id", "position")
        layout.choose("chromosome")


def _of_one_score(batches: Iterator[Rows], choose: str | None) -> Iterator[Rows]:
    seen: dict[str, None] = {}
    for rows in batches:
        layout = rows.layout
        if choose is not None or "score" in layout:
            names = rows.text(layout.choose("score"))
            seen |= dict.fromkeys(names.unique().drop_null().to_pylist())
            if choose is None and len(seen) > 1:
                break
            rows = rows if choose is None else rows.where(pc.equal(names, choose))
        yield rows
    if len(seen) > 1 if choose is None else choose not in seen:
        raise InputError(
            f"Say with choose= which of {listing(seen, 20)} in {layout.path} to score. If column "
            f"{layout.headers['score']!r} does not tell scores apart, give "
            f"{layout.naming('score', '')} to ignore it."
        )


def _refuse_non_additive(rows: Rows) -> None:
    def used(header: str) -> bool:
        cells = rows.cells(header).unique().drop_null().to_pylist()
        return any(fold(cell) not in _NON_ADDITIVE[fold(header)] for cell in cells)

    if found := [h for h in rows.table.column_names if fold(h) in _NON_ADDITIVE and used(h)]:
        raise InputError(
            f"{rows.layout.path} is not an additive score: it uses {listing(found)}. Only scores "
            "that weight each copy of an allele equally can be computed. Score it with other "
            "software and join the result."
        )


def _candidates(rows: Rows, weight: Floats, p: Floats) -> pd.DataFrame:
    frequency = rows.numbers("frequency", strict=False)
    flagged = pc.equal(pc.utf8_lower(rows.text("low_confidence")), "true").fill_null(False)
    return rows.variants().assign(
        number=rows.numbered() + 1,
        weight=weight,
        p=p,
        log10_p=rows.strength(p, weight),
        stated_frequency=np.where((frequency >= 0) & (frequency <= 1), frequency, np.nan),
        low_confidence=flagged.to_numpy(zero_copy_only=False),
    )


def _passed_over(rows: Rows, weight: Floats, p: Floats, threshold: float) -> pd.DataFrame:
    reason = np.where(p > threshold, f"P above {threshold:g}", "incomplete").astype(object)
    reason[np.isin(rows.numbered(), list(rows.faults.rows.keys() - rows.faults.idle))] = (
        "unreadable"
    )
    return rows.variants().assign(number=rows.numbered() + 1, weight=weight, p=p, reason=reason)


def _describe(layout: Layout, used: list[str]) -> list[str]:
    roles = ["id", "variant", "chromosome", "position", "effect_allele", "other_allele", *used]
    read = ", ".join(f"{role}={layout.headers[role]}" for role in roles if role in layout)
    notes = [f"Columns read: {read}."]
    if "effect_allele" not in layout:
        notes.append(f"The last allele in {layout.headers['variant']!r} has the effect.")
    ratios = [layout.headers[r] for r in used if r in (*WEIGHTS, *EFFECTS) and layout.is_ratio(r)]
    return notes + [f"The ratios in {header!r} were logged." for header in ratios]
