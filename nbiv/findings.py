"""What a check found. Every result has one list of these, and every output renders that list."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Severity = Literal["warning", "note"]


@dataclass(frozen=True)
class Finding:
    """`check` is a short name for what was checked, and `figure` the number that decided it.

    A warning could change the user's conclusion, and a note could not. `about` names the row or
    group that it concerns, if that is not the whole result. `private` names people, and so only a
    summary shows it.
    """

    check: str
    message: str
    advice: str = ""
    figure: float | None = None
    severity: Severity = "warning"
    about: str = ""
    private: str = field(default="", compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"private": ""}  # it may come from a column that has no role

    @property
    def text(self) -> str:
        if self.severity == "note":
            return self.plain
        return self.plain + f" (see: nbiv explain {self.check})"

    @property
    def plain(self) -> str:
        """For a reader who does not have nbiv."""
        sentences = self.message + " " + self.advice if self.advice else self.message
        return f"{self.about}: " + sentences if self.about else sentences

    def to_dict(self, spell: Callable[[str], str] = str) -> dict[str, Any]:
        known = self.figure is not None and math.isfinite(self.figure)
        words = {"message": spell(self.message), "advice": spell(self.advice)}
        shared = {name: value for name, value in vars(self).items() if name != "private"}
        return shared | words | {"figure": float(self.figure or 0) if known else None}


@dataclass(frozen=True)
class Check:
    """A question that was put to a result. The answer is yes unless it `found` a warning."""

    question: str
    found: list[Finding]
    figure: str = ""


def flat(checks: Iterable[Check]) -> list[Finding]:
    return [each for check in checks for each in check.found]


def texts(findings: Iterable[Finding], severity: Severity = "warning") -> list[str]:
    return [each.text for each in findings if each.severity == severity]


def terminal_warnings(findings: Iterable[Finding]) -> list[str]:
    """With what is `private`."""
    return texts(
        replace(f, message=f.message + " " + f.private) if f.private else f for f in findings
    )


def beyond(findings: Iterable[Finding], said: Iterable[Finding]) -> list[Finding]:
    """Those that say something more than `said`, about whichever rows."""
    known = {(each.message, each.advice) for each in said}
    return [each for each in findings if (each.message, each.advice) not in known]


def across_tables(found: dict[int, list[Finding]]) -> list[Finding]:
    """Each finding of any completed table once, with the figures of the first table that has it."""
    alike: dict[str, dict[int, list[Finding]]] = {}
    for number, own in found.items():
        for f in own:
            alike.setdefault(re.sub(r"[-\d.,]", "", f.text), {}).setdefault(number, []).append(f)
    merged = []
    for tables in alike.values():
        number, first = next(iter(tables.items()))
        where = f" That is in table {number}, and {len(tables)} of the {len(found)} tables show it."
        same = list(tables.values()) == [first] * len(found)
        merged += first if same else [replace(f, message=f.message + where) for f in first]
    return merged
