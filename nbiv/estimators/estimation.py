"""What every estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.loop import StackRecord
from nbiv.data.strata import Coded
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.learners.least_squares import LeastSquares


@dataclass(frozen=True)
class Estimation:
    """An estimator's scores, and what they were made from. Arrays have shape (repeats, n).

    Attributes
    ----------
    sampling
        The rows over which the scores are averaged.
    parts, folds
        For a method that uses the instrument: what its robust set and tests are computed from.
    own_parts
        Those behind the estimate itself, where the tests cannot use them.
    regression
        The regression on X whose residuals the `parts` are, if they are.
    learned : bool
        The weight in `parts` was fitted to other rows' treatments.
    calibration
        J for each repeat, for a cross-fitted method. Such a method's scores have the effect given
        X as their mean given X, so they can be split by group.
    unstable : bool
        The method divides by a fitted function that can come near zero.
    effect
        Maps coded covariates to each repeat's δ̂.
    unlearned
        For each kind of stratum, a bound on the bias from effects that differ between its strata.
    """

    scores: Scores
    sampling: Sampling
    parts: Moments | None = None
    own_parts: Moments | None = None
    folds: Ints | None = None
    regression: LeastSquares | None = None
    learned: bool = False
    calibration: Floats | None = None
    unstable: bool = False
    nuisances: dict[str, Floats] = field(default_factory=dict)
    stacks: list[StackRecord] = field(default_factory=list)
    effect: Callable[[Coded], Floats] | None = None
    unlearned: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
