"""Messages name an option once, as Python spells it. While a command runs, they show its flags."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())
_QUOTED = r"""'[^']*'(?!\w)|"[^"]*"(?!\w)"""
_VALUE = rf"{_QUOTED}|\[[^\]]*\]|-?\w(?:[\w.+-]*\w)?"
# What is quoted is the user's own, and what follows a flag is its value. Both stay as they are.
_PARTS = re.compile(
    rf"(?<![\w:-])(?:{_QUOTED}|--[\w-]+ \w+=|nbiv\.(?P<command>[a-z]+)\b(?![.(]\w)"
    rf"|(?P<name>[a-z_]+)=(?P<value>{_VALUE})?)"
)


@contextmanager
def as_flags(flags: Iterable[str]) -> Iterator[None]:
    token = _FLAGS.set(frozenset(flags))
    try:
        yield
    finally:
        _FLAGS.reset(token)


def spelled(text: str) -> str:
    """For whoever reads it now.

    >>> with as_flags(["--missing", "--dose", "--censored", "--cluster"]):
    ...     spelled("Give missing='adjust', dose=True, censored=[1, 2] or cluster=.")
    'Give --missing adjust, --dose, --censored 1,2 or --cluster.'
    """
    return _PARTS.sub(_respelled, text) if _FLAGS.get() else text


def either(in_python: str, in_a_command: str) -> str:
    """For advice whose flag has another name or shape than its argument."""
    return in_a_command if _FLAGS.get() else in_python


def _respelled(found: re.Match[str]) -> str:
    if found["command"]:
        return f"nbiv {found['command']}"
    flag, value = f"--{found['name']}".replace("_", "-"), found["value"]
    if flag not in _FLAGS.get():
        return found[0]
    if value in (None, "True"):
        return flag
    items = re.findall(rf"{_QUOTED}|[^\s,\[\]]+", value)
    items = [item[1:-1] if item[0] in "'\"" else item for item in items]
    typed = ",".join(f'\\"{item}\\"' if "," in item else item for item in items)
    return f"{flag} {typed}" if re.fullmatch(r"-?\w[\w,.+-]*", typed) else f'{flag} "{typed}"'
