"""Validate each learner, weight them, and keep those that earn weight."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.learners.features import Features
from nbiv.learners.presets import Library
from nbiv.learners.task import Candidate, Model, Task
from nbiv.stacking.combine import combine


@dataclass
class Entry:
    """How one learner fared. `note` says why it was dropped, or how else it got its weight."""

    learner: str
    weight: float = 0.0
    cv_risk: float = np.nan
    seconds: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class Blend:
    """A weighted sum of models."""

    parts: dict[str, tuple[float, Model]]

    def predict(self, features: Features) -> Floats:
        total = np.zeros(len(features))
        for name, (weight, model) in self.parts.items():
            predictions = model.predict(features)
            if not np.isfinite(predictions).all():
                raise InputError(f"Learner {name!r} predicted a non-finite value for new rows.")
            total += weight * predictions
        return total


@dataclass(frozen=True)
class Stack:
    model: Blend
    entries: list[Entry]
    out_of_fold: Floats


def fit_stack(task: Task, library: Library, baseline: float = 0.0) -> Stack:
    """Fit the super learner. Risks are reported as `baseline` plus the change from the mean's."""
    entries = {name: Entry(name) for name in library.members}
    candidates: dict[str, Candidate] = {}
    for name, learner in library.members.items():
        with _attempt(entries[name]):
            candidate = learner.validate(task)
            if not np.isfinite(candidate.out_of_fold).all():
                raise ValueError("predicted a non-finite value")
            entries[name].cv_risk = baseline + float(task.risk(candidate.out_of_fold))
            if not candidate.withdrawn:
                candidates[name] = candidate
            task.leader = candidates[min(candidates, key=lambda n: entries[n].cv_risk)].out_of_fold

    models: dict[str, Model] = {}
    while candidates:
        weights = _weigh(task, candidates, entries, library.fenced)
        for name in [name for name in weights if name not in models]:
            with _attempt(entries[name]):
                models[name] = candidates[name].finish()
            if name not in models:
                del candidates[name]
        if weights.keys() <= models.keys():
            out_of_fold = np.zeros(len(task.w))
            for name, weight in weights.items():
                entries[name].weight = weight
                out_of_fold += weight * candidates[name].out_of_fold
            blend = Blend({name: (weight, models[name]) for name, weight in weights.items()})
            return Stack(blend, list(entries.values()), out_of_fold)

    reasons = "; ".join(f"{entry.learner} {entry.note}" for entry in entries.values())
    raise InputError(f"Every learner failed: {reasons}")


def target_variance(task: Task) -> float:
    """The risk of the mean, as a `baseline` that turns risks into mean squared errors."""
    weighted = task.w > 0
    residual = (task.wy - task.w * task.means[-1])[weighted]
    return float(np.sum(residual**2 / task.w[weighted]) / len(task.w))


def _weigh(
    task: Task, candidates: dict[str, Candidate], entries: dict[str, Entry], fenced: bool
) -> dict[str, float]:
    """The positive weights, by learner."""
    predictions = np.array([candidate.out_of_fold for candidate in candidates.values()])
    weights = np.ones(1)
    if len(candidates) > 1:
        w, wy = task.w, task.wy
        if fenced and (kept := task.features.layout.fenced_in(task.features.values)).mean() > 0.5:
            w, wy = w * kept, wy * kept
        weights = combine(predictions - task.origin, w, wy - w * task.origin)
    if not weights.any():
        # R would predict 0 here, which is no learner's opinion.
        best = min(candidates, key=lambda name: entries[name].cv_risk)
        entries[best].note = "chosen for the lowest risk: every NNLS weight was zero"
        return {best: 1.0}
    return {name: float(a) for name, a in zip(candidates, weights, strict=True) if a > 0}


@contextmanager
def _attempt(entry: Entry) -> Iterator[None]:
    """Time a learner's work, and if it fails, note why and go on."""
    began = time.thread_time()
    try:
        yield
    except Exception as error:
        # Dropping the learner would make the result depend on what else the machine is running.
        if isinstance(error, MemoryError) or "bad_alloc" in str(error):  # the second is XGBoost's
            raise MemoryError(str(error)) from error
        first_line = str(error).strip().partition("\n")[0]
        entry.note, entry.cv_risk = f"dropped: {type(error).__name__}: {first_line}", np.nan
    entry.seconds += time.thread_time() - began
