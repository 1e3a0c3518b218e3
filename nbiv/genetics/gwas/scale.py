"""Whether effects are odds or hazard ratios, though their column's header does not say so."""

import re

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.genetics.gwas.layout import WEIGHTS, Layout, names_a_ratio
from nbiv.genetics.gwas.reading import TOLERATED
from nbiv.genetics.gwas.rows import Rows

# The geometric mean of ratios is above this. Logs so large would be those of odds ratios of 2.
_LEAST_TYPICAL = 2 / 3


class Scale:
    """What the file's first effects, and the PGS Catalog's `weight_type`, say of their scale."""

    def __init__(self, preamble: str) -> None:
        found = re.search(r"(?im)^#\s*weight_type\s*=(.*)", preamble)
        self.stated, self.sample = found[1].strip() if found else "", np.empty(0)

    def see(self, rows: Rows, weight: Floats) -> None:
        if not self.sample.size:
            self.sample = weight[~np.isnan(weight)]
            types = rows.cells(rows.layout.find("weight_type")).drop_null()
            self.stated = types[0].as_py() if len(types) else self.stated

    def settle(
        self, table: pd.DataFrame, layout: Layout, role: str, notes: list[str], warnings: list[str]
    ) -> pd.Series:
        """The weights, logged if they are said to be ratios and look it. Many so said are logs."""
        weight, header = table["weight"], layout.headers[role]
        said = role in WEIGHTS and names_a_ratio(self.stated)
        if not (self.sample > 0).any():
            return weight
        if (self.sample < 0).mean() > TOLERATED:
            if said:
                notes.append(f"weight_type is {self.stated}, but negative weights show logs.")
            return weight
        look = np.log(self.sample[self.sample > 0]).mean() > np.log(_LEAST_TYPICAL)
        if said and look:
            if len(wrong := table[weight <= 0]):
                raise InputError(
                    f"The weights in {layout.path} are ratios (weight_type {self.stated}), but row "
                    f"{wrong['number'].iloc[0]:,} has {wrong['weight'].iloc[0]:g}."
                )
            notes.append(f"The weights are ratios (weight_type {self.stated}), and were logged.")
            return np.log(weight)
        finding = (
            f"The effects in {header!r} are positive and "
            f"{f'weight_type is {self.stated}' if said else 'mostly near or above 1'}, as for odds "
            "or hazard ratios. If they are ratios, give "
            f"{layout.naming('ratio_weight' if role in WEIGHTS else 'odds_ratio', header)}."
        )
        if said:
            warnings.append(f"{finding} They were taken as logs, being so far below 1.")
        elif look and (self.sample % 1).any():  # whole numbers are the weights of an allele count
            if role not in layout.named:
                raise InputError(f"{finding} If not, give {layout.naming(role, header)}.")
            warnings.append(finding)
        return weight
