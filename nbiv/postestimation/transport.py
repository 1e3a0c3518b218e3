"""`Fit.transport`: the average effect in another population, given a table of its covariates.

The study's rows get weights ω that make their covariates resemble the target's, and the default's
equation is solved again with ωg as its instrument. δ̂ then makes up for any difference that is left.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import lsqr
from scipy.special import logsumexp, ndtri, softmax

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.checks.strength import weak_instrument
from nbiv.data import Study
from nbiv.data.population import UNLIKE, Population
from nbiv.data.study import largest_effect
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.findings import Finding
from nbiv.inference import equation
from nbiv.inference.estimates import Estimate, estimates_frame, finite
from nbiv.inference.record import HeldOut, Readings, RecentredScores
from nbiv.learners.design import LINEAR
from nbiv.least_squares import indicators
from nbiv.postestimation.groups import covariate_columns, level_columns, pull, ranks
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import term_label
from nbiv.printing.result import EstimateTable, Layout
from nbiv.text import TEXT, Fact, Style, interval, percent, rounded

RIDGE = 1e-3  # keeps the weights finite where no weights can match the target
CURVE_ROWS = 100_000  # with fewer, a curve is matched more loosely, as that costs precision
MOST_CURVED, WAVES = 30, 3  # terms that one round adds, and cosines along a covariate
FEWEST_ROWS = 30
SLICES = [("low", 0, cut) for cut in (0.15, 0.3, 0.5)] + [("middling", 0.25, 0.75)]  # of ranks
SLICES += [("high", cut, 1) for cut in (0.5, 0.7, 0.85)]
FALSE_ALARM = 0.01  # the chance that an even pull seems weaker in any of the slices
MOST_SHOWN = 20  # covariates
ASSUMED = (
    "This assumes that people with the same covariates have the same average effect in both "
    "populations, which no data can confirm."
)


class Transport(EstimateTable):
    """The result of `Fit.transport`.

    Attributes
    ----------
    estimate, se, p_value, ci
        For the target, as in a `Fit`. They count the sampling of both the study and the target.
    table : DataFrame
        `estimate`, `se`, `low`, `high`, `p_value` and `n`, for the `study` and the `target`.
    differences : DataFrame
        By covariate or level, its mean in the `study`, the `target` and the `weighted` study, and
        the `gap` from the first to the second in standard deviations. The largest gap is first.
    effective_rows : float
        How many equally weighted rows of the study would tell as much.
    """

    title = "Average effect in another population"

    def __init__(self, record: HeldOut, target: Population, inherited: list[Finding]) -> None:
        if not record.recentred:
            raise InputError("The effect cannot be transported with ", Option("recenter", False))
        self.study, self.level = record.study, record.settings.level
        shares, terms = balancing_weights(record, target)
        refuse_idle(record, shares)
        weighted, found = transported(record, target, shares, terms)
        self.effective_rows, self.rows = float(1 / (shares @ shares)), [record.pooled, found]
        self.estimate, self.se, self.ci, self.p_value = *found.row[:2], found.ci, found.p_value
        table = estimates_frame({"study": record.pooled, "target": found}, "population")
        self.table = table.assign(n=[self.study.n, target.n])
        self._labels = pd.Index(["The study", "The target"], name="Population")
        self.differences = differences(self.study, target, shares)
        self._sd = self.differences.pop("sd")
        own = target.findings + weak_instrument(weighted)
        self.findings = inherited + [replace(each, about="In the target") for each in own]
        self.notes = [self.verdict, *target.notes, ASSUMED]

    @property
    def verdict(self) -> str:
        """The answer in words."""
        study, target = self.rows
        return (
            f"In people like those of the target, the effect is {rounded(self.estimate, self.se)} "
            f"({percent(self.level)} interval {interval(target)}), against "
            f"{rounded(study.estimate, study.se)} in the study."
        )

    def facts(self, style: Style = TEXT) -> list[Fact]:
        rows = f"{self.effective_rows:,.0f} of the study's {self.study.n:,} carry the answer"
        return [("Effective rows", rows)]

    def _more(self, style: Style) -> list[Layout]:
        table = [["Covariate", "Study", "Target", "Study, weighted", "Gap"]]
        for name, *means, gap in self.differences[:MOST_SHOWN].itertuples():
            shown = (rounded(mean, self._sd[name] / 10) for mean in means)
            table.append([term_label(self.study, name), *shown, f"{gap:z.2f}"])
        note = "Means, and the gap from the study to the target in standard deviations."
        if len(self.differences) > MOST_SHOWN:
            note += f" Of {len(self.differences)} gaps, these are the largest."
        return [Layout("How the populations differ", table, [note])] if len(table) > 1 else []

    def _values(self) -> dict[str, Any]:
        return super()._values() | {
            **self.rows[1].to_dict(),
            "p_value": finite(self.p_value),
            "effective_rows": self.effective_rows,
            "differences": json_rows(self.differences),
        }


def transported(
    record: HeldOut, target: Population, shares: Floats, terms: Any
) -> tuple[HeldOut, Estimate]:
    """The record of the weighted study, and its estimate with the target's variance added."""
    rows, fits, used, n = record.sampling, record.fits, record.instrument, record.study.n
    assert used is not None
    assert fits.effect is not None
    assert isinstance(record.equation, RecentredScores)
    omega, limit = _omega(shares, rows.w), largest_effect(record.study)
    there, here = (fits.kept * fits.effect(x) for x in (target.x.coded, record.study.setup.x))
    learned = fits.kept * fits.nuisances["effect"].clip(-limit, limit)

    def solved(scores: RecentredScores) -> RecentredScores:
        old, varying = scores.parts, scores.parts.varying(rows)
        raw = replace(old, weight=omega * old.weight)
        parts = equation.solved(raw, varying, scores.regression, rows)
        # The target's mean of δ̃ replaces the study's. The strata's own effects keep their noise.
        shift, own = ((varying - here) @ shares + there @ target.shares)[:, None], varying - learned
        own = omega * (own - (own @ shares)[:, None] + scores.further)
        further = shift * (1 + old.spread_error) - varying + own
        parts = replace(parts, spread_error=old.spread_error)
        return RecentredScores(parts, scores.regression, further)

    new, pairs = solved(record.equation), used.pairs * rows.mean(omega**2)
    other = Readings(*(each and solved(each) for each in used.readings))
    used = replace(used, moments=new.parts, in_sample=new.parts, pairs=pairs, readings=other)
    weighted = replace(record, equation=new, instrument=used)

    # A target's row moves the estimate through δ̃, and through the weights by what δ̃ missed.
    missed = record.moments.weight * new.parts.residual / rows.mean(new.parts.slope)[:, None]
    missed, root = np.mean(missed + new.parts.effect - here, axis=0), np.sqrt(shares)
    slopes = lsqr(root[:, None] * terms[:n], root * (missed - missed @ shares), RIDGE**0.5)[0]
    effect, test, found = there.mean(axis=0) + terms[n:] @ slopes, weighted.test, weighted.pooled
    variance = (effect - effect @ target.shares) ** 2 @ target.noise
    share = variance / ((test.covariance[0, 0] + variance) or 1.0)
    df = test.df and 1 / ((1 - share) ** 2 / test.df + share**2 / target.df)  # Satterthwaite's
    test = replace(test, covariance=test.covariance + np.diag([variance, 0]), df=df)
    se = np.sqrt(found.se**2 + variance)
    return weighted, test.result(found.estimate, se, record.settings.level, limit)


