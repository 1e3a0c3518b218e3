"""Which checks a fit gets, and which of them speak when several have one cause."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nbiv.analyses import diagnostics
from nbiv.analyses.identification import nearly_determined
from nbiv.checks.audit import Audit, audit
from nbiv.checks.independence import undeclared_clusters
from nbiv.checks.own_instrument import own_instrument
from nbiv.estimators.estimation import Estimation
from nbiv.inference.first_stage import MANY_INSTRUMENTS
from nbiv.inference.sampling import Sampling

if TYPE_CHECKING:
    from nbiv.analyses.fit import Fit

WIDER = 1.25


@dataclass(frozen=True)
class Assessment:
    """`calibrated` is given for RM, and `recentred` for a fit that is not. All share their fits."""

    fit: "Fit"
    estimation: Estimation
    calibrated: "Fit | None"
    recentred: "Fit | None"

    @cached_property
    def warnings(self) -> list[str]:
        fit, estimation, study = self.fit, self.estimation, self.fit.study
        found = self.audit.warnings() if self.audit else []
        found += self.weakness + self._doubts + study.warnings
        counted = estimation.sampling
        if fit.first_stage is not None and estimation.parts is not None:
            counted = Sampling.informative(study)
            found += own_instrument(study) + nearly_determined(study)
            # A linear fit leaves the covariates' curves in its errors, which would look shared.
            parts = self._recentred.own_parts or self._recentred.parts or estimation.parts
            found += undeclared_clusters(study, parts, covariates=fit.calibration is not None)
            found += diagnostics.weighted_average(estimation.unlearned, fit.se)
            if not self.weakness:
                found += diagnostics.weak_stratum(
                    estimation.nuisances, estimation.parts.slope, estimation.sampling
                )
            if fit.method == "2sls" and fit.first_stage.df >= MANY_INSTRUMENTS and not found:
                found += diagnostics.own_treatment_bias(fit, estimation.parts, estimation.sampling)
        if estimation.unstable:
            found += diagnostics.unstable_method(fit.method)
        found += diagnostics.scarce_events(study) + diagnostics.plausibility(fit.estimate, study)
        if few := diagnostics.few_clusters(counted):
            found += few
        elif not self._doubts:  # which would have told of a wild weight already
            found += diagnostics.concentration(fit.scores, Sampling.of(study))
        return found + diagnostics.dropped_learners(each.entries for each in estimation.stacks)

    @cached_property
    def audit(self) -> Audit | None:
        """Of a cross-fitted method, whose recentred form is compared with the plain instrument."""
        found = self._recentred
        if found.calibration is None or found.parts is None:
            return None
        return audit(self.fit.study, found.parts, found.sampling)

    @property
    def _recentred(self) -> Estimation:
        return self.recentred._estimation if self.recentred else self.estimation

    @property
    def beneath(self) -> "Fit | None":
        """`calibrated`, if RM is in doubt or much less precise."""
        if self.calibrated is None:
            return None
        wide = np.ptp(self.fit.ci) > WIDER * np.ptp(self.calibrated.ci)
        return self.calibrated if wide or self._doubts or self.weakness else None

    @cached_property
    def weakness(self) -> list[str]:
        fit = self.fit
        if fit.first_stage is None or fit.held_out_f is None:
            return []
        return diagnostics.strength(fit.first_stage, fit.held_out_f, fit.robust_set())

    @cached_property
    def _doubts(self) -> list[str]:
        """What the fitted nuisances do to the estimate. A weak instrument explains their noise."""
        fit, estimation, check = self.fit, self.estimation, self.recentred
        moved = diagnostics.recentring(fit, check) if check and fit.robust_set().bounded else []
        if fit.calibration is None or fit.method == "calibrated" or self.weakness:
            return moved
        # If recentring moves it, that is reason enough for it to differ from `calibrated`.
        pair = (fit, self.calibrated) if self.calibrated and not moved else None
        # A recentred estimate divides by J, so J's distance from 1 does it no harm.
        unsteady = diagnostics.stability(
            estimation.nuisances,
            1 if fit.recentered else fit.calibration,
            estimation.sampling,
            pair,
        )
        no_cure = unsteady and check and check._assessment._doubts
        return unsteady if no_cure else unsteady + moved
