"""The report tells a co-author what was estimated, under which assumptions, and what failed."""

import re
from html import unescape

import numpy as np
import pytest

import nbiv
from nbiv.estimators.methods import METHODS
from nbiv.learners.presets import NAMED
from nbiv.report import methods, prose, write_report
from nbiv.report.checklist import checklist
from reproduce.trust.incomplete import HORIZON, Trial

QUICK = {"learners": "glm", "repeats": 1, "folds": 2}
FRAME = nbiv.simulation.design("additive").sample(600, seed=0)


def fitted(method="2sls", frame=FRAME, options=QUICK, **roles):
    return nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["x1", "x4"], **roles), method, **options)


def test_every_method_and_learner_has_words():
    assert set(methods.ESTIMATORS) == set(METHODS)
    assert set(methods.LEARNERS) == set(NAMED)


def test_the_methods_paragraph_follows_the_settings():
    frame = FRAME.assign(w=1 + FRAME.index % 2, site=FRAME.index % 60)
    frame.loc[:6, "x4"] = np.nan
    options = {"learners": ["glm", "mean"], "folds": 3, "repeats": 2, "seed": 5, "level": 0.9}
    text = methods.paragraph(fitted("rm", frame, options, weights="w", cluster="site"))
    for said in [
        "risk-minimization",
        nbiv.__version__,
        "x1 and x4",
        "Of 600 rows, we analysed 593 (left out: 7 for missing x4).",
        "weighted by w",
        "a generalized linear model and the mean",
        "3 folds",
        "2 splits of the rows (seed 5)",
        "clusters: site",
        "90%",
    ]:
        assert said in text
    assert [work.split()[0] for work in methods.references(text)] == ["Dong", "Montiel"]


def test_a_crude_comparison_claims_nothing_that_it_did_not_do():
    fit = fitted("crude")
    assert not re.search("instrument|adjusted for|folds", methods.paragraph(fit))
    assert methods.references(methods.paragraph(fit)) == []
    assert "x1" not in prose.question(fit)
    assert "weak" not in prose.answer(fit)


@pytest.mark.parametrize(
    ("method", "has", "lacks"),
    [
        ("rm", "No unmeasured common effect modifier", "Linear controls"),
        ("2sls", "Linear controls", "No unmeasured common effect modifier"),
        ("adjusted", "No unmeasured confounding", "Exclusion"),
        ("crude", "No confounding", "Exclusion"),
    ],
)
def test_the_assumptions_are_the_methods_own(method, has, lacks):
    names = dict(prose.assumptions(fitted(method)))
    assert has in names
    assert lacks not in names


def test_a_risk_is_told_in_percentage_points_with_its_assumption():
    frame = Trial(600).censored(np.random.default_rng(0))
    study = nbiv.Study(frame, "y", "d", "z", status="status", horizon=HORIZON, unit="months")
    fit = nbiv.estimate(study, "2sls", **QUICK)
    assert f"the risk of the event (status) by {HORIZON:g} months" in prose.question(fit)
    told = re.search(r"is (\S+) percentage points, .* of (\S+) to (\S+),", prose.answer(fit))
    expected = 100 * np.array([fit.estimate, *fit.ci])
    assert list(map(float, told.groups())) == pytest.approx(expected, abs=0.5)
    assert "being censored says nothing" in str(prose.assumptions(fit))
    assert "Rubin" in methods.references(methods.paragraph(fit))[-1]


@pytest.mark.parametrize(
    ("shift", "said"),
    [(-9, "y is lower"), (0, "includes 0"), (9, "y is higher")],
)
def test_the_answer_gives_the_intervals_side(shift, said):
    frame = FRAME.assign(y=FRAME["y"] + (shift - fitted().estimate) * FRAME["d"])
    assert said in prose.answer(fitted(frame=frame))


def test_each_warning_fails_one_check_and_the_lead_names_it(tmp_path):
    assert {verdict for _, verdict, _ in checklist(fitted(), [])} == {"Passed", "Not run"}
    frame = FRAME.assign(z=FRAME["z"].to_numpy()[::-1], site=FRAME.index % 8)
    fit = fitted(frame=frame, cluster="site")
    failed = {q: why for q, verdict, why in checklist(fit, []) if verdict == "Failed"}
    numbers = re.findall(r"see warnings? ([\d, ]+) at", " ".join(failed.values()))
    assert sorted(map(int, ",".join(numbers).split(","))) == list(range(1, len(fit.warnings) + 1))
    write_report(fit, tmp_path / "page.html")
    lead = unescape((tmp_path / "page.html").read_text("utf-8").partition("<section>")[0])
    assert "“Is the instrument strong" in lead
    assert "“Are there enough clusters?”" in lead


@pytest.mark.parametrize(("leak", "verdict"), [(0, "Passed"), (1, "Failed")])
def test_a_falsification_has_its_verdict(leak, verdict):
    fit = fitted(frame=FRAME.assign(before=FRAME.index % 2 + leak * FRAME["z"]))
    rows = checklist(fit, [nbiv.falsify(fit.study, "before", "2sls")])
    assert [said for question, said, _ in rows if "falsification" in question] == [verdict]


def test_no_direction_is_claimed_that_the_robust_set_does_not_support():
    # The instrument is unrelated to the treatment, so a huge effect excludes 0 only by the SE.
    fits = [
        fitted(frame=FRAME.assign(z=np.roll(FRAME["z"], k), y=FRAME["y"] + 999 * FRAME["d"]))
        for k in range(1, 6)
    ]
    doubted = [fit for fit in fits if fit.estimate > 2 * fit.se and not fit.robust_set().bounded]
    assert doubted
    assert all("too weak for the data to determine" in prose.answer(fit) for fit in doubted)
