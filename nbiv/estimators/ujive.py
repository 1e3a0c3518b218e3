"""The unbiased jackknife estimator of Kolesár (2013).

Its instrument is the leave-one-out fit of D on the instruments and covariates, less that on the
covariates alone. No row's own treatment is in it, so many instruments bring no bias.
"""

from functools import partial

import numpy as np

from nbiv.data import Study
from nbiv.data.coding import two_levels
from nbiv.errors import InputError
from nbiv.estimators.linear import with_instrument
from nbiv.findings import Finding
from nbiv.inference.first_stage import MANY_INSTRUMENTS, strata_correction
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.jackknife import imbalance, pair_covariance
from nbiv.inference.record import HeldOut, MeanScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.textbook import textbook
from nbiv.settings import Settings


def ujive(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    sampling, on_x = Sampling.of(study.setup), ground.on_x
    # Clusters that nbiv found decide the errors and the interval, and leave the published estimate.
    setup = study.setup
    declared = Groundwork(setup.clustered(None)) if setup.clusters_found else ground
    weight, notes = declared.jackknifed, []
    outcome, treatment = on_x.residuals(np.array([study.y, study.d]))
    # The weights do not sum to 0, so the outcome's zero matters. A binary one has a natural zero.
    y, d = sampling.centre(np.array([study.y, study.d]))
    if (outcomes := study.response.levels) and (treatments := two_levels(study.d)):
        y, d = study.y - outcomes[0], study.d - treatments[0]
    strength = sampling.mean(weight * d)
    if abs(strength) < 1e-20:
        raise InputError("With each row left out, the instrument says nothing of its treatment.")
    coefficient = float(sampling.mean(weight * y) / strength)
    error = outcome - coefficient * treatment
    correction = strata_correction(ground.setup, on_x, weight)
    explained = y - coefficient * d - error
    left = imbalance(declared.stage, weight, explained)
    influence, uncorrected = (
        sampling.centre(weight * error * c + left) / strength for c in (correction, 1)
    )
    chosen = textbook(ground, settings.se, uncorrected, on_x.rank + 1, (weight / strength, error))
    if alone := int(np.sum((weight == 0) & setup.informative)):
        message = f"{alone:,} rows cannot be predicted from the others, and get no weight."
        notes.append(Finding("rows-alone", message, figure=alone, severity="note"))
    if len(setup.ways) == 2 and setup.free_ways and ground.stage.df >= MANY_INSTRUMENTS:
        message = (
            f"Each row's first stage leaves out its own cluster of {setup.free_ways[0].name!r} "
            "only. Shocks that rows share in the other way can still bias the estimate."
        )
        notes.append(Finding("one-way-jackknife", message, severity="note"))
    scores = MeanScores(coefficient + influence[None], correction)
    record = HeldOut(study, ground, settings, sampling, scores, findings=notes, chosen_se=chosen)
    held_out = None if declared is ground else ground.jackknifed / strength
    pairs = partial(pair_covariance, ground.stage)
    return with_instrument(record, pairs, weight / strength, held_out)
