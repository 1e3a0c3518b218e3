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
from scipy.special import logsumexp, softmax

from nbiv.advice import Option
from nbiv.arrays import Flags, Floats
from nbiv.checks.strength import weak_instrument
from nbiv.data import Study
from nbiv.data.population import UNLIKE, Population
from nbiv.data.study import largest_effect
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.findings import Finding
from nbiv.inference import equation
from nbiv.inference.estimates import Estimate, estimates_frame, finite
from nbiv.inference.record import HeldOut, RecentredScores
from nbiv.learners.design import LINEAR
from nbiv.least_squares import indicators
from nbiv.postestimation.groups import covariate_columns, level_columns, ranks
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import term_label
from nbiv.printing.result import EstimateTable, Layout
from nbiv.text import TEXT, Fact, Style, interval, percent, rounded

RIDGE = 1e-3  # keeps the weights finite where no weights can match the target
MOST_CURVED, WAVES = 30, 3  # terms that one round adds, and cosines along a covariate
FEWEST_ROWS = 30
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
        shares = balancing_weights(record, target)
        weighted, found = transported(record, target, shares)
        refuse_idle(record, shares)
        self.effective_rows, self.rows = float(1 / (shares @ shares)), [record.pooled, found]
        self.estimate, self.se, self.ci, self.p_value = *found.row[:2], found.ci, found.p_value
        table = estimates_frame({"study": record.pooled, "target": found}, "population")
        self.table = table.assign(n=[self.study.n, target.n])
        self._labels = pd.Index(["The study", "The target"], name="Population")
        self.differences = differences(self.study, target, shares)
        self._sd = self.differences.pop("sd")
        own = [replace(f, about="In the target") for f in weak_instrument(weighted)]
        self.findings = inherited + target.findings + own
        self.notes = [self.verdict, ASSUMED]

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


def transported(record: HeldOut, target: Population, shares: Floats) -> tuple[HeldOut, Estimate]:
    """The record of the weighted study, and its estimate with the target's variance added."""
    rows, fits, used = record.sampling, record.fits, record.instrument
    limit = largest_effect(record.study)
    assert used is not None
    assert fits.effect is not None
    assert isinstance(record.equation, RecentredScores)
    omega = shares * len(shares) / np.where(rows.w > 0, rows.w, np.inf)
    there, here = (fits.kept * fits.effect(x) for x in (target.x.coded, record.study.setup.x))
    lift = there @ target.shares - here @ shares
    learned = fits.kept * fits.nuisances["effect"].clip(-limit, limit)

    def solved(scores: RecentredScores) -> RecentredScores:
        old, varying = scores.parts, scores.parts.varying(rows)
        raw = replace(old, weight=omega * old.weight)
        parts = equation.solved(raw, varying, scores.regression, rows)
        # The target's mean of δ̃ replaces the study's. The strata's own effects keep their noise.
        shift, own = (varying @ shares + lift)[:, None], varying - learned
        own = omega * (own - (own @ shares)[:, None] + scores.further)
        further = shift * (1 + old.spread_error) - varying + own
        parts = replace(parts, spread_error=old.spread_error)
        return RecentredScores(parts, scores.regression, further)

    new, other = solved(record.equation), used.other_reading and solved(used.other_reading)
    pairs = used.pairs * rows.mean(omega**2)
    used = replace(used, moments=new.parts, in_sample=new.parts, pairs=pairs, other_reading=other)
    weighted = replace(record, equation=new, instrument=used)
    apart, found = there.mean(axis=0) - there.mean(axis=0) @ target.shares, weighted.pooled
    variance = apart**2 @ target.noise
    test = replace(weighted.test, covariance=weighted.test.covariance + np.diag([variance, 0]))
    se = np.sqrt(found.se**2 + variance)
    return weighted, test.result(found.estimate, se, record.settings.level, limit)


