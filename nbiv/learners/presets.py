"""Learners by name, the presets, and the reading of a `learners=` argument."""

from dataclasses import dataclass, replace
from typing import Any

from nbiv.errors import InputError, unknown
from nbiv.learners import reference
from nbiv.learners.boosting import Boosting
from nbiv.learners.external import ScikitLearner
from nbiv.learners.forest import Forest
from nbiv.learners.gam import GAM
from nbiv.learners.glm import GLM, ShrunkGLM
from nbiv.learners.lasso import Lasso
from nbiv.learners.mean import Mean
from nbiv.learners.task import Learner

AMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Library:
    """The members of a stack, by name, and how many folds validate them.

    With `halves`, two folds validate a fit to very many rows. With `positive`, a target that is
    never negative is fitted on the log scale. With `guarded`, the members are trained on a blurred
    instrument and validated on values of it that they have not seen.
    """

    members: dict[str, Learner]
    folds: int = 5
    halves: bool = False
    positive: bool = False
    guarded: bool = False

    def folds_for(self, rows: int) -> int:
        return 2 if self.halves and rows > AMPLE_ROWS else self.folds

    def require_weights(self, purpose: str) -> None:
        for name, member in self.members.items():
            try:
                if isinstance(member, ScikitLearner):
                    member.weighted()
            except InputError as reason:
                raise InputError(
                    f"Learner {name!r} takes no sample weights, which {purpose} needs: {reason}."
                ) from None


NAMED: dict[str, Learner] = {
    "mean": Mean(),
    "glm": GLM(),
    "glm-interaction": GLM(interactions=True),
    "gam": GAM(),
    "lasso": Lasso(),
    "forest": Forest(),
    "xgboost": Boosting(),
}


def _tuned(ridge: float, leaf: float, priors: tuple[float, ...], trend: bool = False) -> Library:
    """With `trend`, every member but the lasso keeps the linear fit, and tunes only the rest."""
    glm = ShrunkGLM(ridge, tuned=not trend)
    gam = GAM(ridge, shrink_slopes=not trend, interactions=True, start=glm)
    members: dict[str, Learner] = {
        "glm": glm,
        "gam": gam,
        "lasso": Lasso(least=ridge, start=glm),
        "forest": Forest(leaf, priors, start=gam if trend else None, pilot=True),
        "xgboost": Boosting(start=gam, least=2 * leaf),
    }
    return Library(members, halves=True)


DEFAULT = _tuned(ridge=0.01, leaf=5, priors=(1.0, 10.0, 50.0, 250.0))
FIRST_STAGE = replace(DEFAULT, guarded=True)
# For a ratio such as τ. Where a small stratum has ξ near 0, its fit is a large number over a
# small one, so every coefficient and leaf must have real weight behind it.
REGULARIZED = _tuned(ridge=10, leaf=20, priors=(20.0, 100.0, 500.0))
# For δ. The estimate's bias is the product of the errors in τ and δ, so shrinking both toward
# constants would pull it toward the strength-weighted average that 2SLS estimates.
UNDERSMOOTHED = _tuned(ridge=2, leaf=20, priors=(20.0, 100.0, 500.0), trend=True)
# For a divisor, such as the strength.
POSITIVE = replace(REGULARIZED, positive=True)
REFERENCE = Library(
    {
        "glm": reference.StatsmodelsGLM(),
        "gam": reference.PyGAM(),
        "lasso": reference.CrossValidatedLasso(),
        "forest": reference.RandomForest(),
        "xgboost": reference.XGBoost(),
    },
    folds=10,
)


def library(learners: Any, default: Library = DEFAULT, serial: bool = False) -> Library:
    """Read a preset, a name, an estimator, or a list of names, estimators and (name, estimator).

    `default` is what the preset of that name means here. `serial` says that members must not
    start workers of their own.
    """
    if isinstance(learners, Library):
        return learners
    if isinstance(learners, str):
        if learners == "default":
            return default
        if learners == "reference":
            return REFERENCE
        if learners not in NAMED:
            raise unknown("learner", learners, ["default", "reference", *NAMED])

    members: dict[str, Learner] = {}
    for entry in learners if isinstance(learners, list | tuple) else [learners]:
        name, member = _member(entry, serial)
        label, copies = name, 1
        while label in members:
            copies += 1
            label = f"{name}-{copies}"
        members[label] = member
    if not members:
        raise InputError("The list of learners is empty.")
    return Library(members)


def _member(entry: Any, serial: bool) -> tuple[str, Learner]:
    if isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str):
        return entry[0], _member(entry[1], serial)[1]
    if isinstance(entry, str):
        if entry not in NAMED:
            raise unknown("learner in a list", entry, NAMED)
        return entry, NAMED[entry]
    if isinstance(entry, type) or not (hasattr(entry, "fit") and hasattr(entry, "get_params")):
        raise InputError(
            f"A learner is a name or an instance of a scikit-learn estimator, not {entry!r}."
        )
    last = entry.steps[-1][1] if hasattr(entry, "steps") else entry
    return type(last).__name__, ScikitLearner(entry, serial)
