"""Packages that only some features need, each installed by one of nbiv's extras."""

from importlib import import_module
from types import ModuleType

from nbiv.errors import InputError


def require(package: str, extra: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        name = "python-docx" if package == "docx" else package
        raise InputError(
            f"This needs the package {name}. Run: pip install {name}. Or for all of the {extra} "
            f'extra, run in nbiv\'s checkout: pip install ".[{extra}]"'
        ) from error
