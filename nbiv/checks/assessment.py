"""Which checks a result gets, and which of them speak when several have one cause."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiv.checks.audit import audit
from nbiv.checks.averaging import weak_rows, weighted_average
from nbiv.checks.identification import nearly_determined
from nbiv.checks.independence import ignored_clusters, undeclared_clusters
from nbiv.checks.learners import dropped_learners
from nbiv.checks.linear import against_linear
from nbiv.checks.normality import concentration, few_clusters, scarce_events
from nbiv.checks.own_instrument import own_instrument
from nbiv.checks.seed import seed_matters
from nbiv.checks.steadiness import off_centre, unsteady
from nbiv.checks.strength import (
    WEAK_F,
    first_stage_f,
    many_instruments,
    may_overfit,
    weak_instrument,
)
from nbiv.errors import InputError
from nbiv.estimators.steps import steps
from nbiv.findings import Check, Finding, flat, texts
from nbiv.inference.estimates import Estimate
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling

WIDER = 1.25
DATA = "Are the data free of suspect codes, repeated rows and heavy losses to missing values?"
OBSERVED = " Had every kind of row a fair chance that its outcome was seen?"


@dataclass(frozen=True)
class Assessment:
    """Of `record`, by two more from the same fits: a `steadier` method's, and its own `recentred`.

    The steadiest method gives its own record as `steadier`.
    """

    record: HeldOut
    steadier: HeldOut | None = None
    recentred: HeldOut | None = None

    @cached_property
    def checks(self) -> list[Check]:
        """Those that were run. A check that does not apply, or that gave way, is not listed."""
        record, study = self.record, self.record.study
        run = [
            *self._of_the_fit(),
            Check(DATA + OBSERVED * (study.chance is not None), study.findings),
        ]
        if record.instrument is not None:
            run += self._of_the_instrument()
            if may_overfit(record) and not flat(run):
                run.append(
                    Check("Are the instruments few enough for 2SLS?", many_instruments(record))
                )
        if record.findings:
            run.append(Check("Is the method safe for this design?", record.findings))
        return [*run, *self._of_the_interval()]

    def findings(self) -> list[Finding]:
        return flat(self.checks) + seed_matters(self.record.estimates, self.record.pooled.se)

    def _of_the_fit(self) -> Iterator[Check]:
        record = self.record
        if record.flexible:
            question = "Do the flexible and the linear use of the instrument agree on the effect?"
            yield Check(question, audit(self.recentred or record))
        if self.steps is not None:
            yield Check("Did the learners find what a linear first stage finds?", self.linear)
        if record.instrument is not None:
            question = f"Is the instrument strong, with an F of at least {WEAK_F}?"
            yield Check(question, self.weakness, f"F = {first_stage_f(record):,.1f}")
        if self.doubts or self._steadiness_counts:
            yield Check("Is the estimate free of noise from the rows' fitted weights?", self.doubts)

    def _of_the_instrument(self) -> Iterator[Check]:
        record = self.record
        yield from validity(self.recentred or record)
        if record.fits.strata_bias:
            yield Check("Do all the strata count equally?", list(weighted_average(record)))
        if "inverse_strength" in record.fits.nuisances and not self.weakness:
            yield Check(
                "Is there no large group in which the instrument is weak?", weak_rows(record)
            )

    def _of_the_interval(self) -> Iterator[Check]:
        record, study = self.record, self.record.study
        if record.asked and study.ways:
            yield Check(
                "Does the chosen standard error allow for the clusters?", ignored_clusters(record)
            )
        if study.recorded_levels is not None:
            yield Check("Has each arm enough rows with each outcome?", scarce_events(study))
        if np.isfinite(study.largest_effect):
            yield Check("Is the estimate one that a binary outcome can give?", self._impossible())
        few = few_clusters(
            record.sampling if record.instrument is None else Sampling.informative(study)
        )
        if study.ways:
            yield Check("Are there enough clusters?", few)
        # A doubt would have told of a wild weight already.
        if not (few or self.doubts):
            question = f"Does no single {'cluster' if study.ways else 'row'} dominate the variance?"
            yield Check(question, concentration(record.scores, study, Sampling.of(study)))
        if record.flexible:
            yield Check("Did every learner run?", list(dropped_learners(record.fits.stacks)))

    @cached_property
    def alternative(self) -> HeldOut | None:
        """The steadier record, if this one is in doubt or much less precise."""
        if self.steadier is None or self.steadier is self.record:
            return None
        wide = np.ptp(self.record.pooled.ci) > WIDER * np.ptp(self.steadier.pooled.ci)
        return self.steadier if wide or self.doubts or self.weakness else None

    @cached_property
    def steps(self) -> dict[str, HeldOut] | None:
        """From 2SLS, if there is one. There is none when the instrument acts only by a U."""
        try:
            return steps(self.record) if self.record.flexible else None
        except InputError:
            return None

    @cached_property
    def linear(self) -> list[Finding]:
        return [] if self.steps is None else against_linear(self.steps)

    @cached_property
    def weakness(self) -> list[Finding]:
        record = self.record
        return weak_instrument(record, record.robust_set) if record.instrument else []

    @cached_property
    def doubts(self) -> list[Finding]:
        """What the fitted nuisances do to the estimate."""
        record, moved = self.record, []
        if self.recentred and record.robust_set.bounded:
            moved = off_centre(record.pooled, self.recentred.pooled)
        if not self._steadiness_counts:
            return moved
        # If recentring moves it, that is reason enough for it to differ from the steadier one.
        found = unsteady(record, None if moved else self.steadier)
        no_cure = found and self.recentred and Assessment(self.recentred).doubts
        return found if no_cure else found + moved

    @property
    def _steadiness_counts(self) -> bool:
        """A weak or lost instrument explains the noise, and no steadier method cures that."""
        explained = self.weakness or texts(self.linear)
        return self.record.flexible and self.steadier is not self.record and not explained

    def _impossible(self) -> list[Finding]:
        estimate, limit = self.record.pooled.estimate, self.record.study.largest_effect
        message = (
            f"The estimate is outside [{-limit:g}, {limit:g}], which a binary outcome cannot give."
        )
        return [Finding("impossible-effect", message, figure=estimate)] * (abs(estimate) > limit)


def validity(record: HeldOut) -> Iterator[Check]:
    """The checks of every result that uses the instrument. They give way to no other."""
    study = record.study
    yield Check("Is the instrument more than a copy of the treatment?", own_instrument(study))
    if study.coded_x.dense.shape[1]:
        question = "Does the instrument vary once the covariates are known?"
        yield Check(question, nearly_determined(record))
    if study.clusters is None:
        question = "Is there no sign of clusters among rows with equal values?"
        yield Check(question, undeclared_clusters(record))


def assess_arms(
    record: HeldOut, recentred: HeldOut, plain: Estimate, centred: Estimate
) -> list[Finding]:
    """For the difference of two arms, which has no robust set and no steadier method.

    `plain` is its estimate, and `centred` what recentring would make of it.
    """
    found = weak_instrument(record, None) or weak_rows(record) or unsteady(record)
    found += audit(recentred) + flat(validity(recentred)) + off_centre(plain, centred, "difference")
    return [*found, *dropped_learners(record.fits.stacks)]