def balancing_weights(record: HeldOut, target: Population) -> Floats:
    """Each study row's share, by entropy balancing (Hainmueller 2012).

    The means and the strata's shares are matched, and then any curve or product that clearly
    differs. No treatment, instrument or outcome is used, so the weights need no cross-fitting.
    """
    x, n, prior = record.study.setup.x, record.study.n, record.sampling.w / record.study.n
    values = np.vstack([x.dense, target.x.coded.dense])
    terms = list(record.ground.covariates.dense.design(LINEAR).matrix(values).T[1:])
    pairs = zip(x.factors, target.x.coded.factors, strict=True)
    strata = [replace(a, codes=np.r_[a.codes, b.codes]) for a, b in pairs]
    dummies = indicators(strata) if strata else sparse.csr_array((len(values), 0))
    centred = [each - each[n:] @ target.shares for each in terms[: values.shape[1]]]
    noise = np.r_[prior**2, target.noise]
    odds = _log_odds(terms, dummies, prior, target.shares)
    for _ in range(2):
        signed = np.r_[-softmax(odds[:n] + _log(prior)), target.shares]
        t = np.array([_t(each, signed, noise) for each in _curved(centred)])
        clear = np.argsort(-t)[: min(MOST_CURVED, np.sum(t**2 > 2 * np.log(len(t) + 5)))]
        if not clear.size:
            break
        terms += [each for k, each in enumerate(_curved(centred)) if k in clear]
        odds = _log_odds(terms, dummies, prior, target.shares)

    shares, unlike = softmax(odds[:n] + _log(prior)), odds[n:] > odds[:n][prior > 0].max() + 0.5
    if target.shares @ unlike > UNLIKE or shares @ shares > 1 / FEWEST_ROWS:
        worst = target.shares * unlike if target.shares @ unlike > UNLIKE else target.shares
        among = replace(target, shares=worst / worst.sum())
        gaps = differences(record.study, among, shares)["gap"].abs()
        names = gaps.index[gaps >= gaps.max() / 2][:3].tolist() or [each.name for each in strata]
        raise InputError(
            f"The study has too few people like those of the target, chiefly in {listing(names)}. "
            "Keep only the part of the target that the study covers."
        )
    return shares


def _log(prior: Floats) -> Floats:
    return np.log(prior, out=np.full(len(prior), -np.inf), where=prior > 0)


def _log_odds(terms: list[Floats], dummies: Any, prior: Floats, target: Floats) -> Floats:
    """Of being in the target. The study's rows come first, and then the target's."""
    n, both = len(prior), np.r_[prior, target] / 2
    dense = np.reshape([(t - t @ both) / (np.std(t) or 1.0) for t in terms], (-1, len(both)))
    dummies, offset = dummies / np.sqrt((both @ dummies).clip(1e-12)), _log(prior)

    def odds(b: Floats) -> Floats:
        return b[: len(dense)] @ dense + dummies @ b[len(dense) :]

    def loss(b: Floats) -> tuple[float, Floats]:
        study, wanted = np.split(odds(b), [n])
        signed = np.r_[softmax(study + offset), -target]
        value = logsumexp(study + offset) - wanted @ target + RIDGE * b @ b / 2
        return value, np.r_[dense @ signed, signed @ dummies] + RIDGE * b

    start = np.zeros(len(dense) + dummies.shape[1])
    return odds(minimize(loss, start, jac=True, method="L-BFGS-B").x)


def _curved(columns: list[Floats]) -> Iterator[Floats]:
    yield from (a * b for a, b in combinations_with_replacement(columns, 2))
    for column in columns:
        if len(np.unique(column)) > 3:
            rank = ranks(column, np.ones(len(column)))
            yield from (np.cos(k * np.pi * rank) for k in range(1, WAVES + 1))


def _t(term: Floats, signed: Floats, noise: Floats) -> float:
    return abs(term @ signed) / (np.sqrt((term - term.mean()) ** 2 @ noise) + 1e-9)


def refuse_idle(record: HeldOut, shares: Floats) -> None:
    """If the instrument may not move a tenth of the target, and clearly moves them less."""
    rows, (g, r, _) = record.sampling, record.moments.averaged(record.sampling)
    products = g * r / rows.mean(g * r)
    for name, side, members in _subgroups(record, shares):
        if (share := shares @ members) < 0.1:
            continue
        own = shares * members / share
        strength = own @ products
        se = rows.se(own * len(own) / np.where(rows.w > 0, rows.w, np.inf) * (products - strength))
        if strength < 2 * se and strength + 4 * se < 1:
            raise InputError(
                f"The instrument does not clearly move the treatment in people with {side} "
                f"{name!r}, who are {share:.0%} of the target. The study cannot tell their effect. "
                "Leave them out of the target."
            )


def _subgroups(record: HeldOut, shares: Floats) -> Iterator[tuple[str, str, Flags]]:
    for name, values in level_columns(record.study.setup.covariates):
        rank = ranks(values, shares)
        for cut in (1.0, 0.5, 0.3, 0.15):
            for side, members in (("low", rank < cut), ("high", rank > 1 - cut)):
                yield name, side, members


def differences(study: Study, target: Population, shares: Floats) -> pd.DataFrame:
    there, w, rows = dict(level_columns(target.x)), study.setup.informative_w / study.n, {}
    for name, values in covariate_columns(study):
        mean, new = w @ values, target.shares @ there[name]
        sd = np.sqrt(w @ (values - mean) ** 2) or np.inf
        rows[name] = mean, new, shares @ values, (new - mean) / sd, sd
    columns = ["study", "target", "weighted", "gap", "sd"]
    found = pd.DataFrame(rows.values(), pd.Index(rows, name="covariate"), columns, dtype=float)
    return found.sort_values("gap", key=abs, ascending=False, kind="stable")
