"""How each row's follow-up ended: which of a status's values is the event, and which censored."""

import re

import numpy as np

from nbiv.advice import Option, Words
from nbiv.arrays import Floats, Ints
from nbiv.data.amounts import NO_ANSWER, SENTINELS
from nbiv.data.coding import EVENT, position_of, side
from nbiv.data.columns import Column, as_written
from nbiv.data.doubts import Doubts
from nbiv.data.follow_up import CENSORED, COMPETING, FAILED
from nbiv.errors import InputError
from nbiv.files.cells import listing, to_number
from nbiv.files.na import LIST_IN_NA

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
    endings = _endings(column, event, censored)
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
    return column.by_row(endings)


def _endings(column: Column, event: object, censored: tuple[object, ...] | None) -> Ints:
    """That of each level. Those that are neither the event nor censored compete."""
    levels = column.levels or ()
    takes = f"The status {column.name!r} takes the values {listing(levels)}"
    if len(levels) > MOST_STATUSES:
        raise InputError(f"{takes}, but should only say how each row's follow-up ended.")
    sides = [side(level, _STATUS) for level in levels]
    lost = [k for k, each in enumerate(sides) if each == 0]
    if censored is not None:
        lost = [position_of(code, column, "status") for code in censored]
    rest = [k for k in range(len(levels)) if k not in lost]
    if event is None and not rest:
        raise InputError(f"{takes}, which all mean censored, so no row had the event.")
    if event is None and (len(rest) > 1 or (censored is None and sides[rest[0]] is None)):
        raise InputError(f"{takes}. Say which one is the event with ", Option("event"), ".")
    chosen = rest[0] if event is None else position_of(event, column, "status")
    others = [k for k in range(len(levels)) if k != chosen]
    if censored is not None:
        if chosen in lost:
            raise InputError(f"{takes}. The event cannot also be listed as censored.")
    elif len(others) == 1 and not side(levels[others[0]], _HAPPENED):
        lost = others
    elif len(others) > 1 and set(lost) <= {chosen}:
        every = Option("censored", [as_written(levels[k]) for k in others])
        fix = Words("If all but the event do, give ", every, ". Any that you leave out competes.")
        raise InputError(f"{takes}, and it is unclear which means censored. ", fix)
    endings = np.full(len(levels), COMPETING)
    endings[lost], endings[chosen] = CENSORED, FAILED
    return endings


def _doubt_direction(column: Column, label: str, endings: Ints, doubts: Doubts) -> None:
    """Whether the words around a 0/1 or yes/no status say that 1 is the absence of the event."""
    levels, ends = column.levels or (), endings.tolist()
    if FAILED not in ends or CENSORED not in ends:
        return
    one, zero = levels[ends.index(FAILED)], levels[ends.index(CENSORED)]
    said = [_happened(column.in_words(level)) for level in (one, zero)]
    hints = [text for text in (label, column.name) if _happened(text) is not None]
    fault = f"The status {column.name!r} would be read with {one} as the event, but "
    other = Option("event", as_written(zero))
    if said[0] is False or (said[0] is None and said[1]):
        fault += f"it is labelled {column.in_words(one)!r} and {zero} {column.in_words(zero)!r}"
        raise InputError(fault, ", the reverse of the usual. Say which it is, as in ", other, ".")
    if said == [None, None] and hints and not _happened(hints[0]):
        fault += f"{hints[0]!r} suggests the reverse. If {zero} is the event, give "
        doubts.add(column.name, fault, other, ".", unless=f"{one} is")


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
        fault = f"In the status {column.name!r}, {listing(unsure)} would be a competing event."
        fix = Words(" List all the values that mean censored in ", Option("censored"), ".")
        doubts.add(column.name, fault, fix, LIST_IN_NA, unless="it does compete")
