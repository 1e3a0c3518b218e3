"""The audit of the fitted instrument, and the refusal of a treatment as its own instrument."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

import nbiv
from reproduce.trust.field import leaks

FOREST = {"default": "glm", "propensity": RandomForestRegressor(20, min_samples_leaf=5)}


@pytest.mark.slow
def test_a_forest_finds_the_leak_only_in_the_papers_algorithm_and_is_caught():
    study = leaks.Leniency(2000, 20).study(np.random.default_rng(0))
    linear = nbiv.estimate(study, "2sls")
    for analysis in (nbiv.estimate, nbiv.counterfactual):
        plain, guarded = (
            analysis(study, learners=FOREST, folds=2, repeats=1, recenter=on)
            for on in (False, None)
        )
        assert any(f.check == "audit" and "leave-one-out" in f.text for f in plain.findings)
        assert plain.record.held_out_f > 5 * linear.first_stage.f > 3 * guarded.record.held_out_f
        assert guarded.record.pooled.estimate == pytest.approx(linear.estimate, abs=linear.se)


@pytest.mark.usefixtures("few_screenings")
@pytest.mark.slow
def test_the_statistic_is_standard_normal_in_a_sound_design():
    found = []
    for seed in range(80):
        study = leaks.Bent(1000).study(np.random.default_rng(seed))
        fit = nbiv.estimate(study, "rm", {"default": "glm", "propensity": "gam"}, 2, 1)
        step = fit.decomposition().table.loc["fitted instrument"]
        found.append(step["change"] / step["se_change"])
    assert np.mean(found) == pytest.approx(0, abs=0.35)
    assert np.std(found) == pytest.approx(1, abs=0.25)


@pytest.fixture
def doses():
    rng = np.random.default_rng(0)
    z, x, u = rng.normal(size=(3, 600))
    doctor = rng.integers(30, size=600)
    frame = pd.DataFrame({"z": z, "x": x, "d": z / 2 + u, "y": z / 2 + 2 * u, "doctor": doctor})
    peers = frame.groupby("doctor")["d"]
    return frame.assign(
        months=12 * frame["d"],
        grown=np.exp(frame["d"]),
        shifted=frame["d"] - 3 * x,
        peers=(peers.transform("sum") - frame["d"]) / (peers.transform("size") - 1),
    )


@pytest.mark.parametrize("method", ["rm", "2sls", "ujive"])
@pytest.mark.parametrize("copy", ["months", "grown", "shifted", "peers"])
def test_a_copy_of_the_treatment_is_refused(doses, method, copy):
    study = nbiv.Study(doses, "y", "d", ["z", copy], ["x", "doctor"], "doctor", dose=True)
    with pytest.raises(nbiv.InputError, match=f"'{copy}' is the treatment 'd' in another form"):
        nbiv.estimate(study, method)


def test_a_binary_copy_is_refused_unless_it_can_be_full_compliance(doses):
    frame = doses.assign(d=doses["d"] > 0, arm=np.where(doses["d"] > 0, "drug", "placebo"))
    with pytest.raises(nbiv.InputError, match="'arm' is the treatment"):
        nbiv.estimate(nbiv.Study(frame, "y", "d", ["z", "arm"]), "2sls")
    [warning] = nbiv.estimate(nbiv.Study(frame, "y", "d", "arm"), "2sls").warnings
    assert "right only if the treatment was randomized" in warning
