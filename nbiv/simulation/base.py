"""What every design offers: samples, and the effect that they should reveal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbiv.data import Study
from nbiv.data.roles import as_names
from nbiv.errors import InputError, whole_number

Seed = int | np.random.Generator
ROLES = ("y", "d", "z")
NAME_COLUMNS = ("instrument", "cluster", "weights", "status", "entry", "counts")


class Design(ABC):
    """A way to draw data whose average treatment effect is known.

    To define one, give a subclass a `name`, a `truth` and a `draw` method:

    >>> class Linear(Design):
    ...     name, truth = "linear", 2.0
    ...
    ...     def draw(self, n, rng):
    ...         z, x1, u = rng.normal(size=(3, n))
    ...         d = (z + u > 0).astype(int)
    ...         return pd.DataFrame({"y": 2 * d + x1 + u, "d": d, "z": z, "x1": x1})
    >>> Linear().study(500, seed=0).n
    500

    `roles` holds any further arguments of `Study`. Columns that it names as clusters, weights or
    the like are not covariates, unless it also lists them under "covariates".

    - A dose: `{"dose": True}`, with the effect of one more unit as the truth.
    - Clusters or sampling weights: `{"cluster": "site", "weights": "w"}`.
    - Censoring: `{"status": "died", "horizon": 5}`, with y the time at which follow-up ended. The
      truth is the effect on the risk by the horizon, or with `"scale": "rmst"` on the mean time.
    """

    name: str
    #: Columns whose numbers are labels.
    categorical: tuple[str, ...] = ()
    #: Further arguments of `Study`.
    roles: Mapping[str, Any] = {}

    @property
    @abstractmethod
    def truth(self) -> float:
        """The average treatment effect."""

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """`n` rows, made with `rng` alone: columns y, d, z, and any covariates."""

    def sample(self, n: int, seed: Seed) -> pd.DataFrame:
        """`n` rows with the columns y, d, z and the covariates."""
        frame = self.draw(whole_number("n", n, 1), np.random.default_rng(seed))
        if not isinstance(frame, pd.DataFrame) or not set(ROLES) <= set(frame.columns):
            raise InputError(f"Design {self.name!r} must draw a DataFrame with columns y, d and z.")
        if len(frame) != n:
            raise InputError(f"Design {self.name!r} drew {len(frame)} rows when asked for {n}.")
        return frame

    def study(self, n: int, seed: Seed) -> Study:
        """The same rows as `sample`, ready to estimate from."""
        frame = self.sample(n, seed)
        named = [name for role in NAME_COLUMNS for name in as_names(self.roles.get(role) or ())]
        taken = {*ROLES, *named, *(part for name in named for part in name.split(":"))}
        usual: dict[str, Any] = {
            "instrument": "z",
            "covariates": [column for column in frame.columns if column not in taken],
            "categorical": list(self.categorical),
            "as_is": list(frame.columns),  # a draw holds no codes and no slips
            "missing": "error",
        }
        return Study(frame, "y", "d", **(usual | dict(self.roles)))

    def __repr__(self) -> str:
        return f"<Design {self.name}>"
