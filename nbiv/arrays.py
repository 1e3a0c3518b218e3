"""Array types for annotations, and random numbers for the numerical methods."""

import zlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.intp]


def fixed_rng(purpose: str) -> np.random.Generator:
    """The same stream in every run, but none that simulated data are likely to have come from."""
    return np.random.default_rng(zlib.crc32(purpose.encode()))
