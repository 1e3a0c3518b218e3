"""The cross-fitting loop: fit nuisances on a turn's training rows, and evaluate them held out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.covariates import Encoding
from nbiv.crossfit.dispatch import dispatch
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.predictors import Predictors
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import Split, Turn, turns
from nbiv.factors import Coded
from nbiv.learners.external import Refitted
from nbiv.learners.presets import Library
from nbiv.settings import Settings
from nbiv.stacking.stack import Entry

Nuisances = Mapping[str, Callable[[Sample], Floats]]


class Recipe(NamedTuple):
    """How one method fits its nuisances in one turn, and whether it halves the training rows."""

    nuisances: Callable[[Regressions], Nuisances]
    double: bool = True


@dataclass(frozen=True)
class StackRecord:
    repeat: int
    fold: int
    half: int | None
    nuisance: str
    entries: list[Entry]


@dataclass(frozen=True)
class Bagged:
    """At new covariates, the mean of each repeat's fitted functions, shape (repeats, m)."""

    repeats: list[list[tuple[Function, Encoding]]]

    def __call__(self, x: Coded) -> Floats:
        return np.array(
            [np.mean([f.predict(code(x)) for f, code in fits], 0) for fits in self.repeats]
        )


@dataclass
class CrossFit:
    """A method's held-out nuisances, of shape (repeats, n), and what fitted them."""

    values: dict[str, Floats]
    folds: Ints
    effect: Bagged
    stacks: list[StackRecord]

    def __add__(self, more: "CrossFit") -> "CrossFit":
        """With further repeats."""
        values = {name: np.vstack([each, more.values[name]]) for name, each in self.values.items()}
        effect = Bagged(self.effect.repeats + more.effect.repeats)
        return CrossFit(
            values, np.vstack([self.folds, more.folds]), effect, self.stacks + more.stacks
        )


@dataclass(frozen=True)
class _Outcome:
    values: dict[str, Floats]
    effect: tuple[Function, Encoding] | None
    stacks: list[StackRecord]


def cross_fit(
    data: Predictors,
    recipes: Mapping[str, Recipe],
    splits: list[Split],
    libraries: dict[str, Library],
    settings: Settings,
    done: int = 0,
) -> dict[str, CrossFit]:
    """Run every recipe on the splits not yet `done`. A fold's role-swapped fits are averaged."""
    jobs = []
    for double in (True, False):
        chosen = {name: recipe for name, recipe in recipes.items() if recipe.double == double}
        jobs += [(turn, chosen) for turn in turns(splits, double, done)] if chosen else []
    folds = np.array([split.fold for split in splits[done:]])
    results = {name: CrossFit({}, folds, Bagged([[] for _ in folds]), []) for name in recipes}
    calls = [
        (data, splits[turn.repeat], turn, chosen, libraries, settings.seed) for turn, chosen in jobs
    ]
    members = (member for each in libraries.values() for member in each.members.values())
    own = not any(isinstance(member, Refitted) for member in members)
    outcomes = dispatch(_one_turn, calls, data.size, settings, own_learners=own)
    for outcome, (turn, _) in zip(outcomes, jobs, strict=True):
        held_out = splits[turn.repeat].fold == turn.fold
        for method, part in outcome.items():
            result = results[method]
            for name, values in part.values.items():
                if name not in result.values:
                    result.values[name] = np.zeros(folds.shape)
                part_of_fold = 1 if turn.half is None else 0.5
                result.values[name][turn.repeat - done, held_out] += part_of_fold * values
            if part.effect is not None:
                result.effect.repeats[turn.repeat - done].append(part.effect)
            result.stacks += part.stacks
    return results


def _one_turn(
    data: Predictors,
    split: Split,
    turn: Turn,
    recipes: Mapping[str, Recipe],
    libraries: dict[str, Library],
    seed: int,
) -> dict[str, _Outcome]:
    fits = Regressions(data, split, turn, libraries, seed)
    outcomes = {}
    for method, recipe in recipes.items():
        fits.used.clear()
        functions = recipe.nuisances(fits)
        effect = functions.get("effect")
        outcomes[method] = _Outcome(
            {name: function(fits.held_out) for name, function in functions.items()},
            (effect, fits.encoding) if isinstance(effect, Function) else None,
            [
                StackRecord(turn.repeat, turn.fold, turn.half, name, fits.fitted[name].entries)
                for name in fits.used
            ],
        )
    return outcomes
