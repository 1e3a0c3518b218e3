"""What a cross-fitted method must define."""

from abc import ABC, abstractmethod

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.estimators.crossfit import Nuisances
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.scores import local_weight, moments
from nbiv.inference.moments import Moments
from nbiv.inference.scores import MeanScores, Scores


class Method(ABC):
    """A splitting, the nuisances of one turn, and a score. By default the score is RM's."""

    double = True
    unstable = False  # it divides by a fitted function that can come near zero

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances: ...

    def moments(self, study: Study, values: dict[str, Floats], folds: Ints) -> Moments:
        return moments(study.y, study.d, local_weight(values), values)

    def scores(self, study: Study, values: dict[str, Floats], parts: Moments) -> Scores:
        return MeanScores(parts.score)
