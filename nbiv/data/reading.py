"""Read a table from a file."""

from os import PathLike

import pandas as pd

from nbiv.errors import InputError


def read(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    try:
        return pd.read_csv(path, float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
