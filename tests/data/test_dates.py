"""Follow-up as two dates or as a duration."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.report.rerun import code

SAVED = Path(__file__).parent / "saved"  # by make.R
COHORT = nbiv.read(SAVED / "cohort.rds")
COHORT = COHORT.assign(dead=(COHORT["status"] == "Dead") * 1)
DAYS, ENDS = COHORT["days"].to_numpy(), ["diagnosed", "last_seen"]


def study(frame=COHORT, outcome="last_seen", **options):
    options = {"status": "dead", "horizon": 730, "entry": "diagnosed"} | options
    return nbiv.Study(frame, outcome, "surgery", "score", "age", **options)


def changed(change, frame=COHORT):
    return frame.assign(**{name: change(frame[name]) for name in ENDS})


def spelled(pattern):
    return changed(lambda dates: dates.map(pattern.format))


def with_cell(frame, name, value):
    return frame.assign(**{name: frame[name].astype(object).mask(frame.index == 4, value)})


@pytest.mark.parametrize(
    "pattern",
    [
        "{:%Y-%m-%d}",
        "{:%Y/%m/%d}",
        "{:%Y%m%d}",
        "{:%d/%m/%Y}",
        "{:%d.%m.%y}",
        "{:%d-%m-%Y}",
        "{0.month}/{0.day}/{0.year}",
        "{:%m/%d/%y} 0:00",
        "{:%m/%d/%Y} 12:00:00 AM",
        "{:%d%b%Y}",
        "{:%d%b%Y}:00:00:00.000",
        "{:%d-%b-%y}",
        " {0.day} {0:%B %Y} ",
        "{0:%A, %B} {0.day}th, {0.year}",
        "{:%Y-%b-%d}",
        "{:%Y-%m-%d}T09:30:00Z",
        "{0:%Y-%m-%d} 00:00:00+{0.month:02}:00",  # midnight in any zone is a date
    ],
)
def test_each_usual_spelling_gives_the_days_that_r_counts(pattern, tmp_path):
    spelled(pattern).to_csv(tmp_path / "f.csv", index=False)
    found = study(nbiv.read(tmp_path / "f.csv"))
    assert (found.follow_up.time.tolist(), found.warnings) == (DAYS.tolist(), [])


@pytest.mark.parametrize(
    "change",
    [
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("Europe/Berlin"),
        lambda dates: dates.astype("timestamp[s][pyarrow]"),
        lambda dates: dates.astype(str).astype("category"),
        lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
    ],
)
def test_so_does_each_dtype(change):
    assert study(changed(change)).follow_up.time.tolist() == DAYS.tolist()


def test_so_do_workbooks_and_statas_own_formats(tmp_path):
    COHORT.to_excel(tmp_path / "f.xlsx", index=False)
    numbers = changed(lambda dates: (dates - pd.Timestamp("1960")).dt.days.astype(float))
    numbers["last_seen"] *= 86_400_000
    for shown in ("%td", "%tdDD/NN/CCYY"):
        formats = {"diagnosed": shown, "last_seen": "%tcDDmonCCYY_HH:MM"}
        pyreadstat.write_dta(numbers, tmp_path / f"{len(shown)}.dta", variable_format=formats)
    for path in tmp_path.iterdir():
        assert study(nbiv.read(path)).follow_up.time.tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [(k, "exit") for k in ("rds", "dta", "sav", "xpt", "sas7bdat")]
    + [("dta", "moment"), ("sav", "moment"), ("xpt", "moment"), ("rds", "local")],
)
def test_dates_that_haven_and_r_wrote(kind, outcome):
    frame = nbiv.read(SAVED / f"timed.{kind}")
    found = nbiv.Study(frame, outcome, "d", "z", status="dead", horizon=60, entry="entry", event=0)
    assert found.follow_up.time.tolist() == [365, 59, 0][: found.n]


def test_times_of_day_count_only_if_both_columns_have_them():
    late = COHORT.assign(diagnosed=COHORT["diagnosed"] + pd.Timedelta(hours=18))
    assert study(late).follow_up.time.tolist() == DAYS.tolist()
    late["diagnosed"] = late["diagnosed"].dt.strftime("%Y-%m-%d %I:%M %p UTC")
    late["last_seen"] = late["last_seen"].dt.strftime("%Y-%m-%dT19:00-05:00")
    assert study(late).follow_up.time.tolist() == (DAYS + 0.25).tolist()


@pytest.mark.parametrize(("unit", "days"), [(None, 1), ("Week", 7), ("months", 30.4375)])
def test_dates_durations_and_days_give_one_estimate_in_any_unit(unit, days):
    frame = COHORT.assign(span=COHORT["last_seen"] - COHORT["diagnosed"])
    options = {"unit": unit, "horizon": 730 / days}
    plain = study(outcome="days", entry=None)
    for found in (
        study(**options),
        study(frame, "span", entry=None, **options),
        study(frame.astype({"span": str}), "span", entry=None, **options),
        study(pl.from_pandas(frame), "span", entry=None, **options),
    ):
        assert found.follow_up.time == pytest.approx(DAYS / days)
        assert found.table.column(found.outcome).values == pytest.approx(DAYS / days)
        np.testing.assert_array_equal(found.y, plain.y)
        assert (found.unit, plain.unit) == ({None: "days", "Week": "weeks"}.get(unit, unit), None)


def test_a_unit_converts_a_difftime_and_only_names_plain_numbers():
    frame, roles = nbiv.read(SAVED / "timed.rds"), {"status": "dead", "event": 0, "horizon": 1}
    own, days = (nbiv.Study(frame, "weeks", "d", "z", unit=u, **roles) for u in (None, "days"))
    assert (own.unit, own.follow_up.time[0]) == ("weeks", pytest.approx(365 / 7))
    assert days.follow_up.time == pytest.approx([365, 59, 0.5])
    named = study(outcome="days", entry=None, unit="years")
    assert (named.unit, named.follow_up.time.tolist()) == ("years", DAYS.tolist())


def test_each_date_answers_for_its_own_gaps():
    frame = with_cell(spelled("{:%d/%m/%Y}"), "diagnosed", "NA")
    assert (study(frame).dropped, study(frame, missing="adjust").n) == ({"diagnosed": 1}, 300)
    assert "with the day first" in " ".join(study(frame).notes)


@pytest.mark.parametrize(("name", "year"), [("diagnosed", 1900), ("last_seen", 9999)])
def test_a_date_that_stands_for_none_is_refused_and_na_drops_it(name, year):
    frame = with_cell(COHORT, name, datetime(year, 1, 1))
    with pytest.raises(nbiv.InputError, match=f"hold {year}-01-01, over 25 years"):
        study(frame)
    assert study(frame, na=f"{year}-01-01").dropped == {name: 1}


@pytest.mark.parametrize(("shown", "start"), [("%tm", 600), ("%tw", 3100)])
def test_statas_months_and_weeks_are_not_taken_for_days(tmp_path, shown, start):
    frame = COHORT[["surgery", "score", "age", "dead"]].assign(diagnosed=start + COHORT.index % 50)
    frame["last_seen"] = frame["diagnosed"] + DAYS // 30
    pyreadstat.write_dta(frame, tmp_path / "f", variable_format=dict.fromkeys(ENDS, shown))
    with pytest.raises(nbiv.InputError, match="give their difference"):
        study(nbiv.read(tmp_path / "f"), horizon=24)


def test_polars_zoned_midnights_are_dates():
    frame = pl.from_pandas(COHORT).with_columns(
        pl.col("last_seen").dt.replace_time_zone("Europe/Berlin"),
        unused=pl.Series(range(300), dtype=pl.Int128),
    )
    assert study(frame).follow_up.time.tolist() == DAYS.tolist()


EARLY = changed(lambda dates: dates.map(lambda day: day.replace(day=day.day % 12 + 1)))
DAY_FIRST = spelled("{:%d/%m/%Y}")


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed(lambda d: d.dt.strftime("%d/%m/%Y"), EARLY), {}, "the day or the month first"),
        (with_cell(DAY_FIRST, "last_seen", "1/31/2020"), {}, r"but '1/31/2020' \(row 5 of 'last_"),
        (with_cell(EARLY, "last_seen", "31/01/2020"), {}, "swapped their days and months"),
        (with_cell(DAY_FIRST, "last_seen", "31/02/2020"), {}, "row 5 of 'last_seen'. must be a"),
        (with_cell(COHORT, "last_seen", "2020-03"), {}, "Write dates in full"),
        (with_cell(COHORT, "last_seen", "3 ju 2020"), {}, "must be a date"),
        (with_cell(COHORT, "last_seen", 43000), {}, "must be a date"),
        (with_cell(COHORT, "last_seen", timedelta(3)), {}, "must be a date"),
        (with_cell(COHORT, "last_seen", "2011-01-01"), {}, "before 'diagnosed' in 1 .* row 5"),
        (changed(lambda dates: dates.dt.year), {}, "Delayed entry is not supported"),
        (spelled("{:%Y%m}"), {}, "give their difference"),
        (COHORT.assign(last_seen=43000 + DAYS), {}, "different origins"),
        (COHORT.assign(last_seen=None), {}, "'last_seen' is empty"),
        (COHORT, {"entry": None}, "holds dates. Name .* entry="),
        (DAY_FIRST, {"entry": None}, "holds dates. Name .* entry="),
        (COHORT, {"entry": "last_seen"}, "as outcome and as entry"),
        (COHORT, {"status": None, "horizon": None}, "entry= is for a time to an event"),
        (COHORT, {"unit": "fortnights"}, "Unknown unit"),
        (COHORT, {"unit": "years"}, "ends at 4.99932 years"),
    ],
)
def test_doubtful_dates_are_refused_with_their_cause(frame, options, message):
    with pytest.raises(nbiv.InputError, match=message):
        study(frame, **options)


def test_the_report_reruns_with_dates_and_codes():
    options = {"status": "status", "censored": np.array(["Alive", "Emigrated"]), "unit": "months"}
    fit = nbiv.estimate(study(horizon=24, **options), "2sls", "glm", repeats=1, folds=2)
    exec(code(fit), scope := {"frame": COHORT})
    assert scope["result"].to_dict() == fit.to_dict()
    said = json.loads(json.dumps(fit.to_dict()))["study"]
    assert (said["entry"], said["unit"]) == ("diagnosed", "months")
    assert said["censored"] == ["Alive", "Emigrated"]


def test_one_cohort_in_four_layouts_gives_one_estimate(tmp_path):
    spelled("{:%d/%m/%Y}").to_csv(tmp_path / "f.csv", index=False)
    coded = COHORT.assign(status=COHORT["status"].cat.codes)
    labels = {"status": dict(enumerate(COHORT["status"].cat.categories))}
    dates = dict.fromkeys(ENDS, "td")
    coded.to_stata(tmp_path / "f.dta", convert_dates=dates, value_labels=labels, write_index=False)
    adtte = changed(lambda dates: dates.dt.date, coded).rename(
        columns={"diagnosed": "STARTDT", "last_seen": "ADT", "status": "CNSR"}
    )
    pyreadstat.write_xport(adtte, tmp_path / "adtte.xpt")

    def run(path, words):
        words += " --treatment surgery --instrument score --covariates age --horizon 730 --json"
        words += " --method 2sls --learners glm --repeats 1 --folds 2 --n-jobs 1"
        result = CliRunner().invoke(app, ["estimate", str(path), *words.split()])
        assert result.exit_code == 0, result.output
        return [json.loads(result.stdout)[key] for key in ("estimate", "se", "warnings")]

    dated = "--entry diagnosed --outcome last_seen --status status --censored"
    cdisc = "--entry STARTDT --outcome ADT --status CNSR --event 0 --censored 1,2"
    expected = run(
        SAVED / "cohort.rds", "--outcome days --status status --censored Alive,Emigrated"
    )
    assert run(SAVED / "cohort.rds", f"{dated} Alive,Emigrated") == expected
    assert run(tmp_path / "f.csv", f"{dated} Alive,Emigrated") == expected
    assert run(tmp_path / "f.dta", f"{dated} 1,2") == expected
    assert run(tmp_path / "adtte.xpt", cdisc) == expected
