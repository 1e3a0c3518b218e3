"""All of a study but its outcome: the treatment, instruments, covariates, weights and clusters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.panel import Panel, find_panel
from nbiv.data.regressors import Regressors
from nbiv.data.strata import factor, informative_rows, uninformative_note
from nbiv.errors import InputError
from nbiv.factors import Coded, Factor
from nbiv.files.cells import listing
from nbiv.privacy import People


@dataclass(frozen=True, eq=False)
class Setup:
    """`ways` are the ways in which the rows are clustered: none, one or two.

    `ranks` has, for each way that the user declared, its clusters' places among their sorted IDs.
    An instrument that was cut at the quantile `threshold` keeps its `undivided` form.
    """

    treatment: str
    d: Floats
    dose: bool
    w: Floats
    instruments: Regressors
    covariates: Regressors
    ways: list[Factor]
    ranks: dict[str, Ints] = field(default_factory=dict)
    threshold: float | None = None
    undivided: "Setup | None" = None
    per: float = 1.0  # how many of the treatment's own units are one of `d`

    @property
    def n(self) -> int:
        return len(self.d)

    @property
    def z(self) -> Coded:
        return self.instruments.coded

    @property
    def x(self) -> Coded:
        return self.covariates.coded

    @property
    def numeric_instrument(self) -> bool:
        """Whether the instrument is one column of numbers, or has two values."""
        return self.z.dense.shape[1] == 1 and not self.z.factors

    @cached_property
    def higher(self) -> Flags:
        """The treated, or the upper half of a dose."""
        return self.d > min(np.median(self.d), np.nextafter(self.d.max(), -np.inf))

    @property
    def arms(self) -> dict[str, Flags]:
        """The untreated and the treated rows, by name. With a dose, all rows are one arm."""
        if self.dose:
            return {"rows": np.ones(self.n, dtype=bool)}
        return {"untreated rows": ~self.higher, "treated rows": self.higher}

    def require_arms(self, purpose: str) -> None:
        if self.dose:
            raise InputError(
                f"{purpose} compares two arms, but the treatment {self.treatment!r} is a dose."
            )

    @cached_property
    def panel(self) -> Panel | None:
        return find_panel(self.covariates.tied, self.z)

    @cached_property
    def only_linear(self) -> bool:
        """As in a difference in differences, where a row tells only by its residual."""
        return not self._varied.any() or bool(self.panel and self.panel.controls)

    @cached_property
    def informative(self) -> Flags:
        """The rows that are averaged: those of the strata in which the instrument varies."""
        return self._varied | self.only_linear

    @cached_property
    def informative_w(self) -> Floats:
        w = self.w * self.informative
        return self.w if self.informative.all() else w / w.mean()

    @cached_property
    def _varied(self) -> Flags:
        return informative_rows(self._strata(), self.z)

    def _strata(self) -> list[Factor]:
        return [factor(each) for each in self.covariates.columns if each.levels is not None]

    @property
    def units(self) -> Ints:
        """Each row's cluster, or else its own number."""
        return self.ways[0].codes if self.ways else np.arange(self.n)

    @property
    def clusters_found(self) -> bool:
        """Whether nbiv found the clusters, and the user declared none."""
        return bool(self.ways) and not self.ranks

    @property
    def people(self) -> People:
        return People([] if self.clusters_found else self.ways)

    @cached_property
    def nested_judges(self) -> list[str]:
        """The instruments whose levels lie within clusters."""
        return [j.name for j in self.z.factors if any(j.nested_in(way.codes) for way in self.ways)]

    @cached_property
    def free_ways(self) -> list[Factor]:
        """Those that hold no whole judges, whose leniency must be learned from other folds."""
        return [way for way in self.ways if not any(j.nested_in(way.codes) for j in self.z.factors)]

    @property
    def fold_clusters(self) -> Ints | None:
        """The clusters that folds keep whole."""
        return self.free_ways[0].codes if self.free_ways else None

    @property
    def notes(self) -> list[str]:
        notes = []
        if not self.informative.all():
            notes.append(uninformative_note(self._strata(), self.informative))
        ways = self.panel.ways if self.panel else ()
        for each in self.covariates.columns:
            if each.name in ways and each.levels is None and len(each.distinct) > 2:
                trend = f"In this panel, {each.name!r} is a trend. For fixed effects, list it in "
                notes.append(Words(trend, Option("categorical"), "."))
        if self.nested_judges:
            notes.append(
                f"The levels of {listing(self.nested_judges)} lie within clusters, so each level's "
                "effect on the treatment is learned from other rows of its own cluster. Variances "
                "are clustered, but a cluster's shocks must not move both treatment and outcome."
            )
        return notes

    def clustered(self, groups: Factor | None) -> "Setup":
        """With groups that were found to share errors as its clusters, or with none."""
        return replace(self, ways=[groups] if groups else [], ranks={})

    def take(self, rows: Ints) -> "Setup":
        z, x = (
            Regressors([(term, column.take(rows)) for term, column in each.pairs], len(rows))
            for each in (self.instruments, self.covariates)
        )
        ranks = {
            w.name: self.ranks[w.name][pd.unique(w.codes[rows])] for w in self.ways if self.ranks
        }
        w, ways = self.w[rows] / self.w[rows].mean(), [way.take(rows) for way in self.ways]
        return replace(
            self, d=self.d[rows], w=w, instruments=z, covariates=x, ways=ways, ranks=ranks
        )

    def without(self, covariate: str) -> "Setup":
        kept = [pair for pair in self.covariates.pairs if pair[0].name != str(covariate)]
        return replace(self, covariates=Regressors(kept, self.n))
