"""The candidates for a score: a GWAS's significant variants, or all those of a scoring file."""

import pickle
import re
from collections.abc import Iterable, Iterator
from tempfile import TemporaryFile

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from nbiv.advice import Option
from nbiv.arrays import Flags, Floats
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing
from nbiv.genetics.gwas.layout import EFFECTS, WEIGHTS, names_a_ratio
from nbiv.genetics.gwas.reading import TOLERATED, Gwas
from nbiv.genetics.gwas.rows import GwasRows
from nbiv.genetics.identifiers import as_text

# The PGS Catalog's columns for other models, each with the values that an additive score has.
_MODELS = ("dominant", "recessive", "haplotype", "diplotype", "interaction")
_NON_ADDITIVE = {
    **{f"is_{model}": ("false", "f", "0", "no") for model in _MODELS},
    **{f"dosage_{copies}_weight": () for copies in range(3)},
    "effect_type": ("additive",),
}
# The geometric mean of ratios is above this. Logs so large would be those of odds ratios of 2.
_LEAST_TYPICAL = 2 / 3


def read_weights(
    file: Gwas, threshold: float, choose: str | None, by_position: bool, log: bool
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The candidates, whose `p` is NaN in a scoring file, and for a `log` the other rows."""
    layout, scoring = file.layout, file.layout.is_scoring_file
    effects = layout.fallbacks(*(WEIGHTS if scoring else EFFECTS))
    p_roles = [] if scoring else layout.fallbacks("p", "log10_p")
    layout.require_variants()
    roles = [*effects, "se", "p", "log10_p", "frequency", "score", "low_confidence"]
    headers = [h for h in layout.columns if fold(h) in (*_NON_ADDITIVE, "weight_type")]

    parts, others, sample, read, usable = [], [], np.empty(0), 0, 0
    with TemporaryFile() as spool:  # for the other rows' variants, until the candidates are known
        for rows in _of_one_score(file.batches(roles, headers), choose):
            _refuse_non_additive(rows)
            p = file.values(rows, p_roles)
            weight = file.values(rows, effects, needed=~(p > threshold))
            complete = ~np.isnan(weight) & (scoring | ~np.isnan(p)) & rows.is_identified()
            kept = complete & (scoring | (p <= threshold))
            read, usable = read + len(rows), usable + int(complete.sum())
            if not sample.size:
                first, sample = rows, weight[~np.isnan(weight)]
            parts.append(_candidates(rows.where(kept), weight[kept], p[kept], by_position))
            pickle.dump((rows.table.select(layout.identity), complete & ~kept), spool)
            if log:
                reason = np.where(p > threshold, f"P above {threshold:g}", "incomplete")
                reason = np.where(np.isin(rows.numbered(), list(file.lost)), "unreadable", reason)
                every = rows.variants().assign(number=rows.numbered(), weight=weight, p=p)
                others.append(every.assign(reason=reason)[~kept])
        table = pd.concat(parts, ignore_index=True)
        spool.seek(0)
        spooled = (pickle.load(spool) for _ in parts)
        batches = ((GwasRows(cells, layout), own) for cells, own in spooled)
        table["repeated"] = _repeated(table, batches, by_position)

    if choose is not None:
        file.steps[f"In {choose}"] = read
    file.steps["Complete"] = usable
    if not scoring:
        file.steps[f"P <= {threshold:g}"] = len(table)
    _describe(file, table, [role for role in [*effects, *p_roles] if file.supplied[role]])
    if not any(file.supplied[role] and layout.is_ratio(role) for role in effects):
        table["weight"] = _on_log_scale(table["weight"], file, effects[0], first, sample)
    return table, others


def _of_one_score(batches: Iterator[GwasRows], choose: str | None) -> Iterator[GwasRows]:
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
            "Say with ",
            Option("choose"),
            f" which of {listing(seen, 20)} in {layout.path} to score. If column "
            f"{layout.headers['score']!r} does not tell scores apart, ignore it with ",
            layout.naming("score", "") + ".",
        )


def _refuse_non_additive(rows: GwasRows) -> None:
    for header in rows.table.column_names:
        if fold(header) in _NON_ADDITIVE:
            cells = rows.cells(header).unique().drop_null().to_pylist()
            if any(fold(cell) not in _NON_ADDITIVE[fold(header)] for cell in cells):
                raise InputError(
                    f"{rows.layout.path} is not an additive score: it uses {header!r}. Score it "
                    "with other software and join the result."
                )


def _candidates(rows: GwasRows, weight: Floats, p: Floats, by_position: bool) -> pd.DataFrame:
    frequency = rows.numbers("frequency")
    flagged = pc.equal(pc.utf8_lower(rows.text("low_confidence")), "true").fill_null(False)
    return rows.variants().assign(
        number=rows.numbered(),
        key=rows.key(by_position).to_pandas(),
        weight=weight,
        p=p,
        log10_p=rows.strength(p, weight),
        stated_frequency=np.where((frequency >= 0) & (frequency <= 1), frequency, np.nan),
        low_confidence=flagged.to_numpy(zero_copy_only=False),
    )


def _repeated(
    candidates: pd.DataFrame, others: Iterable[tuple[GwasRows, Flags]], by_position: bool
) -> Flags:
    """Which candidates share their ID, or else position, and their alleles with another row.

    Such a variant is suspect even if a single copy is significant. `others` has each batch, with
    flags on its complete rows that are no candidates.
    """
    sought = as_text(candidates["key"])
    namesakes = (r.where(pc.and_(own, pc.is_in(r.key(by_position), sought))) for r, own in others)
    both = pd.concat(
        [candidates, *map(GwasRows.variants, filter(len, namesakes))], ignore_index=True
    )
    placed = both["id"].isna() | (by_position & both["position"].notna())
    effect, other = both["effect_allele"].fillna(""), both["other_allele"].fillna("")
    keys = both[["chromosome", "position"]].where(placed, 0, axis=0)
    keys["id"] = both["id"].mask(placed)
    keys["alleles"] = np.where(effect < other, effect + "/" + other, other + "/" + effect)
    return keys.duplicated(keep=False).to_numpy()[: len(candidates)]


def _describe(file: Gwas, candidates: pd.DataFrame, used: list[str]) -> None:
    layout, notes = file.layout, file.notes
    roles = ["id", "variant", "chromosome", "position", "effect_allele", "other_allele", *used]
    read = ", ".join(f"{role}={layout.headers[role]}" for role in roles if role in layout)
    notes.append(f"Columns read: {read}.")
    if "effect_allele" not in layout:
        notes.append(f"The last allele in {layout.headers['variant']!r} has the effect.")
    for role in used:
        if role in (*WEIGHTS, *EFFECTS) and layout.is_ratio(role):
            notes.append(f"The ratios in {layout.headers[role]!r} were logged.")
    unplaced = (candidates["chromosome_label"].notna() & candidates["position"].isna()).sum()
    if unplaced and "position" in layout:
        notes.append(f"Variants with no usable position: {unplaced:,}.")
    if layout.is_scoring_file:
        notes.append("This is a scoring file, so it is neither thresholded nor clumped.")


def _on_log_scale(
    weight: pd.Series, file: Gwas, role: str, rows: GwasRows, sample: Floats
) -> pd.Series:
    """The weights, logged if the PGS Catalog's `weight_type` says that they are ratios, and the
    `sample` of effects in the first `rows` looks it. Many that are said to be ratios are logs.
    """
    layout, header = file.layout, file.layout.headers[role]
    types = rows.cells(layout.find("weight_type")).drop_null()[:1].to_pylist()
    types += re.findall(r"(?im)^#\s*weight_type\s*=(.*)", file.table.preamble)
    said = role in WEIGHTS and bool(types) and names_a_ratio(types[0])
    if not (sample > 0).any() or (sample < 0).mean() > TOLERATED:
        if said:
            file.notes.append(f"weight_type is {types[0]}, but negative weights show logs.")
        return weight
    look = np.log(sample[sample > 0]).mean() > np.log(_LEAST_TYPICAL)
    if said and look:
        if (weight <= 0).any():
            raise InputError(f"{layout.path} holds ratios, but one of them is {weight.min():g}.")
        file.notes.append(f"The weights are ratios (weight_type {types[0]}), and were logged.")
        return np.log(weight)
    ratio = layout.naming("ratio_weight" if role in WEIGHTS else "odds_ratio", header)
    finding = f"The effects in {header!r} are positive, as for odds or hazard ratios. "
    finding += "If they are ratios, give " + ratio + "."
    if said:
        file.warnings.append(finding + " They were taken as logs, being so far below 1.")
    elif look and (sample % 1).any():  # whole numbers are the weights of an allele count
        if role not in layout.named:
            raise InputError(finding, " If not, give ", layout.naming(role, header), ".")
        file.warnings.append(finding)
    return weight
