"""By default an analysis is repeated until the seed no longer matters."""

import numpy as np
import pytest

import nbiv
from nbiv.analyses import plan
from nbiv.simulation import design
from reproduce.trust.field.designs import Together

QUICK = {"learners": "glm", "n_jobs": 1}
STUDY = design("interaction").study(500, seed=0)


def test_it_stops_at_the_first_count_that_settles_and_equals_asking_for_that_count(monkeypatch):
    noise = [nbiv.estimate(STUDY, repeats=count, **QUICK).record.seed_noise for count in (2, 5)]
    monkeypatch.setattr(plan, "SETTLED", np.mean(noise))
    calls = []
    fit = nbiv.estimate(STUDY, progress=lambda *call: calls.append(call), **QUICK)
    assert fit.settings.repeats == fit.to_dict()["settings"]["repeats"] == 5
    assert (fit.scores == nbiv.estimate(STUDY, repeats=5, **QUICK).scores).all()
    assert [done for done, _ in calls] == list(range(1, 51))
    assert fit.effect(STUDY.frame[:3]).shape == (3,)


def test_a_large_table_stops_early_and_a_wild_method_at_the_cap():
    assert len(nbiv.estimate(design("additive").study(20_000, seed=0), **QUICK).estimates) == 2
    fits = nbiv.estimate(design("additive").study(400, seed=0), ["rm", "ds"], **QUICK)
    assert len(fits["rm"].estimates) < len(fits["ds"].estimates) == plan.STOPS[-1]


def test_the_repeats_settle_the_interval_too():
    study = Together(1000, 5, 0.18, 0.85).study(np.random.default_rng(0))
    fits = [nbiv.estimate(study, seed=seed, **QUICK) for seed in range(4)]
    spans = np.array([fit.record.test.span for fit in fits]) / fits[0].se
    assert spans.std(axis=0, ddof=1).max() < 2 * plan.SETTLED < np.diff(spans).min()


def test_a_dear_table_stops_at_one_repeat_only_if_its_halves_agree(monkeypatch, tmp_path):
    monkeypatch.setattr(plan, "DEAR", 0)
    large, small = (design("additive").study(n, seed=0) for n in (20_000, 400))
    fits = nbiv.estimate(large, ["rm", "scf-rm"], **QUICK)
    assert [len(fit.estimates) for fit in fits.values()] == [1, 2]
    assert fits["rm"].ci == nbiv.estimate(large, repeats=1, **QUICK).ci
    nbiv.report.write_report(fits["rm"], tmp_path / "page.html")
    assert "One repeat was enough" in (tmp_path / "page.html").read_text()
    assert len(nbiv.estimate(small, "ds", **QUICK).estimates) > 1


def test_one_repeat_does_not_do_if_only_the_estimate_has_settled(monkeypatch):
    study, gaps, apart = (
        Together(1000, 5, 0.18, 0.85).study(np.random.default_rng(0)),
        [],
        plan._apart,
    )
    monkeypatch.setattr(plan, "DEAR", 0)
    monkeypatch.setattr(plan, "_apart", lambda *pair: gaps.append(apart(*pair)) or gaps[-1])
    nbiv.estimate(study, **QUICK)
    estimate, interval = gaps
    monkeypatch.setattr(plan, "SETTLED", (estimate + interval) / 2)
    assert estimate < interval
    assert nbiv.estimate(study, **QUICK).settings.repeats > 1


@pytest.mark.slow
def test_one_repeats_halves_tell_the_noise_over_seeds(monkeypatch):
    stated, noise = [], plan._noise
    monkeypatch.setattr(plan, "DEAR", 0)
    monkeypatch.setattr(plan, "_noise", lambda *given: stated.append(noise(*given)) or 0)
    fits = [nbiv.estimate(STUDY, seed=seed, **QUICK) for seed in range(30)]
    spread = np.std([fit.estimate for fit in fits]) / fits[0].se
    assert 0.7 * spread < np.mean(stated) < 3 * spread


@pytest.mark.slow
def test_the_noise_that_it_states_is_that_over_seeds():
    fits = [nbiv.estimate(STUDY, repeats=2, seed=seed, **QUICK) for seed in range(30)]
    stated = np.mean([fit.record.seed_noise * fit.se for fit in fits])
    assert stated == pytest.approx(np.std([fit.estimate for fit in fits]), rel=0.5)
