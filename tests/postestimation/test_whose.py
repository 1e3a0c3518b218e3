"""The effect in another population, and the sensitivity to an unmeasured effect modifier."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.postestimation.modifier import leverage
from reproduce.trust import whose

QUICK = {"learners": "glm-interaction", "folds": 2, "repeats": 1}
COVARIATES = ["x", "v", "sex"]


def people(n, shift=0.0, women=0.5, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.normal(shift, 1, n),
            "v": rng.normal(size=n),
            "sex": np.where(rng.random(n) < women, "F", "M"),
            "site": [f"s{k}" for k in rng.integers(60, size=n)],
        }
    )


def sample(n=3000, pull=lambda t: 0.4, effect=lambda t: 1 + t["x"], dose=False):
    frame, rng = people(n, seed=0), np.random.default_rng(2)
    z, u = rng.uniform(-1, 1, (2, n))
    chance = 0.5 + pull(frame) * z + 0.1 * u
    d = chance + rng.normal(0, 0.2, n) if dose else 1.0 * (rng.random(n) < chance)
    return frame.assign(z=z, d=d, y=d * effect(frame) + u + rng.normal(0, 0.3, n))


def fitted(frame, covariates=COVARIATES, method="rm", options=QUICK, **roles):
    return nbiv.estimate(nbiv.Study(frame, "y", "d", "z", covariates, **roles), method, **options)


@pytest.fixture(scope="module")
def frame():
    return sample()


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(frame)


@pytest.mark.parametrize("roles", [{}, {"cluster": "site"}, {"weights": "w"}])
def test_the_studys_own_rows_give_its_estimate(frame, roles):
    frame = frame.assign(w=np.exp(frame["v"] / 2))
    fit = fitted(frame, options=QUICK | {"repeats": 3}, **roles)
    found = fit.transport(frame, roles.get("weights"))
    assert found.estimate == pytest.approx(fit.estimate, abs=fit.se / 100)
    assert found.se == pytest.approx(fit.se, rel=0.1)


def test_the_weights_match_the_target_at_the_cost_that_theory_gives(fit):
    found = fit.transport(people(20_000, 0.5))
    table = found.differences
    assert table.index[0] == "x"
    assert table["gap"].iloc[0] == pytest.approx(0.5, abs=0.05)
    assert table["weighted"].to_numpy() == pytest.approx(table["target"], abs=0.005)
    assert found.effective_rows == pytest.approx(3000 / np.exp(0.25), rel=0.06)
    assert abs(found.estimate - 1.5) < 3 * found.se < 0.25


def test_one_group_as_the_target_is_that_groups_effect():
    frame = sample(effect=lambda t: 1 + (t["sex"] == "F"))
    fit = fitted(frame)
    found, group = fit.transport(frame[frame["sex"] == "F"]), fit.by_group("sex").table.loc["F"]
    assert found.estimate == pytest.approx(group["estimate"], abs=group["se"] / 4)
    assert found.se == pytest.approx(group["se"], rel=0.15)


@pytest.mark.parametrize(
    ("effect", "covariates"),
    [
        (lambda t: 2 * t["x"], COVARIATES),
        (lambda t: t["site"].str[1:].astype(int) / 10, ["x", "site"]),  # δ̂ itself is shrunk away
    ],
)
def test_a_sample_of_the_target_adds_the_variance_of_its_mean_effect(effect, covariates):
    fit, target = fitted(sample(effect=effect), covariates), people(80)
    few, census = fit.transport(target), fit.transport(target.assign(k=10**6), counts="k")
    assert few.se**2 - census.se**2 == pytest.approx(effect(target).var() / 80, rel=0.3)


def test_counts_repeat_rows_and_weights_have_no_scale(fit):
    target = people(300, 0.3).assign(x=lambda t: t["x"] // 1 + 0.5, k=np.arange(300) % 3 * 9)
    counted = fit.transport(target, counts="k")
    repeated = fit.transport(target.loc[target.index.repeat(target["k"])][::-1])
    assert counted.table.to_numpy() == pytest.approx(repeated.table.to_numpy(), rel=1e-3)
    weighted = [fit.transport(target.assign(k=target["k"] * c), "k") for c in (1, 1e6)]
    assert weighted[0].ci == pytest.approx(weighted[1].ci)
    assert weighted[0].estimate == pytest.approx(counted.estimate, abs=counted.se)


def test_copies_within_a_cluster_add_nothing(frame):
    frame, target = frame.assign(person=frame.index), people(2000, 0.5)
    once, twice = fitted(frame), fitted(pd.concat([frame] * 2), cluster="person")
    assert twice.transport(target).se == pytest.approx(once.transport(target).se, rel=0.1)


def test_a_few_stray_values_do_not_lead_the_weights(fit):
    target = people(3000)
    target.loc[:50, "x"] += 10
    assert fit.transport(target).effective_rows > 2500


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (people(500, 3), "values of 'x' at which the study has nobody"),
        (people(500).assign(v=lambda t: t["v"] * 100), "values of 'v'"),
        (people(500).replace({"M": "X"}), "'sex' holds 'X'"),
        (people(500).drop(columns="v"), "Unknown column 'v'"),
        (people(5), "only 5"),
        (people(500).assign(x=lambda t: t["x"].mask(t.index < 9, 999)), "999"),
        ("patients.csv", "Expected a table"),
    ],
)
def test_a_target_that_the_study_cannot_speak_for_is_refused(fit, target, cause):
    with pytest.raises(nbiv.InputError, match=cause):
        fit.transport(target)


def test_a_combination_that_the_study_lacks_is_refused(frame):
    fit = fitted(frame[(frame["sex"] == "F") | (frame["x"] < 0)])
    with pytest.raises(nbiv.InputError, match=r"too few people like .* '(x|sex\[M\])'"):
        fit.transport(people(1000, women=0).query("x > 0.5"))


@pytest.mark.parametrize(
    ("moved", "who"),
    [
        (lambda t: t["sex"] == "F", r"'sex\[M\]' = 1"),
        (lambda t: t["v"] < 0.3, "high 'v'"),
        (lambda t: t["v"].abs() > 0.7, "middling 'v'"),
    ],
)
def test_people_whom_the_instrument_does_not_move_are_refused(moved, who):
    fit, target = fitted(sample(pull=lambda t: 0.4 * moved(t))), people(2000)
    with pytest.raises(nbiv.InputError, match=f"chiefly those with {who}"):
        fit.transport(target)


def test_a_weak_instrument_widens_the_interval_and_refuses_nothing():
    found = fitted(sample(pull=lambda t: 0.0)).transport(people(1000, 0.5))
    assert np.isinf(found.ci).any()
    assert "weak-instrument" in [each.check for each in found.findings]


def test_an_even_pull_is_not_taken_for_idle_among_many_covariates():
    def refused(seed):
        rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(30)]
        frame = pd.DataFrame(rng.normal(size=(1500, 30)), columns=names)
        z = rng.uniform(-1, 1, 1500)
        d = rng.random(1500) < 0.5 + 0.08 * z
        frame = frame.assign(z=z, d=d, y=d + rng.normal(size=1500))
        fit = fitted(frame, names, options=QUICK | {"learners": "glm"})
        try:
            fit.transport(frame)
        except nbiv.InputError:
            return True
        return False

    assert sum(map(refused, range(30))) <= 1


def test_a_dose_and_a_censored_outcome():
    dose = fitted(sample(dose=True), dose=True)
    found = dose.transport(people(5000, 0.5))
    assert abs(found.estimate - 1.5) < 3 * found.se < 0.4
    frame, rng = sample(6000), np.random.default_rng(3)
    time = rng.exponential(np.exp(frame["d"] * 2 * frame["x"]))
    end = rng.exponential(3, len(frame))
    frame = frame.assign(y=np.minimum(time, end), died=time < end)
    timed, target = fitted(frame, status="died", horizon=1), people(5000, 0.7)
    found, truth = timed.transport(target), np.exp(-1) - np.exp(-np.exp(-2 * target["x"])).mean()
    assert abs(found.estimate - truth) < 3 * found.se < abs(timed.estimate - truth)
    for each in (dose, timed):
        table = each.sensitivity(modifier=2).benchmarks
        assert table["difference"].idxmax() == "x"


@pytest.mark.parametrize("method", ["2sls", "ujive", "crude"])
def test_a_method_that_cannot_support_them_says_so(frame, method):
    fit = fitted(frame, method=method, options={})
    for call in (lambda: fit.transport(frame), lambda: fit.sensitivity(modifier=2)):
        with pytest.raises(nbiv.InputError, match=f"'{method}'"):
            call()


@pytest.mark.parametrize("ratio", [1.2, 2, 10])
def test_no_trait_exceeds_the_bound_and_one_reaches_it(ratio):
    def bias(shares, pulls, effects):
        return np.sum(shares * effects * (pulls / np.sum(shares * pulls, 0) - 1), 0)

    rng = np.random.default_rng(0)
    pulls, effects = rng.uniform(1, ratio, (4, 9999)), rng.beta(0.1, 0.1, (4, 9999))
    assert np.abs(bias(rng.dirichlet([1] * 4, 9999).T, pulls, effects)).max() < leverage(ratio)
    share = np.linspace(0, 1, 100_001)
    two = bias(np.array([share, 1 - share]), np.array([[ratio], [1]]), np.array([[1], [0]]))
    assert two.max() == pytest.approx(leverage(ratio))


@pytest.mark.parametrize("direct", [{}, {"direct": (0, 0.02)}, {"rms": 0.01}])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_touches_zero_at_the_tipping_point(frame, direct, sign):
    fit = fitted(frame.assign(y=sign * frame["y"]))
    found = fit.sensitivity(modifier=(4, 0.6), **direct)
    assert found.ci == pytest.approx(np.add(fit.sensitivity(**direct).ci, [-0.2, 0.2]))
    tipped = fit.sensitivity(modifier=(4, found.tipping_point), **direct)
    assert np.abs(tipped.ci).min() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("bad", [1, (2, -1), (2, 1, 1), "2", (2, np.inf), np.nan, True, ()])
def test_a_bad_trait_is_refused(fit, bad):
    with pytest.raises(nbiv.InputError, match="modifier= takes"):
        fit.sensitivity(modifier=bad)


def test_a_difference_in_points_is_not_taken_for_one_in_risks(frame):
    with pytest.raises(nbiv.InputError, match="cannot differ by 10"):
        fitted(frame.assign(y=frame["y"] > 0)).sensitivity(modifier=(2, 10))


def test_a_benchmark_is_what_hiding_that_covariate_would_cost():
    frame = sample(20_000, pull=lambda t: 1 + 0.3 * t["x"], dose=True)
    found = fitted(frame, dose=True).sensitivity(modifier=2)
    top = found.benchmarks.iloc[0]
    assert top[["ratio", "difference", "bias"]].tolist() == pytest.approx([13 / 7, 2, 0.3], rel=0.1)
    assert "does most is x," in found.verdict


def test_neither_noise_nor_the_instruments_spread_passes_for_a_modifier():
    frame, rng = people(20_000), np.random.default_rng(0)
    z = 1.0 * (rng.random(len(frame)) < np.where(frame["sex"] == "F", 0.1, 0.5))
    d = rng.random(len(frame)) < 0.2 + 0.5 * z
    y = d * (1 + (frame["sex"] == "F")) + rng.normal(size=len(frame))
    found = fitted(frame.assign(z=z, d=d, y=y)).sensitivity(modifier=2)
    assert found.benchmarks["ratio"].max() < 1.12
    assert found.benchmarks.loc["sex[M]", "difference"] == pytest.approx(1, abs=0.25)
    assert "No measured covariate clearly" in found.verdict


def test_the_command_gives_the_calls_results_and_reports_them(frame, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("study.csv", index=False)
    target = people(400, 0.5).assign(w=np.arange(400) + 100.0)
    target.rename(columns=str.upper).to_csv("target.csv", sep=";", index=False)
    start = "estimate study.csv --outcome y --treatment d --instrument z --covariates x,v,sex "
    start += "--learners glm-interaction --folds 2 --repeats 1 --json "
    asked = "--transport target.csv --transport-weights w --modifier 2,1 --direct 0,0.01"
    ran = CliRunner().invoke(app, f"{start}{asked} --report r.html --table t.tex".split())
    printed = json.loads(ran.stdout)
    moved, trait = fit.transport(target, "w"), fit.sensitivity(modifier=(2, 1), direct=(0, 0.01))
    assert printed["transport"]["ci"] == pytest.approx(moved.ci)
    assert printed["modifier"]["ci"] == pytest.approx(trait.ci)
    page = unescape((tmp_path / "r.html").read_text())
    assert [page.count(each.verdict) for each in (moved, trait)] == [1, 1]
    assert "How the populations differ" in (tmp_path / "t.tex").read_text()

    target.assign(x=50 + target["x"]).to_csv("far.csv")
    with pd.ExcelWriter("two.xlsx") as book:
        for year in ("2019", "2020"):
            target.to_excel(book, sheet_name=year, index=False)
    causes = {"--transport far.csv": "In far.csv", "--transport two.xlsx": "the one to use alone"}
    for asked, cause in (causes | {"--transport-weights w": "Give"}).items():
        with pytest.raises(nbiv.InputError, match=cause):
            CliRunner().invoke(app, f"{start}{asked}".split(), catch_exceptions=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["strength", "worst"])
def test_they_cover_where_the_plain_interval_does_not(name):
    case = whose.WHOSE.cases[name]
    found = []
    for seed in range(25):
        try:
            found.append(case.measure(case.design, np.random.default_rng(seed)))
        except nbiv.InputError as error:
            # About one sample in 75 cannot show that the weakest of the target are moved.
            if "does not clearly move" not in str(error):
                raise
    runs = pd.DataFrame(found)
    assert len(runs) >= 23

    def covers(method):
        return runs["truth"].between(runs[f"{method}.ci_low"], runs[f"{method}.ci_high"])

    own = runs["the interval at that amount covers"] if name == "worst" else covers("transport")
    assert own.sum() / 25 > 0.8  # a refusal counts as a miss
    assert covers("rm").mean() < 0.3
