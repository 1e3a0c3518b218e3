"""What a replicate is made with, beyond its cell's settings: code, and libraries."""

import ast
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from nbiv.simulation.fingerprint import Fingerprint, digest

Provenance = dict[str, str]

FUNCTION, SOURCE = "function", "nbiv"
_CODE = {FUNCTION: "the cell's function or learners differ", SOURCE: "nbiv's source differs"}
_PACKAGE = Path(__file__).parents[1]
_COMPUTE_NOTHING = ("cli", "report", "text.py", "version.py")
_LIBRARIES = ("numba", "numpy", "pandas", "pygam", "scipy", "sklearn", "statsmodels", "xgboost")


def provenance(function: object) -> Provenance:
    found = Fingerprint(function)
    return {FUNCTION: found.digest} | environment(found.packages)


def environment(packages: Iterable[str] = ()) -> Provenance:
    """nbiv's source, Python, and the versions of nbiv's libraries and of these `packages`."""
    files = [
        (file.relative_to(_PACKAGE).as_posix(), _source(file, file.stat().st_mtime_ns))
        for file in _PACKAGE.rglob("*.py")
        if file.relative_to(_PACKAGE).parts[0] not in _COMPUTE_NOTHING
    ]
    found = {SOURCE: digest(sorted(files)), "Python": "{}.{}".format(*sys.version_info)}
    others = set(packages) - {"nbiv"} - sys.stdlib_module_names
    return found | {name: _version(name) for name in sorted({*_LIBRARIES, *others})}


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [
        _CODE.get(name) or f"{name} {old[name]}, not {new[name]}"
        for name in new
        if name in old and old[name] != new[name]
    ]


@cache
def _source(file: Path, modified: int) -> str:
    """Without comments, docstrings and layout, which change no result."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return digest(ast.dump(tree))


@cache
def _version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("scikit-learn" if package == "sklearn" else package)
    # Slower, and needed where the names differ, as for xgboost-cpu.
    names = metadata.packages_distributions().get(package)
    return metadata.version(names[0]) if names else "absent"
