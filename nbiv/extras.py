"""Packages that only some features need, each installed by one of nbiv's extras."""

from importlib import import_module
from types import ModuleType

from nbiv.errors import InputError


def require(package: str, extra: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"This needs the package {package}, from the {extra} extra. In nbiv's checkout, run: "
            f'pip install ".[{extra}]"'
        ) from error
