import json
import pickle
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import nbiv
from nbiv.analyses.scan.adjusting import adjusted, sketch
from nbiv.analyses.scan.regressions import held_out
from nbiv.cli import app
from nbiv.learners.features import Features
from reproduce.trust.scan import COVARIATES, Outcomes

DESIGN = Outcomes(n=1500, count=5, effect=0.5)
QUICK = {"learners": "glm", "repeats": 1}


@pytest.fixture(scope="module")
def frame():
    return DESIGN.frame(np.random.default_rng(0))


def scanned(frame, names=DESIGN.names, own="y0", options=QUICK, **roles):
    return nbiv.scan(nbiv.Study(frame, own, "d", "z", COVARIATES, **roles), names, **options)


@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "site"}])
@pytest.mark.slow
def test_each_row_is_near_the_outcomes_own_fit(frame, roles):
    frame = frame.assign(w=1 + frame.index % 3, site=(frame.index // 10).astype(str) + "s")
    table = scanned(frame, options={"repeats": 2}, **roles).table
    for name in ("y1", "y4"):
        own = nbiv.estimate(nbiv.Study(frame, name, "d", "z", COVARIATES, **roles), repeats=2)
        assert table.loc[name, "estimate"] == pytest.approx(own.estimate, abs=0.6 * own.se)
        assert table.loc[name, "se"] == pytest.approx(own.se, rel=0.15)
        assert table.loc[name, "n"] == own.n


@pytest.mark.slow
def test_a_row_depends_on_neither_the_studys_outcome_nor_the_batches(frame, monkeypatch):
    whole = scanned(frame).table
    assert whole["n"].tolist() == frame[DESIGN.names].count().tolist()
    monkeypatch.setattr(import_module("nbiv.analyses.scan.scan"), "CELLS", 1)
    again = scanned(frame, own="y4", options=QUICK | {"n_jobs": 2}).table
    pd.testing.assert_frame_equal(again, whole, rtol=1e-8)


def test_units_carry_through(frame):
    table = scanned(frame.assign(y2=1e6 - 40 * frame["y1"])).table
    columns = ["estimate", "se", "p_value"]
    assert table.loc["y2", columns].tolist() == pytest.approx(
        (table.loc["y1", columns] * [-40, 40, 1]).tolist(), rel=1e-6
    )


def test_a_study_too_small_for_the_folds_gets_2sls(frame):
    frame = frame.assign(site=(frame.index % 8).astype(str) + "s")
    row = scanned(frame, cluster="site").table.loc["y4"]
    own = nbiv.estimate(nbiv.Study(frame, "y4", "d", "z", COVARIATES, cluster="site"), "2sls")
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx([own.estimate, *own.ci])


def test_an_outcome_that_fails_says_why_and_stops_nothing(frame):
    bad = {"same": 1, "words": np.resize(list("abc"), 1500), "empty": np.nan}
    bad |= {"coded": frame["y1"].where(frame.index % 50 > 0, 999), "two": 1 + (frame["y1"] > 0)}
    bad |= {"few": frame["y1"].where(frame.index < 4), "arm": frame["y1"].where(frame["d"])}
    seen = []
    options = QUICK | {"progress": lambda *now: seen.append(now)}
    result = scanned(frame.assign(**bad), ["y1", "x1", *bad], options=options)
    assert result.table["estimate"].notna().tolist() == [True] + [False] * 8
    assert result.table["reason"].astype(bool).tolist() == [False] + [True] * 8
    # The values are people's, so only the summary quotes them.
    assert "999" in result.summary()
    assert "999" not in str(result.to_dict()["findings"]) + "".join(result.table["reason"])
    assert "'two' is" not in result.summary()
    assert result.table.loc["y1", "p_adjusted"] == result.table.loc["y1", "p_value"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"]["same"]["n"] is None
    assert seen == sorted(seen)
    assert seen[-1][0] == seen[-1][1]
    with pytest.raises(nbiv.InputError, match="Did you mean 'y1'"):
        scanned(frame, ["y11"])
    with pytest.raises(nbiv.InputError, match="does not vary"):
        scanned(frame.assign(**bad), ["same"])


def test_the_event_counts_for_every_outcome_that_has_that_value(frame):
    ill = frame["y1"] > 0
    frame = frame.assign(a=2 - ill, b=2 - ill, c=ill)
    table = scanned(frame, ["b", "c"], own="a", event=1).table
    assert table.loc["b", "estimate"] == pytest.approx(table.loc["c", "estimate"])


@pytest.mark.parametrize("own", ["y0", "ill"])
def test_what_estimate_refuses_of_an_outcome_a_scan_refuses_too(frame, own):
    frame = frame.assign(ill=frame["y0"] > 0, n=1 + frame.index % 3)
    if own == "ill":  # beside a binary outcome the rows may be counted, but y1 is then their mean
        assert scanned(frame, ["ill", "y1"], own, counts="n").table["se"].isna().tolist() == [0, 1]
    else:  # and beside means they are weights, but for a binary outcome counts
        assert scanned(frame, ["y1", "ill"], own, weights="n").table["se"].isna().tolist() == [0, 1]


def test_repeated_people_need_clusters_whatever_the_studys_own_outcome(frame):
    visits = frame[:300].assign(patient_id=np.arange(300)).loc[np.arange(1200) // 4]
    visits["y0"] = np.random.default_rng(0).normal(size=1200)
    with pytest.raises(nbiv.InputError, match="cluster='patient_id'"):
        scanned(visits, ["y1"])
    assert scanned(visits, ["y1"], cluster="patient_id").n == 1200


def test_a_pickle_holds_no_outcome_and_no_dropped_row(frame):
    kept = pickle.dumps(scanned(frame, own="y4"))
    assert not [name for name in DESIGN.names if frame[name].dropna().values[:1].tobytes() in kept]


def test_no_rows_outcome_reaches_its_own_fits():
    rng = np.random.default_rng(0)
    x, y, xi = rng.normal(size=(900, 3)), rng.normal(size=(900, 2)), rng.normal(size=900)
    given, folds = Features(x), np.arange(900) % 3
    before = held_out(given, y, xi, np.ones(900), folds)
    after = held_out(given, y + 5 * (folds == 0)[:, None] * x[:, :1], xi, np.ones(900), folds)
    assert np.array_equal(before[:, folds == 0], after[:, folds == 0])
    assert not np.allclose(before[:, folds == 1], after[:, folds == 1])


def test_the_fits_find_curves_products_and_a_varying_effect():
    rng = np.random.default_rng(0)
    x, xi = rng.normal(size=(20_000, 4)), rng.normal(size=20_000)
    truth = np.array([np.sin(x[:, 0]) + x[:, 1] * x[:, 2], 1 + x[:, 3] / 2])
    y = truth[0] + xi * truth[1] + rng.normal(size=20_000)
    found = held_out(Features(x), y[:, None], xi, np.ones(20_000), np.arange(20_000) % 5)
    assert np.mean((found[..., 0] - truth) ** 2, axis=1) == pytest.approx([0, 0], abs=0.01)


def test_adjusted_p_values_match_closed_forms():
    p, errors = np.array([0.01, 0.5, 0.02, 1e-9]), np.random.default_rng(0).normal(size=(4, 9000))
    apart = np.array([sketch(each, np.arange(9000), 0) for each in errors])
    sidak = [1 - 0.99**3, 0.5, 1 - 0.98**2, 4e-9]
    assert adjusted(p, apart, 0) == pytest.approx(sidak, rel=0.1)
    assert adjusted(p, apart[[0] * 4], 0)[:3] == pytest.approx(p[:3], rel=0.15)
    # The largest of 50 errors whose correlations are all a half.
    common, z = np.linspace(-8, 8, 2001), norm.isf(0.001)
    inside = (norm.cdf(2**0.5 * z - common) - norm.cdf(-(2**0.5) * z - common)) ** 50
    parts = np.random.default_rng(1).normal(size=(51, 9000))
    alike = np.array([sketch(each + parts[0], np.arange(9000), 0) for each in parts[1:]])
    expected = 1 - np.trapezoid(inside * norm.pdf(common), common)
    assert adjusted(np.full(50, 0.002), alike, 0)[0] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("method", ["2sls", "rm"])
def test_no_event_among_the_few_with_the_instrument_is_no_certainty(method):
    row = np.arange(2000)
    frame = pd.DataFrame({"z": row % 10 == 0, "y": row % 100 == 1})
    frame["d"] = np.random.default_rng(0).random(2000) < 0.2 + 0.6 * frame["z"]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z"), method, **QUICK)
    # Pearson's test of the two-by-two table. Wald's statistic, 4.5, would give 7e-6.
    pearson = 2 * norm.sf(2 / np.sqrt(2000 * 0.09 * 0.01 * 0.99))
    assert fit.p_value == pytest.approx(pearson, rel=0.2)


def test_the_command_matches_patterns_and_writes_each_output(frame, tmp_path):
    frame.assign(y_same=1).rename(columns={"y1": "y<b>1"}).to_csv(tmp_path / "a.csv", index=False)
    files = {"--plot": "p.png", "--report": "r.html", "--table": "t.csv"}
    flags = "--outcomes Y* --treatment d --instrument z --covariates x1,x2,x3 --learners glm"
    flags += " --repeats 1 --json " + " ".join(f"{k} {tmp_path / v}" for k, v in files.items())
    ran = CliRunner().invoke(app, ["scan", str(tmp_path / "a.csv"), *flags.split()])
    rows = json.loads(ran.stdout)["rows"]
    expected = scanned(frame).table["estimate"].tolist()
    assert [row["estimate"] for row in rows.values()] == pytest.approx([*expected, None])
    assert len(pd.read_csv(tmp_path / "t.csv")) == 6
    page = (tmp_path / "r.html").read_text()
    assert "y&lt;b&gt;1" in page
    assert "<b>" not in page
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.usefixtures("few_screenings")
def test_rare_outcomes_and_a_lopsided_instrument_make_few_discoveries():
    design = Outcomes(n=1000, count=10, events=20, lopsided=True)
    frames = (design.frame(np.random.default_rng(seed)) for seed in range(40))
    smallest = [scanned(each, design.names).table["p_adjusted"].min() for each in frames]
    assert np.sum(np.less(smallest, 0.05)) <= 5
