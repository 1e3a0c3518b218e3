"""A digest of what a function would compute: the user's code that it reaches, and its learners.

It is the same in every process, and no comment, docstring or line number enters it.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from importlib import import_module
from importlib.util import find_spec
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd


def is_users(module: str, file: str | None) -> bool:
    """Whether a module is a script, a notebook or a file beside them, and not an installed one."""
    package = module.partition(".")[0]
    if package == "nbiv" or package in sys.stdlib_module_names:
        return False
    return package == "__main__" or not any(
        f"{s}-packages" in (file or "") for s in ("site", "dist")
    )


def digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class Fingerprint:
    """The `digest` of a function, and the installed `packages` that it was seen to use.

    Lists, dicts and sets that a function finds around it may be logs or caches, so the plain
    values in them count only within an estimator or among bound arguments. That is `whole`.
    """

    def __init__(self, function: object) -> None:
        self.packages: set[str] = set()
        self._seen: dict[tuple[int, bool], tuple[object, str]] = {}
        self.digest = digest(self._of(function, whole=False))

    def _of(self, value: Any, whole: bool) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return f"{value:.10g}"  # machines differ in the last digits
        if value is None or isinstance(value, str | bytes | int | range | slice):
            return value
        key = id(value), whole
        if key not in self._seen:
            self._seen[key] = value, "itself"  # holding it, so that no other gets its id
            parts = self._parts(value, whole)
            self._seen[key] = value, parts and digest(parts)
        return self._seen[key][1] or None

    def _parts(self, value: Any, whole: bool) -> Any:
        if isinstance(value, list | dict | set) and not whole:
            inside = value.values() if isinstance(value, dict) else value
            return sorted(repr(self._of(item, whole)) for item in inside if _has_code(item))
        if isinstance(value, Mapping):
            return sorted(repr((self._of(k, whole), self._of(v, whole))) for k, v in value.items())
        if isinstance(value, set | frozenset):
            return sorted(repr(self._of(item, whole)) for item in value)
        if isinstance(value, list | tuple):
            return [self._of(item, whole) for item in value]
        if isinstance(value, pd.DataFrame):
            return [self._of((name, column), whole) for name, column in value.items()]
        if isinstance(value, np.ndarray | pd.Series | pd.Index):
            array = np.asarray(value)
            if array.dtype.kind == "O":
                return self._of(array.tolist(), whole=True)
            rounded = array.astype(np.float32) if array.dtype.kind == "f" else array
            return array.shape, hashlib.sha256(rounded.tobytes()).hexdigest()
        if isinstance(value, partial):
            return self._of(value.func, whole), self._of((value.args, value.keywords), whole=True)
        if isinstance(value, MethodType):
            return self._of((value.__func__, value.__self__), whole)
        if isinstance(value, property | cached_property):
            return self._of(value.fget if isinstance(value, property) else value.func, whole)
        if isinstance(value, ModuleType):
            return self._installed(value.__name__, vars(value).get("__file__"))
        if isinstance(value, type):
            return self._class(value, whole)
        if isinstance(value, FunctionType):
            return self._function(value, whole)
        return self._instance(value, whole)

    def _installed(self, module: str, file: str | None, name: str = "") -> str | None:
        """The name by which to know something from a library, or None if it is the user's."""
        if is_users(module, file):
            return None
        self.packages.add(module.partition(".")[0])
        return f"{module}.{name}"

    def _class(self, kind: type, whole: bool) -> object:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if name := self._installed(kind.__module__, file, kind.__qualname__):
            return name
        members = {
            name: self._of(member, whole)
            for name, member in sorted(vars(kind).items())
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        return self._of(kind.__bases__, whole), members

    def _instance(self, value: Any, whole: bool) -> object:
        kind = type(value)
        state = getattr(value, "__dict__", {})
        if hasattr(value, "__wrapped__"):  # a cached, compiled or static function
            return self._of(value.__wrapped__, whole)
        if hasattr(value, "get_params"):
            state, whole = value.get_params(deep=False), True
        elif is_dataclass(value):
            state = {each.name: getattr(value, each.name, None) for each in fields(value)}
            whole |= kind.__dataclass_params__.frozen
        elif callable(value) and hasattr(value, "__name__"):  # np.log, and others written in C
            return value.__name__
        elif not whole and not hasattr(value, "get_n_splits") and not self._is_own(kind):
            return None  # a path, a logger or a progress bar
        return self._of(kind, whole), {
            name: self._of(item, whole)
            for name, item in sorted(state.items())
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    def _is_own(self, kind: type) -> bool:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        return kind.__module__.startswith("nbiv.") or is_users(kind.__module__, file)

    def _function(self, function: FunctionType, whole: bool) -> object:
        around = function.__globals__
        module, file = around.get("__name__", "__main__"), around.get("__file__")
        if name := self._installed(module, file, function.__code__.co_qualname):
            return name, self._of(vars(function).get("__wrapped__"), whole)
        steps = list(_instructions(function.__code__))
        names = {name for _, name in steps if isinstance(name, str)}
        used = [around.get(name) for step, name in steps if step in ("LOAD_GLOBAL", "LOAD_NAME")]
        used += [self._imported(name) for step, name in steps if step == "IMPORT_NAME"]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                used.append(cell.cell_contents)
        for each in used:  # which grows, so that `package.module.function` is reached
            if isinstance(each, ModuleType) and self._parts(each, whole) is None:
                members = [vars(each)[name] for name in sorted(names & vars(each).keys())]
                used += [new for new in members if not any(new is old for old in used)]
        defaults = function.__defaults__, function.__kwdefaults__
        return steps, self._of(defaults, whole), [self._of(each, whole) for each in used]

    def _imported(self, module: str) -> ModuleType | None:
        """The user's module that a function imports in its body."""
        with suppress(ImportError, ValueError):
            spec = find_spec(module.partition(".")[0])
            if spec is not None and not self._installed(module, spec.origin):
                return import_module(module)
        return None


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif isinstance(step.argval, frozenset):  # whose order changes from run to run
            yield step.opname, sorted(map(repr, step.argval))
        else:
            yield step.opname, step.argval


def _has_code(item: object) -> bool:
    if isinstance(item, list | tuple | dict):
        return any(map(_has_code, item.values() if isinstance(item, dict) else item))
    return callable(item) or hasattr(item, "get_params")