def balancing_weights(record: HeldOut, target: Population) -> tuple[Floats, Any]:
    """Each study row's share, by entropy balancing (Hainmueller 2012), and the terms matched.

    These are the means and the strata's shares, and then any curve or product that clearly differs.
    No treatment, instrument or outcome is used, so the weights need no cross-fitting.
    """
    x, n, prior = record.study.setup.x, record.study.n, record.sampling.w / record.study.n
    values = np.vstack([x.dense, target.x.coded.dense.clip(x.dense.min(0), x.dense.max(0))])
    both, noise = np.r_[prior, target.shares] / 2, np.r_[prior**2, target.noise]
    linear = record.ground.covariates.dense.design(LINEAR).matrix(values).T[1:]
    columns, loose = [_standard(each, both) for each in linear], min(n / CURVE_ROWS, 1) ** 0.5
    pairs = zip(x.factors, target.x.coded.factors, strict=True)
    strata = [replace(a, codes=np.r_[a.codes, b.codes]) for a, b in pairs]
    centred = [each - each[n:] @ target.shares for each in columns[: values.shape[1]]]
    for rounds_left in (2, 1, 0):
        blocks = [sparse.csr_array(np.reshape(columns, (-1, len(both))).T)]
        blocks += [d / np.sqrt((both @ d).clip(1e-12)) for d in (indicators([s]) for s in strata)]
        terms = sparse.hstack(blocks, format="csr")
        shares, odds = _tilted(terms[:n], prior, target.shares @ terms[n:])
        signed = np.r_[-shares, target.shares]
        curved = _curved(centred, both) if rounds_left else ()
        t = np.array([abs(each @ signed) / (each**2 @ noise + 1e-30) ** 0.5 for each in curved])
        clear = np.argsort(-t)[: min(MOST_CURVED, np.sum(t**2 > 2 * np.log(len(t) + 5)))]
        if not clear.size:
            break
        columns += [loose * each for k, each in enumerate(_curved(centred, both)) if k in clear]

    unlike = terms[n:] @ odds > (terms[:n] @ odds)[prior > 0].max() + 0.5
    if target.shares @ unlike > UNLIKE or shares @ shares > 1 / FEWEST_ROWS:
        worst = target.shares * unlike if target.shares @ unlike > UNLIKE else target.shares
        among = replace(target, shares=worst / worst.sum())
        gaps = differences(record.study, among, shares)["gap"].abs()
        names = gaps.index[gaps >= gaps.max() / 2][:3].tolist() or [each.name for each in strata]
        raise InputError(
            f"The study has too few people like those of the target, chiefly in {listing(names)}. "
            "Keep only the part of the target that the study covers."
        )
    return shares, terms


