"""Learners by name, the presets, and the reading of a `learners=` argument."""

from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

from nbiv.errors import InputError, unknown
from nbiv.learners.boosting import Boosting
from nbiv.learners.external import ScikitLearner
from nbiv.learners.forest import Forest
from nbiv.learners.gam import GAM, AdditiveGAM
from nbiv.learners.glm import GLM, ShrunkGLM
from nbiv.learners.lasso import Lasso
from nbiv.learners.mean import Mean
from nbiv.learners.reference import STOCK
from nbiv.learners.task import Learner

AMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Library:
    """The members of a stack, by name, and how many folds validate them.

    With `halves`, two folds validate a fit to very many rows. With `positive`, a target that is
    never negative is fitted on the log scale. With `guarded`, the members are trained on a blurred
    instrument and validated on values of it that they have not seen. With `fenced`, a row with a
    value far outside its column has no say in the members' weights.
    """

    members: dict[str, Learner]
    folds: int = 5
    halves: bool = False
    positive: bool = False
    guarded: bool = False
    fenced: bool = False

    def folds_for(self, rows: int) -> int:
        return 2 if self.halves and rows > AMPLE_ROWS else self.folds


def _tuned(ridge: float, leaf: float, priors: tuple[float, ...], trend: bool = False) -> Library:
    """With `trend`, every member but the lasso keeps the linear fit, and tunes only the rest."""
    glm = ShrunkGLM(ridge, tuned=not trend)
    gam = GAM(glm)
    members: dict[str, Learner] = {
        "ridge": glm,
        "gam": gam,
        "lasso": Lasso(glm),
        "forest": Forest(leaf, priors, start=gam if trend else None),
        "xgboost": Boosting(start=gam, least=2 * leaf),
    }
    return Library(members, halves=True, fenced=True)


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
REFERENCE = Library(STOCK, folds=10)
PLAIN: dict[str, Learner] = {
    "mean": Mean(),
    "glm": GLM(),
    "glm-interaction": GLM(interactions=True),
    "gam-additive": AdditiveGAM(),
}
NAMED = PLAIN | DEFAULT.members | REFERENCE.members
_PRESETS = {"default": list(DEFAULT.members), "reference": list(REFERENCE.members)}


def library(learners: Any, default: Library = DEFAULT, serial: bool = False) -> Library:
    """Read a preset, a name, an estimator, or a list of these and of (name, estimator) pairs.

    `default` is what that preset and its members' names mean here. `serial` says that members must
    not start workers of their own.
    """
    if isinstance(learners, Library):
        return learners
    presets, named = {"default": default, "reference": REFERENCE}, NAMED | default.members
    members = {name: _member(each, named, serial) for name, each in by_name(learners).items()}
    if not members:
        raise InputError("The list of learners is empty.")
    for entry in listed(learners):
        if isinstance(entry, str) and entry in presets:
            return replace(presets[entry], members=members)
    if any(member in default.members.values() for member in members.values()):
        return replace(default, members=members, guarded=False)
    return Library(members)


def listed(learners: Any) -> list[Any]:
    """A lone (name, estimator) is one entry, unless that name is itself a learner's."""
    if not isinstance(learners, list | tuple):
        return [learners]
    lone = _is_pair(learners) and hasattr(learners[1], "fit")
    return [learners] if lone and learners[0] not in (*NAMED, *_PRESETS) else list(learners)


def by_name(learners: Any) -> dict[str, Any]:
    """Each learner as it was given, or as its preset lists it, under a name of its own."""
    found: dict[str, Any] = {}
    for entry in listed(learners):
        for each in _PRESETS.get(entry, [entry]) if isinstance(entry, str) else [entry]:
            name, learner = _with_name(each)
            labels = chain([name], (f"{name}-{copy}" for copy in count(2)))
            found[next(label for label in labels if label not in found)] = learner
    return found


def _with_name(entry: Any) -> tuple[str, Any]:
    if _is_pair(entry):
        return entry
    last = entry.steps[-1][1] if hasattr(entry, "steps") else entry
    return entry if isinstance(entry, str) else type(last).__name__, entry


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str)


def _member(entry: Any, named: dict[str, Learner], serial: bool) -> Learner:
    if isinstance(entry, str):
        if entry not in named:
            raise unknown("learner", entry, [*_PRESETS, *named])
        return named[entry]
    if isinstance(entry, type) or not (hasattr(entry, "fit") and hasattr(entry, "get_params")):
        raise InputError(
            f"A learner is a name or an instance of a scikit-learn estimator, not {entry!r}."
        )
    return ScikitLearner(entry, serial)
