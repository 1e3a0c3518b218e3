"""The cross-fitting loop: fit nuisances on a turn's training rows, and evaluate them held out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.covariates import Encoding
from nbiv.crossfit.dispatch import dispatch
from nbiv.crossfit.functions import Function, Quotient, Sample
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


@dataclass
class CrossFit:
    """A method's held-out nuisances, of shape (repeats, n), and what fitted them.

    `effects` has each repeat's fitted δ̂, and `encoding` makes their features for new rows. If there
    is one repeat, `one_half` has its values before the halves of the training rows swapped roles.
    """

    values: dict[str, Floats]
    folds: Ints
    effects: list[list[Function | Quotient]]
    stacks: list[StackRecord]
    encoding: Encoding
    one_half: dict[str, Floats] = field(default_factory=dict)

    def __add__(self, more: "CrossFit") -> "CrossFit":
        """With further repeats."""
        values = {name: np.vstack([each, more.values[name]]) for name, each in self.values.items()}
        folds, effects = np.vstack([self.folds, more.folds]), self.effects + more.effects
        return CrossFit(values, folds, effects, self.stacks + more.stacks, self.encoding)


def bagged(effects: list[list[Function | Quotient]], encoding: Encoding, x: Coded) -> Floats:
    """At new covariates, the mean of each repeat's fitted functions, shape (repeats, m)."""
    features = encoding(x)
    return np.array([np.mean([each.predict(features) for each in fits], 0) for fits in effects])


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
    results = {
        name: CrossFit({}, folds, [[] for _ in folds], [], data.encoding) for name in recipes
    }
    calls = [
        (data, splits[turn.repeat], turn, chosen, libraries, settings.seed) for turn, chosen in jobs
    ]
    members = (member for each in libraries.values() for member in each.members.values())
    own = not any(isinstance(member, Refitted) for member in members)
    outcomes = dispatch(_one_turn, calls, data.size, settings, own_learners=own)
    for outcome, (turn, _) in zip(outcomes, jobs, strict=True):
        repeat, part_of_fold = turn.repeat - done, 1 if turn.half is None else 0.5
        for method, (held_out, effect, stacks) in outcome.items():
            result = results[method]
            for name, values in held_out.items():
                if name not in result.values:
                    result.values[name] = np.zeros(folds.shape)
                result.values[name][repeat, folds[repeat] == turn.fold] += part_of_fold * values
                if turn.half == 0 and len(splits) == 1:
                    alone = result.one_half.setdefault(name, np.zeros(folds.shape))
                    alone[folds == turn.fold] = values
            if effect is not None:
                result.effects[repeat].append(effect)
            result.stacks += stacks
    return results


def _one_turn(
    data: Predictors,
    split: Split,
    turn: Turn,
    recipes: Mapping[str, Recipe],
    libraries: dict[str, Library],
    seed: int,
) -> dict[str, tuple[dict[str, Floats], Any, list[StackRecord]]]:
    """For each method: its held-out values, any fitted δ̂, and its stacks."""
    fits, outcomes = Regressions(data, split, turn, libraries, seed), {}
    for method, recipe in recipes.items():
        fits.used.clear()
        functions = recipe.nuisances(fits)
        values = {name: function(fits.held_out) for name, function in functions.items()}
        stacks = [StackRecord(*turn, name, fits.fitted[name].entries) for name in fits.used]
        outcomes[method] = values, functions.get("effect"), stacks
    return outcomes
