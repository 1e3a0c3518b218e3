"""Which checks a result gets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiv.checks.identification import nearly_determined, own_instrument
from nbiv.checks.independence import found_clusters, ignored_clusters
from nbiv.checks.learners import dropped_learners
from nbiv.checks.linear import against_linear, non_linear
from nbiv.checks.normality import concentration, few_clusters, impossible, scarce_events
from nbiv.checks.strength import (
    WEAK_F,
    many_instruments,
    overstated_strength,
    weak_instrument,
    weak_rows,
    weighted_average,
)
from nbiv.data.study import data_findings, largest_effect
from nbiv.errors import InputError
from nbiv.estimators.tsls import on_the_line
from nbiv.findings import Check
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling

DATA = "Are the data free of suspect codes, repeated rows and heavy losses to missing values?"
OBSERVED = " Had every kind of row a fair chance that its outcome was seen?"


def strength(record: HeldOut) -> Check:
    question = f"Is the instrument strong, with an F of at least {WEAK_F}?"
    return Check(question, weak_instrument(record), f"held-out F = {record.held_out_f:,.1f}")


@dataclass(frozen=True)
class Assessment:
    record: HeldOut

    @cached_property
    def checks(self) -> list[Check]:
        """Those that were run. A check that does not apply is not listed."""
        record, study = self.record, self.record.study
        run = list(self._of_the_instrument()) if record.instrument else []
        question = DATA if study.response.chance is None else DATA + OBSERVED
        run.append(Check(question, data_findings(study)))
        if record.findings:
            run.append(Check("Is the method safe for this design?", record.findings))
        return [*run, *self._of_the_interval()]

    @cached_property
    def line(self) -> HeldOut | None:
        """The linear estimate. There is none when the instrument acts only by a U."""
        try:
            return on_the_line(self.record.study, self.record.ground, self.record.settings)
        except InputError:
            return None

    def _of_the_instrument(self) -> Iterator[Check]:
        record, ground = self.record, self.record.ground
        yield (strong := strength(record))
        if record.moments is not record.in_sample:
            yield Check("Are the instruments few enough for this method?", many_instruments(record))
        yield Check("Is the instrument more than a copy of the treatment?", own_instrument(ground))
        if ground.setup.x.dense.shape[1] or ground.setup.only_linear:
            question = "Does the instrument vary once the covariates are known?"
            yield Check(question, nearly_determined(record))
        if not record.flexible:
            return
        if not record.recentred:
            question = "Is the instrument as strong as it was fitted?"
            yield Check(question, overstated_strength(record))
        question = "Does a straight line find a fair part of the instrument's strength?"
        yield Check(question, non_linear(record, self.line))
        question = "Do the flexible and the linear use of the instrument agree on the effect?"
        yield Check(question, against_linear(record) if self.line else [])
        if record.fits.strata_bias:
            yield Check("Do all the strata count equally?", list(weighted_average(record)))
        if "inverse_strength" in record.fits.nuisances and not strong.found:
            question = "Is there no large group in which the instrument is weak?"
            yield Check(question, weak_rows(record))

    def _of_the_interval(self) -> Iterator[Check]:
        record, study = self.record, self.record.study
        if record.chosen_se:
            question = "Does the chosen standard error allow for any clusters?"
            yield Check(question, ignored_clusters(record))
        if study.response.levels is not None:
            yield Check("Has each arm enough rows with each outcome?", scarce_events(study))
        if np.isfinite(largest_effect(study)):
            yield Check("Is the estimate one that a binary outcome can give?", impossible(record))
        rows = Sampling.informative(study.setup) if record.instrument else record.sampling
        few, unit = few_clusters(rows), "cluster" if study.setup.ways else "row"
        if study.setup.ways:
            yield Check("Are there enough clusters?", few + found_clusters(study))
        if not few:
            yield Check(f"Does no single {unit} dominate the variance?", concentration(record))
        if record.flexible:
            yield Check("Did every learner run?", list(dropped_learners(record.fits.stacks)))
