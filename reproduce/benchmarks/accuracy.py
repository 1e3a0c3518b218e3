"""`python -m reproduce accuracy`: the default stack's test error on real tasks, beside peers'."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

import nbiv
from nbiv.arrays import Floats
from nbiv.simulation import Cell, run
from reproduce import studies
from reproduce.benchmarks.tasks import TASKS

TRAINING = 0.75  # of the rows


def stack(x: Floats, y: Floats, binary: bool, seed: int) -> Any:
    return (nbiv.SuperLearnerClassifier if binary else nbiv.SuperLearner)(seed=seed).fit(x, y)


def lightgbm(x: Floats, y: Floats, binary: bool, seed: int) -> Any:
    """It stops early on a fifth of its rows, which come in random order."""
    from lightgbm import LGBMClassifier, LGBMRegressor, early_stopping

    kind, k = LGBMClassifier if binary else LGBMRegressor, len(y) // 5
    model = kind(n_estimators=2000, learning_rate=0.05, random_state=seed, n_jobs=1, verbose=-1)
    stop = early_stopping(50, verbose=False)
    return model.fit(x[k:], y[k:], eval_set=[(x[:k], y[:k])], callbacks=[stop])


def catboost(x: Floats, y: Floats, binary: bool, seed: int) -> Any:
    from catboost import CatBoostClassifier, CatBoostRegressor

    kind = CatBoostClassifier if binary else CatBoostRegressor
    return kind(random_seed=seed, thread_count=1, verbose=0, allow_writing_files=False).fit(x, y)


def forest(x: Floats, y: Floats, binary: bool, seed: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    kind = RandomForestClassifier if binary else RandomForestRegressor
    return kind(random_state=seed).fit(x, y)


PEERS = {"LightGBM": lightgbm, "CatBoost": catboost, "Forest": forest}
METHODS = {"Stack": stack} | PEERS


def trial(name: str, seed: int) -> dict[str, float]:
    """Each method's squared error and CPU time on one random split."""
    x, y = TASKS[name].load()
    training, test = np.split(
        np.random.default_rng(seed).permutation(len(y)), [int(TRAINING * len(y))]
    )
    binary, values = len(np.unique(y)) == 2, {"rows": float(len(y))}
    for method, fit in METHODS.items():
        began = time.process_time()
        model = fit(x[training], y[training], binary, seed)
        predicted = model.predict_proba(x[test])[:, 1] if binary else model.predict(x[test])
        values[f"{method} s"] = time.process_time() - began
        values[method] = float(np.mean((predicted - y[test]) ** 2))
    return values


def accuracy(
    reps: studies.Reps = 5,
    store: studies.Store = studies.STORES / "accuracy",
    out: studies.Out = None,
    record: studies.Record = False,
    n_jobs: studies.Jobs = None,
) -> None:
    """Compare the default stack with LightGBM, CatBoost and a random forest on real tasks."""
    folder = studies.destination(out, record)
    results = run([Cell(name, partial(trial, name)) for name in TASKS], reps, store, n_jobs=n_jobs)
    means = pd.DataFrame({name: result.values.mean() for name, result in results.items()}).T
    ratios = means["Stack"] / means[list(PEERS)].min(axis=1)
    table = pd.DataFrame({"Task": means.index, "Rows": means["rows"].map("{:,.0f}".format)})
    for method in METHODS:
        cells = zip(means[method], means[f"{method} s"], strict=True)
        table[method] = [f"{error:.4g} ({seconds:.1f} s)" for error, seconds in cells]
    table["Stack / best peer"] = ratios.map("{:.3f}".format)
    totals = ", ".join(f"{method} {means[f'{method} s'].sum():.0f} s" for method in METHODS)
    paragraphs = [
        "# Accuracy of the default stack",
        f"From `python -m reproduce accuracy`. Each method is fitted to {TRAINING:.0%} of a real "
        "table, on one thread. A cell has its mean squared error in the other rows and its CPU "
        f"time, as means over {reps} random splits. LightGBM has a learning rate of 0.05 and stops "
        "early. CatBoost and scikit-learn's forest have their defaults. "
        "`reproduce/benchmarks/tasks.py` names each table's package and columns.",
        studies.markdown(table),
        f"The stack's error over that of each task's best peer has a geometric mean of "
        f"{gmean(ratios):.3f}, and is at most {ratios.max():.3f}. CPU time in all: {totals}.",
        *studies.warnings(results.values()),
    ]
    studies.write(folder, "accuracy", paragraphs)
