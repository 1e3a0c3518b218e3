"""The clusters of a study: one way of dividing its rows, or two."""

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Floats, Ints
from nbiv.data.columns import Column, identifiers
from nbiv.data.doubts import Doubts
from nbiv.errors import InputError
from nbiv.factors import Factor, as_factor
from nbiv.files.cells import STRATA, names_a_period
from nbiv.files.table import select

_FEW_UNITS = 4


def parse_clusters(frame: pd.DataFrame, name: str) -> Column:
    # Codes follow first appearance, so they do not depend on how the IDs are spelled or typed.
    codes, _ = pd.factorize(identifiers(select(frame, name)))
    return Column(str(name), np.where(codes < 0, np.nan, codes))


def cluster_ways(
    columns: list[Column], instruments: list[Column], notes: list[str]
) -> list[Factor]:
    """First the way that folds are to keep whole: that with more clusters, as a rule.

    But if the instrument belongs to the other way's clusters, a learner could read their shocks
    from it. A way that lies within the other adds nothing.
    """
    ways = sorted(
        (as_factor(each.values, each.name) for each in columns), key=lambda f: (-f.levels, f.name)
    )
    if ways and ways[-1].levels < 2:
        raise InputError(f"The cluster column {ways[-1].name!r} puts every row in one cluster.")
    if len(ways) == 2 and ways[0].spans(ways[1].codes).max() == 1:
        finer, outer = ways.pop(0).name, ways[0].name
        notes.append(f"{finer!r} lies within {outer!r}, so the clusters are those of {outer!r}.")
    if len(ways) == 2:
        more, fewer = (min(_within(each.values, way) for each in instruments) for way in ways)
        return ways[::-1] if fewer < min(more, 0.5) else ways
    return ways


def cluster_ranks(frame: pd.DataFrame, way: Factor) -> Ints:
    """A cluster's code follows the order of the rows, and its rank does not."""
    first = np.unique(way.codes, return_index=True)[1]
    return pd.factorize(identifiers(select(frame, way.name).iloc[first]).astype(str), sort=True)[0]


def doubt_sampling_units(frame: pd.DataFrame, ways: list[Factor], doubts: Doubts) -> None:
    """Surveys number their sampling units 1, 2, ... anew in each stratum."""
    if not ways:
        return
    units = min(ways, key=lambda way: way.levels)
    others = [way.name for way in ways if way is not units]
    named = [str(name) for name in others or frame.columns if STRATA.search(str(name))]
    few = units.levels <= _FEW_UNITS and not names_a_period(units.name)
    if not ((few or named) if others else (few and named)):
        return
    if (strata := (named or others)[0]) != units.name and ":" not in units.name:
        fault = f"The clusters {units.name!r} may be sampling units, numbered within {strata!r}."
        fix = Words(" Then give ", Option("cluster", f"{strata}:{units.name}"), ".")
        doubts.add(units.name, fault, fix, unless="each value is one cluster throughout")


def _within(values: Floats, way: Factor) -> float:
    """The variance within clusters, as a share of the whole."""
    left = values - (np.bincount(way.codes, values) / np.bincount(way.codes))[way.codes]
    return float(left @ left / max(len(values) - way.levels, 1) / (values.var() or 1.0))
