"""A guard for refactoring: results of every method and kind of outcome, before and after.

Run it with the old code to store them, and with the new code to compare:

    python tests/stored_fits.py before.json
    python tests/stored_fits.py after.json before.json

It uses only public names. Learners differ a little between machines, so both runs must be on one.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

import nbiv

TOLERANCE = 1e-8
METHODS = ["rm", "ds", "scf-rm", "scf-ds", "eff-rm", "eff-ds", "fixed"]
METHODS += ["nonparametric", "crude", "adjusted", "2sls", "ujive"]
LEARNERS = {
    "glm": {"learners": "glm", "folds": 3, "repeats": 2},
    "glm, recentred": {"learners": "glm", "folds": 2, "repeats": 3, "recenter": True},
    "glm, plain": {"learners": "glm", "folds": 2, "repeats": 1, "recenter": False, "level": 0.9},
}
DEFAULT = {"folds": 2, "repeats": 2}
TREE = {"learners": [DecisionTreeRegressor(min_samples_leaf=3, random_state=0)], "repeats": 1}
FOLLOW_UP = {"outcome": "time", "status": "ended", "horizon": 1.0}
STUDIES = {
    "continuous": {},
    "binary": {"outcome": "case"},
    "rare": {"outcome": "rare"},
    "dose": {"treatment": "dose", "dose": True},
    "censored": FOLLOW_UP,
    "censored dose": FOLLOW_UP | {"treatment": "dose", "dose": True},
    "competing": FOLLOW_UP | {"status": "cause", "event": 1, "scale": "rmst"},
    "late horizon": FOLLOW_UP | {"horizon": 3.5},
    "missing": {"outcome": "gaps", "missing": "adjust"},
    "dropped": {"outcome": "gaps", "covariates": ["x", "sex", "coded"], "as_is": "coded"},
    "weights and clusters": {"weights": "w", "cluster": "site"},
    "few clusters": {"cluster": "region"},
    "strata": {"outcome": "by_site", "covariates": ["x", "sex", "site", "day"]},
    "judges": {"instrument": "judge"},
    "several": {"instrument": ["z", "noise", "z2"]},
    "weak": {"instrument": "noise"},
    "area": {"instrument": "area", "outcome": "by_area"},
    "leniency": {"instrument": "leniency"},
    "invalid": {"outcome": "direct"},
    "outlier": {"outcome": "outlier", "as_is": "outlier"},
    "trial": {"instrument": "assigned"},
}


def cohort(n=1200):
    rng = np.random.default_rng(0)
    x, z, z2, u, noise, error = rng.normal(size=(6, n))
    sex, site, day, judge, area = rng.integers(0, [2, 30, 24, 25, 60], (n, 5)).T
    by_site, by_judge, by_area, shock = rng.normal(size=(4, 60))
    push = z * (1.2 + 0.8 * by_site[site]) + z2 / 2 + by_judge[judge] + by_area[area] + x / 2 + u
    d = (rng.random(n) < expit(push)).astype(float)
    y = d * (1 + x / 2) + x + u + error
    event, rival, exit = rng.exponential([np.exp(-y / 4), np.full(n, 4), np.exp(0.5 - x / 2)])
    sums, sizes = np.bincount(judge, d)[judge], np.bincount(judge)[judge]
    columns = {"x": x, "z": z, "z2": z2, "noise": noise, "sex": sex, "d": d, "assigned": d, "y": y}
    columns |= {"w": rng.uniform(0.5, 2, n), "dose": push + rng.normal(size=n), "u": u}
    columns |= {"area": by_area[area], "leniency": (sums - d) / (sizes - 1)}
    columns |= {"case": y > 0.5, "rare": y > 4.5, "direct": y + z**2}
    columns |= {"by_site": y + 2 * d * by_site[site], "by_area": y + 2 * shock[area]}
    columns |= {"outlier": np.where(z == z.max(), 500, y), "coded": np.where(u > 2, 999, day)}
    columns |= {"gaps": np.where(rng.random(n) < expit(x - 1), np.nan, y)}
    columns |= {"time": np.minimum(event, exit), "ended": event < exit}
    columns |= {"cause": np.where(event < exit, 1 + (rival < 1), 0)}
    labels = {"site": site, "day": day, "judge": judge, "region": area % 12}
    return pd.DataFrame(columns | {name: [f"#{k}" for k in v] for name, v in labels.items()})


def record(found, label, function, *arguments, **options):
    """Store what a call returns and prints, or its refusal. Returns the result, if any."""
    try:
        result = function(*arguments, **options)
    except nbiv.InputError as error:
        found[label] = str(error)
        return None
    if isinstance(result, np.ndarray | pd.Series):
        found[label] = result.tolist()
    elif isinstance(result, dict):
        found[label] = {name: each.to_dict() for name, each in result.items()}
    elif isinstance(result, nbiv.Benchmark):  # which holds CPU times
        found[label] = [result.estimates.to_dict(), result.table["risk"].tolist(), result.warnings]
    else:
        found[label] = [result.to_dict(), str(result)]
    return result


def questions(found, label, fit):
    record(found, f"{label}, groups", fit.by_group, "sex")
    record(found, f"{label}, projection", fit.projection, ["x", "u"])
    record(found, f"{label}, curve", fit.curve, "x")
    record(found, f"{label}, heterogeneity", fit.heterogeneity)
    record(found, f"{label}, effect", fit.effect, fit.study.frame[:5])
    record(found, f"{label}, weights", fit.instrument_weights)
    record(found, f"{label}, tipping", fit.sensitivity)
    record(found, f"{label}, rms", fit.sensitivity, rms=0.1)
    record(found, f"{label}, left out", fit.leave_one_out)
    if fit.method in ("rm", "2sls"):
        record(found, f"{label}, overidentification", fit.overidentification)


def analyses(found, label, study, options):
    record(found, f"{label}, compare", nbiv.compare, study, **options)
    record(found, f"{label}, survival", nbiv.survival, study, **options)
    record(found, f"{label}, falsify", nbiv.falsify, study, ["x", "u", "region"], **options)
    if arms := record(found, f"{label}, arms", nbiv.counterfactual, study, **options):
        record(found, f"{label}, arms by group", arms.by_group, "sex")


def results():
    frame, found = cohort(), {}
    usual = {"outcome": "y", "treatment": "d", "instrument": "z", "covariates": ["x", "sex"]}
    for name, roles in STUDIES.items():
        study = nbiv.Study(frame, **usual | roles)
        record(found, f"{name}, describe", nbiv.describe, study)
        record(found, f"{name}, linear falsify", nbiv.falsify, study, ["x", "u"], "2sls")
        record(found, f"{name}, benchmark", nbiv.benchmark, study, ["glm", "mean"], 2, 1)
        record(found, f"{name}, tree", nbiv.estimate, study, **TREE)
        record(found, f"{name}, tree's arms", nbiv.counterfactual, study, **TREE)
        for learners, options in (LEARNERS | {"default": DEFAULT}).items():
            for method in METHODS[:2] if learners == "default" else METHODS:
                label = f"{name}, {learners}, {method}"
                fit = record(found, label, nbiv.estimate, study, method, **options)
                if fit and learners in ("glm", "default"):
                    questions(found, label, fit)
            if learners != "default" or name in ("continuous", "censored", "strata"):
                analyses(found, f"{name}, {learners}", study, options)
    return json.loads(json.dumps(found))


def gaps(old, new, path=""):
    """Each stored value's path and how far it has moved. A new key is no change."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from gaps(value, new.get(key, ...), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from gaps(*pair, f"{path}/{k}")
    elif isinstance(old, float) and isinstance(new, float) and math.isfinite(old + new):
        yield path, abs(old - new) / max(abs(old), 1)
    else:
        yield path, 0.0 if repr(old) == repr(new) else math.inf


if __name__ == "__main__":
    now = results()
    Path(sys.argv[1]).write_text(json.dumps(now))
    if len(sys.argv) > 2:
        moved = dict(gaps(json.loads(Path(sys.argv[2]).read_text()), now))
        changed = [path for path, gap in moved.items() if gap > TOLERANCE]
        largest = max(filter(math.isfinite, moved.values()))
        print(*changed, sep="\n")
        print(f"{len(changed)} of {len(moved):,} values changed, in {len(now):,} results.")
        print(f"The largest relative change in a number is {largest:.1e}.")
        sys.exit(bool(changed))
