"""How each row's follow-up ended: which of a status's values is the event, and which censored."""

import re
from collections.abc import Iterable

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data.amounts import NO_ANSWER, SENTINELS
from nbiv.data.coding import EVENT, position_of, side
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.data.follow_up import CENSORED, COMPETING, FAILED
from nbiv.errors import InputError
from nbiv.files.cells import listing, tidy, to_number

MOST_STATUSES = 10
# Words for something that happened, which never mean censored.
_HAPPENED = dict.fromkeys(("event", "failure", "failed", "dead", "died", "death", "deceased"), 1)
_STATUS = EVENT | _HAPPENED | dict.fromkeys(("censored", "censor", "no event", "withdrew"), 0)
_STATUS |= dict.fromkeys(("withdrawn", "lost", "lost to follow-up", "lost to follow up"), 0)
_MEANINGS = {FAILED: "the event", CENSORED: "censored", COMPETING: "a competing event"}
_TELLING = re.compile(
    r"(?P<no>\b(?:no|not|non|un|without) ?)?"
    r"(?:(?P<none>cnsr|censor|cens\b|alive|\bliving|\bsurviv(?:ed|or|ing)|\blost)"
    rf"|\b(?:{'|'.join(_HAPPENED)}|relapse|disease|progression))(?P<free> free)?"
)


def as_codes(censored: object) -> tuple[object, ...] | None:
    """The argument `censored=`: one value or several."""
    if censored is None:
        return None
    several = isinstance(censored, Iterable) and not isinstance(censored, str)
    codes = tuple(censored) if several else (censored,)  # type: ignore[arg-type]
    return tuple(sorted(codes, key=tidy)) if isinstance(censored, set | frozenset) else codes


def code_endings(
    column: Column,
    label: str,
    event: object,
    censored: tuple[object, ...] | None,
    notes: list[str],
    doubts: Doubts,
) -> Floats:
    """CENSORED, FAILED or COMPETING for each row, or NaN. `label` is the variable's."""
    column = column.as_labels()
    levels = column.levels or ()
    takes = f"The status {column.name!r} takes the values {listing(levels)}"
    if len(levels) > MOST_STATUSES:
        raise InputError(f"{takes}, but should only say how each row's follow-up ended.")
    chosen = None if event is None else position_of(event, "event", column, "status")
    if censored is None:
        endings = _usual_endings(column, chosen, takes)
    else:
        named = [position_of(code, "censored", column, "status") for code in censored]
        endings = _named_endings(len(levels), chosen, named, takes)
    if event is None and censored is None:
        _doubt_direction(column, label, endings, doubts)
    _doubt_others(column, endings, censored is not None, doubts)
    common = np.isin(levels, column.common)
    said = [
        f"{listing(codes)} mean{'s' * (len(codes) == 1)} {meaning}"
        for ending, meaning in _MEANINGS.items()
        if len(codes := np.array(levels)[common & (endings == ending)])
    ]
    said += [f"a rare value means {_MEANINGS[ending]}" for ending in np.unique(endings[~common])]
    notes.append(f"In {column.name!r}, {'; '.join(said)}.")
    return np.r_[endings, np.nan][np.nan_to_num(column.values, nan=-1).astype(np.intp)]


def _usual_endings(column: Column, chosen: int | None, takes: str) -> Ints:
    levels = column.levels or ()
    sides = [side(level, _STATUS) for level in levels]
    if chosen is None:
        if set(sides) == {0}:
            raise InputError(f"{takes}, so no row had the event.")
        if None in sides or sides.count(1) > 1:
            others = ", and which are censored with censored=" * (len(levels) > 2)
            raise InputError(f"{takes}. Say which one is the event with event={others}.")
        chosen = sides.index(1)
    endings = np.array([CENSORED if each == 0 else COMPETING for each in sides])
    endings[chosen] = FAILED
    if len(levels) == 2 and not side(levels[1 - chosen], _HAPPENED):
        endings[1 - chosen] = CENSORED
    elif len(levels) > 2 and CENSORED not in endings:
        rest = [level for k, level in enumerate(levels) if k != chosen]
        shown = ", ".join(repr(each) if to_number(each) is None else each for each in rest)
        raise InputError(
            f"{takes}, and it is unclear which means censored. If all but the event do, give "
            f"censored=[{shown}]. Any that you leave out is a competing event."
        )
    return endings


def _named_endings(count: int, chosen: int | None, censored: list[int], takes: str) -> Ints:
    rest = [k for k in range(count) if k not in censored]
    if chosen in censored or not rest:
        raise InputError(f"{takes}. The event cannot also be listed in censored=.")
    if chosen is None and len(rest) > 1:
        raise InputError(f"{takes}. Say which one is the event with event=.")
    endings = np.full(count, COMPETING)
    endings[censored], endings[rest[0] if chosen is None else chosen] = CENSORED, FAILED
    return endings


def _doubt_direction(column: Column, label: str, endings: Ints, doubts: Doubts) -> None:
    """Whether the words around a 0/1 or yes/no status say that 1 is the absence of the event."""
    levels, ends = column.levels or (), endings.tolist()
    if FAILED not in ends or CENSORED not in ends:
        return
    one, zero = levels[ends.index(FAILED)], levels[ends.index(CENSORED)]
    said = [_happened(column.in_words(level)) for level in (one, zero)]
    other = repr(zero) if to_number(zero) is None else zero
    if said[0] is False or (said[0] is None and said[1]):
        raise InputError(
            f"In the status {column.name!r}, {one} is labelled {column.in_words(one)!r} and {zero} "
            f"{column.in_words(zero)!r}, the reverse of the usual. Say which is the event, as in "
            f"event={other}."
        )
    hints = [text for text in (label, column.name) if _happened(text) is not None]
    if said == [None, None] and hints and not _happened(hints[0]):
        doubts.add(
            column.name,
            f"The status {column.name!r} would be read with {one} as the event, but {hints[0]!r} "
            f"suggests the reverse. If {zero} is the event, give event={other}.",
            f"{one} is",
        )


def _happened(text: str) -> bool | None:
    """Whether the last telling word of a name or label is for an event, or for its absence."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[-_.]", " ", text).casefold()
    text = re.sub(r"\b0 ?[=:] ?[^\d,;)]*", "", text)  # as in "1 = dead, 0 = alive"
    words = list(_TELLING.finditer(text))
    return sum(map(bool, words[-1].groups())) % 2 == 0 if words else None


def _doubt_others(column: Column, endings: Ints, listed: bool, doubts: Doubts) -> None:
    """Values that would compete with the event by a guess, or against their usual meaning."""
    unsure = []
    for level in np.array(column.levels)[endings == COMPETING]:
        usual, word = side(level, _STATUS), column.in_words(level)
        guessed = not listed and usual is None and to_number(level) is None
        if guessed or usual == 0 or to_number(level) in SENTINELS or NO_ANSWER.search(word):
            unsure.append(level)
    if unsure:
        doubts.add(
            column.name,
            f"In the status {column.name!r}, {listing(unsure)} would be a competing event. List "
            "all the values that mean censored in censored=, and any that mean missing in na=.",
            "it does compete",
        )
