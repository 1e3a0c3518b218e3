"""What every estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.loop import StackRecord
from nbiv.inference.moments import Moments
from nbiv.inference.scores import Scores


@dataclass(frozen=True)
class Estimation:
    """An estimator's scores, and what they were made from. Arrays have shape (repeats, n).

    Attributes
    ----------
    conditional : bool
        The scores' mean given X is the effect given X, so they can be split by group.
    parts, folds
        For a method that uses the instrument.
    learned : bool
        The weight in `parts` was fitted to other folds' treatments.
    unstable : bool
        The method divides by a fitted function that can come near zero.
    effect
        Maps coded covariates to each repeat's δ̂.
    """

    scores: Scores
    conditional: bool = False
    parts: Moments | None = None
    folds: Ints | None = None
    learned: bool = False
    nuisances: dict[str, Floats] = field(default_factory=dict)
    stacks: list[StackRecord] = field(default_factory=list)
    effect: Callable[[Floats], Floats] | None = None
    unstable: bool = False
