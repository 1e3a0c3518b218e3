"""The packages of the genetics extra, which reading a finished score does not need."""

from importlib import import_module
from types import ModuleType

from nbiv.errors import InputError


def require(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"This needs the package {package}, from the genetics extra. In nbiv's checkout, run: "
            'pip install ".[genetics]"'
        ) from error
