"""Whether effects are odds or hazard ratios, though their column's header does not say so."""

import re

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.genetics.gwas.layout import WEIGHTS, names_a_ratio
from nbiv.genetics.gwas.reading import TOLERATED, Gwas
from nbiv.genetics.gwas.rows import GwasRows

# The geometric mean of ratios is above this. Logs so large would be those of odds ratios of 2.
_LEAST_TYPICAL = 2 / 3


def on_log_scale(
    weight: pd.Series, file: Gwas, role: str, rows: GwasRows, sample: Floats
) -> pd.Series:
    """The weights, logged if the PGS Catalog's `weight_type` says that they are ratios, and the
    `sample` of effects in the first `rows` looks it. Many that are said to be ratios are logs.
    """
    layout, header = file.layout, file.layout.headers[role]
    types = rows.cells(layout.find("weight_type")).drop_null()[:1].to_pylist()
    types += re.findall(r"(?im)^#\s*weight_type\s*=(.*)", file.table.preamble)
    said = role in WEIGHTS and bool(types) and names_a_ratio(types[0])
    if not (sample > 0).any() or (sample < 0).mean() > TOLERATED:
        if said:
            file.notes.append(f"weight_type is {types[0]}, but negative weights show logs.")
        return weight
    look = np.log(sample[sample > 0]).mean() > np.log(_LEAST_TYPICAL)
    if said and look:
        if (weight <= 0).any():
            raise InputError(f"{layout.path} holds ratios, but one of them is {weight.min():g}.")
        file.notes.append(f"The weights are ratios (weight_type {types[0]}), and were logged.")
        return np.log(weight)
    ratio = layout.naming("ratio_weight" if role in WEIGHTS else "odds_ratio", header)
    finding = f"The effects in {header!r} are positive, as for odds or hazard ratios. "
    finding += "If they are ratios, give " + ratio + "."
    if said:
        file.warnings.append(finding + " They were taken as logs, being so far below 1.")
    elif look and (sample % 1).any():  # whole numbers are the weights of an allele count
        if role not in layout.named:
            raise InputError(finding, " If not, give ", layout.naming(role, header), ".")
        file.warnings.append(finding)
    return weight
