"""`Fit.overidentification`: does every Wald ratio give one effect, as E[𝓔 | Z, X] = 0 demands?

Take a few functions h(Z, X). From each remove its mean given X, and then the multiple of g that
leaves it uncorrelated with D given X. The means of h𝓔 are then insensitive to first-order error
in the nuisances, and give a χ² statistic. With many levels, Sargan's statistic takes its place.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.crossfit.dispatch import dispatch
from nbiv.crossfit.groups import FEWEST_GROUPS
from nbiv.findings import Finding
from nbiv.inference.estimates import ChiSquareTest, chi_square, untestable
from nbiv.inference.first_stage import LinearStage
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.learners.features import Features
from nbiv.learners.folds import assign_folds
from nbiv.learners.presets import DEFAULT, REGULARIZED, Library
from nbiv.learners.task import Task
from nbiv.postestimation.groups import ranks
from nbiv.printing.result import Result
from nbiv.settings import Progress
from nbiv.stacking.stack import fit_stack
from nbiv.text import TEXT, Style, Table

DEGREE = 3
# So that the test costs no more than a repeat, more directions get the GAM alone, then the GLM.
MOST_STACKED, MOST_DIRECTIONS = 8, 20
DRAWS = 200


class Overidentification(ChiSquareTest, Result):
    """A test that is also a result, so that a report or a table can hold it."""

    title = "Overidentification test"
    to_dict, _values = Result.to_dict, ChiSquareTest.to_dict

    def __init__(self, test: ChiSquareTest, level: float) -> None:
        super().__init__(**vars(test))
        self.level, self.notes = level, [test.text]

    def _findings(self) -> list[Finding]:
        if not self.p_value < 1 - self.level:
            return []
        message = f"The overidentification test fails (p = {self.p_value:.3g})."
        advice = "Do not read the estimate as the average effect until you know why."
        return [Finding("overidentification", message, advice, self.p_value)]

    def _table(self, style: Style) -> Table:
        cells = [f"{self.statistic:.2f}", str(self.df), style.p(self.p_value)]
        row = ["One effect at all values", *(cells if self.df else [""] * 3)]
        return [] if style is TEXT else [["", "chi2", "df", "p"], row]


def overidentification(record: HeldOut, progress: Progress | None) -> ChiSquareTest:
    setup, ground = record.study.setup, record.ground
    if setup.clusters_found and setup.ways[0].levels < FEWEST_GROUPS:
        # So few groups are the instrument's own values, whose disagreement is what is tested.
        ground = Groundwork(setup := setup.clustered(None))
        record = replace(record, ground=ground, sampling=Sampling(record.sampling.w))
    sampling = record.sampling
    if setup.nested_judges:
        return untestable(
            "There is nothing to test: the instrument's levels lie within clusters, so a level's "
            "disagreement with the others cannot be told from its cluster's error."
        )
    if setup.z.factors and len(setup.ways) == 2:
        return untestable(
            "There is no test: for an instrument with many levels it allows only one-way clusters."
        )
    candidates = None if setup.z.factors else _candidates(ground)
    if (ground.stage.df if candidates is None else len(candidates)) < 2:
        return untestable(
            "There is nothing to test: an instrument with two values gives a single estimate, "
            "which has no other to disagree with."
        )

    g, r, residual = record.moments.averaged(sampling)
    residual = residual - r * sampling.mean(g * residual) / sampling.mean(g * r)
    if candidates is None:
        statistic, df = _sargan(ground.stage, residual, r)
    else:
        # One direction among the candidates is spent on estimating the effect.
        others = np.linalg.svd(sampling.mean(candidates * g)[None])[2][1:] @ candidates
        h = _orthogonalized(record, others, g, progress)
        regression = record.instrument and record.instrument.regression
        h = regression.residuals(h) if regression else h
        h -= g * (sampling.mean(h * r) / sampling.mean(g * r))[:, None]
        means, influence = sampling.mean(h * residual), h * residual
        if regression:
            influence *= [sampling.correction(regression, row) for row in h]
        covariance = sampling.covariance(influence)
        df = int(np.linalg.matrix_rank(covariance, hermitian=True))
        statistic = float(means @ np.linalg.pinv(covariance, hermitian=True) @ means)

    p = float(chdtrc(df, statistic))
    rejected = p < 1 - record.settings.level
    verdict = (
        "The data do not refute that all values of the instrument give one effect. That is no "
        "proof of validity."
    )
    if rejected and record.flexible:
        verdict = (
            "The instrument's values disagree on the effect: it is not valid, or the effect "
            "differs among the people whom different values of it move."
        )
    elif rejected:
        verdict = (
            "The data refute a valid instrument with one constant effect. An effect that varies "
            "with the covariates can do that: run the test after 'rm', which allows for it."
        )
    return chi_square(statistic, df, p, "{}. " + verdict)


def _candidates(ground: Groundwork) -> Floats:
    """Orthonormal functions of the instrument: each column's rank, and its square and cube."""
    setup, z, powers = ground.setup, ground.setup.z.dense, []
    for column in z.T:
        rank = 2 * ranks(column, setup.w) - 1
        # With many instruments their disagreement with each other is test enough.
        degree = min(len(np.unique(column)) - 1, DEGREE, max(MOST_DIRECTIONS // z.shape[1], 1))
        powers += [rank**power for power in range(1, degree + 1)]
    return ground.on_x.orthonormal(np.array(powers))


def _orthogonalized(record: HeldOut, h: Floats, g: Floats, progress: Progress | None) -> Floats:
    """Each row of `h` less its mean given X, and less its regression on g given X."""
    setup, settings, libraries = record.ground.setup, record.settings, [DEFAULT, REGULARIZED]
    if len(h) > MOST_STACKED:
        name = "gam" if len(h) <= MOST_DIRECTIONS else "ridge"
        libraries = [replace(each, members={name: each.members[name]}) for each in libraries]
    features, rng = record.ground.covariates.features, np.random.default_rng(settings.seed)
    if record.fits.folds is None:  # a linear method needed no split
        folds = assign_folds(setup.n, settings.folds, rng, setup.higher, setup.fold_clusters)
    else:
        folds = record.fits.folds[0]
    if DEFAULT.folds_for(setup.n) == 2:
        folds = folds % 2
    rows = features.binned(), record.sampling.w, folds, setup.fold_clusters
    calls = [(row, g, libraries, [settings.seed, k], *rows) for k, row in enumerate(h)]
    cells = features.values.size * len(libraries[0].members) / len(DEFAULT.members)
    watched = replace(settings, progress=progress)
    with threadpool_limits(1):
        return np.array(list(dispatch(_direction, calls, cells, watched)))


def _direction(
    h: Floats,
    g: Floats,
    libraries: list[Library],
    seed: list[int],
    features: Features,
    weights: Floats,
    folds: Ints,
    clusters: Ints | None,
) -> Floats:
    rng = np.random.default_rng(seed)
    for library, along in zip(libraries, (np.ones(len(h)), g), strict=True):
        task = Task(features, weights * along**2, weights * along * h, False, folds, rng)
        task.groups = clusters
        task.use_distant_origin()
        h = h - along * fit_stack(task, library).out_of_fold
    return h


def _sargan(stage: LinearStage, residual: Floats, r: Floats) -> tuple[float, int]:
    """The instruments' fit to the residual, put on the χ² scale by its mean and variance.

    Those come from giving the units random signs, which allows for unequal variances and clusters.
    """
    setup, short, df = stage.setup, stage.on_x, stage.df - 1
    moved, residual = stage.fit(r), short.residuals(residual)

    def misfit(values: Floats) -> float:
        fitted = stage.fit(values)
        return float(setup.w @ fitted**2 - (setup.w @ (fitted * moved)) ** 2 / (setup.w @ moved**2))

    units = setup.units
    errors = residual * stage.sampling.correction(short, residual)
    rng = fixed_rng("signs")
    draws = [misfit(errors * rng.choice([-1, 1], units.max() + 1)[units]) for _ in range(DRAWS)]
    # The mean of the draws would be too noisy when there are thousands of levels.
    own = stage.on_both.explained(errors, units) - short.explained(errors, units)
    along = np.bincount(units, setup.w * errors * moved)
    mean = own.sum() - along @ along / (setup.w @ moved**2)
    spread = max(float(np.std(draws)) / np.sqrt(2 * df), mean / df)
    return max(df + (misfit(residual) - mean) / spread, 0.0), df
