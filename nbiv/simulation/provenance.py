"""What a replicate is made with, beyond its cell's settings: code, and libraries."""

import dis
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import joblib
import numpy as np
from joblib.hashing import NumpyHasher

from nbiv.simulation.own_code import is_users

Provenance = dict[str, str]

CODE, SOURCE = "code", "nbiv"
UNCHECKED = "an earlier nbiv made some, whose code cannot be checked"
_DIFFERS = {CODE: "the cell's function or learners differ", SOURCE: "nbiv's source differs"}
_LIBRARIES = ("numba", "numpy", "pandas", "pygam", "scipy", "sklearn", "statsmodels", "xgboost")
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")


def provenance(function: object) -> Provenance:
    hasher = _Hasher()
    code = hasher.hash(function)
    names = {SOURCE, "Python", *_LIBRARIES, *hasher.packages} - sys.stdlib_module_names
    return {CODE: code} | {name: _version(name) for name in sorted(names)}


def here(wanted: Provenance) -> Provenance:
    """The same code, with this process's nbiv and libraries."""
    return wanted | {name: _version(name) for name in wanted if name != CODE}


def changes(old: Provenance, new: Provenance) -> list[str]:
    if (CODE in old) != (CODE in new):
        return [UNCHECKED]
    differing = [name for name in new if name in old and old[name] != new[name]]
    return [_DIFFERS.get(name) or f"{name} {old[name]}, not {new[name]}" for name in differing]


@cache
def _version(name: str) -> str:
    if name == SOURCE:
        files = Path(__file__).parents[1].rglob("*.py")
        return joblib.hash(sorted(file.read_text("utf-8") for file in files))
    if name == "Python":
        return "{}.{}".format(*sys.version_info)
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("scikit-learn" if name == "sklearn" else name)
    # Slower, and needed where the names differ, as for xgboost-cpu.
    names = metadata.packages_distributions().get(name)
    return metadata.version(names[0]) if names else "absent"


class _Hasher(NumpyHasher):
    """joblib's hash. Alone it knows a function or a class by name, so it is shown the user's code.

    Hashes of cloudpickle's bytes, such as Dask's, change with a comment or from run to run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.packages: set[str] = set()  # the installed ones that the code uses

    def save(self, value: Any) -> None:
        # Machines differ in the last digits.
        if isinstance(value, float):
            value = f"{value:.10g}"
        elif type(value) is np.ndarray and value.dtype == float:
            value = value.astype(np.float32)
        try:
            super().save(value)
        except RecursionError:
            raise
        except Exception:  # a lock, a connection or an open file
            super().save(type(value).__name__)

    def reducer_override(self, value: Any) -> Any:
        """pickle's hook. The parts go as an object's state, in which it may recur."""
        parts = self._parts(value)
        return NotImplemented if parts is None else (list, (), [parts])

    def _parts(self, value: Any) -> object:
        match value:
            case FunctionType() if self._is_users(value.__globals__.get("__name__", "__main__")):
                return _function(value)
            case FunctionType():
                return value.__module__, value.__qualname__, vars(value).get("__wrapped__")
            case type() if self._is_users(value.__module__):
                members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
                return value.__bases__, members
            case ModuleType():
                return value.__name__, self._is_users(value.__name__)
            case property():
                return value.fget
            case classmethod():
                return value.__func__
            case set() | frozenset():
                return sorted(value, key=repr)
            case MappingProxyType():
                return dict(value)
            case random.Random() | np.random.RandomState():
                return "any state"  # a global one is behind scipy's distributions
        # A cached, compiled or static function.
        return getattr(value, "__wrapped__", None) if callable(value) else None

    def _is_users(self, module: str) -> bool:
        if not (own := is_users(module)):
            self.packages.add(module.partition(".")[0])
        return own


def _function(function: FunctionType) -> object:
    """Its steps, which hold no line numbers, and the values that they reach."""
    steps = list(_steps(function.__code__))
    used = [function.__globals__.get(name) for step, name in steps if step in _LOADS]
    for module in (name for step, name in steps if step == "IMPORT_NAME"):
        with suppress(ImportError, ValueError):
            used.append(import_module(module))
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            used.append(cell.cell_contents)
    names = {name for _, name in steps if isinstance(name, str)}
    for each in used:  # which grows, so that `package.module.function` is reached
        if isinstance(each, ModuleType) and is_users(each.__name__):
            members = [vars(each)[name] for name in sorted(names & vars(each).keys())]
            used += [new for new in members if not any(new is old for old in used)]
    return steps, used, function.__defaults__, function.__kwdefaults__


def _steps(code: CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _steps(step.argval)
        else:
            yield step.opname, step.argval