def _tilted(terms: Any, prior: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The shares nearest to `prior` that give `terms` the `wanted` means, and their log odds."""
    offset = np.log(prior.clip(1e-300))

    def loss(b: Floats) -> tuple[float, Floats]:
        odds = terms @ b + offset
        value = logsumexp(odds) - wanted @ b + RIDGE * b @ b / 2
        return value, softmax(odds) @ terms - wanted + RIDGE * b

    b = minimize(loss, np.zeros(len(wanted)), jac=True, method="L-BFGS-B").x
    return softmax(terms @ b + offset), b


def _omega(shares: Floats, w: Floats) -> Floats:
    return shares * len(w) / np.where(w > 0, w, np.inf)


def _standard(term: Floats, shares: Floats) -> Floats:
    centred = term - term @ shares
    return centred / (np.sqrt(centred**2 @ shares) + 1e-9)


def _curved(columns: list[Floats], shares: Floats) -> Iterator[Floats]:
    yield from (_standard(a * b, shares) for a, b in combinations_with_replacement(columns, 2))
    for rank in (ranks(column, shares) for column in columns if len(np.unique(column)) > 3):
        yield from (_standard(np.cos(k * np.pi * rank), shares) for k in range(1, WAVES + 1))


def refuse_idle(record: HeldOut, shares: Floats) -> None:
    """If the instrument may not move a tenth of the target, and clearly under half as much."""
    rows, xi, r = record.sampling, record.fits.xi.mean(axis=0), record.moments.treatment.mean(0)
    usual, idle, suspects = pull(xi, r, np.ones(len(r)), rows)[0], [], []
    tau = record.fits.nuisances["inverse_strength"].mean(axis=0)  # it sees combinations too
    for name, values in [("", tau), *level_columns(record.study.setup.covariates)]:
        rank = ranks(values, shares)
        for side, low, high in SLICES:
            members = (low <= rank) & (rank <= high)
            if (share := float(shares @ members)) < 0.1:
                continue
            strength, errors = pull(xi, r, _omega(shares * members / share, rows.w), rows)
            se, kinds = rows.se(errors) or 1e-150, values[members]
            t = (strength - usual) / se
            if strength < 2 * se and strength + 2 * se < usual / 2:
                idle.append((share, t))
            who = f"{side} {name!r}" if np.ptp(kinds) else f"{name!r} = {kinds[0]:g}"
            suspects.append((not name, t, who))
    if clear := [share for share, t in idle if t < ndtri(FALSE_ALARM / len(suspects))]:
        raise InputError(
            f"The instrument does not clearly move the treatment in {max(clear):.0%} of the "
            f"target, chiefly those with {min(suspects)[2]}. The study cannot tell their effect, "
            "so leave them out of the target."
        )


def differences(study: Study, target: Population, shares: Floats) -> pd.DataFrame:
    there, w, rows = dict(level_columns(target.x)), study.setup.informative_w / study.n, {}
    for name, values in covariate_columns(study):
        mean, new = w @ values, target.shares @ there[name]
        sd = np.sqrt(w @ (values - mean) ** 2) or np.inf
        rows[name] = mean, new, shares @ values, (new - mean) / sd, sd
    columns = ["study", "target", "weighted", "gap", "sd"]
    found = pd.DataFrame(rows.values(), pd.Index(rows, name="covariate"), columns, dtype=float)
    return found.sort_values("gap", key=abs, ascending=False, kind="stable")
