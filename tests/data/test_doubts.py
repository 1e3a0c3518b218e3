import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv import InputError, Study, estimate, read
from nbiv.advice import typed
from nbiv.cli import app

N = 600
RNG = np.random.default_rng(0)
Z, U = RNG.normal(size=(2, N))
D = (Z + U > 0) * 1
ILL = (D + U > 0.5) * 1
AGE = 18 + np.arange(N) * 7 % 63


def study(**columns_and_options):
    options = {
        k: columns_and_options.pop(k) for k in ("event", "na", "as_is") if k in columns_and_options
    }
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z} | columns_and_options)
    return Study(frame, "y", "d", "z", list(frame)[3:], **options)


def refusal(**given):
    with pytest.raises(InputError) as caught:
        study(**given)
    return str(caught.value)


def with_some(values, *stray):
    values = pd.Series(np.resize(values, N), dtype=object)
    values[: len(stray)] = stray
    return values.infer_objects()


@pytest.mark.parametrize("no", [2, 5])
def test_an_outcome_of_one_for_yes_is_refused_until_event_says_so(no):
    y = np.where(ILL, 1, no)
    assert f"event=1 or event={no}" in refusal(y=y)
    assert study(y=y, event=1).y.tolist() == ILL.tolist()
    assert study(y=y, as_is="Y").y.tolist() == y.tolist()
    assert "makes 100 likelier" in study(y=100 * ILL).notes[0]


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        (["0:LIVING", "1:DECEASED"], None),
        (["0:DiseaseFree", "1:Recurred/Progressed"], None),
        (["1:Alive", "0:Dead"], None),
        (["Unchecked", "Checked"], None),
        (["1:Well", "2:Ill"], 2),
        (["1:Well", "2:Ill"], "ill"),
    ],
)
def test_labels_that_say_which_is_the_event(labels, event):
    found = study(y=np.array(labels)[ILL], event=event)
    assert found.y.tolist() == ILL.tolist()
    assert f"{labels[1]!r} is the event" in found.notes[0]
    timed = found.frame.assign(time=AGE)
    followed = Study(timed, "time", "d", "z", status="y", horizon=50, event=event).follow_up
    assert followed.ending.tolist() == ILL.tolist()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (ILL, [-9]),
        (ILL, [9]),
        (AGE, [97, 98, 99]),
        (AGE, [-1]),
        (AGE + 19, [999]),
        (AGE, [-99, 997, 998]),
        ([1, 2, 3, 4, 5], [8, 9]),
        (25 + 4 * Z, [99.9]),
        (np.exp(9 + 2 * Z), [-9]),
        (Z, [-999]),
        ([1, 2, 3, 4, 5], [7, 7, 9]),
        (range(13), [-10, -3, -1]),
        (range(8), [-1]),
        (ILL, [-1, -1, -1]),
        (ILL, [-3, -3, -3, -1]),
        (np.round(3200 + 500 * Z), [9996] * 20 + [9998] * 20),
        (np.round(np.exp(10 + 1.5 * Z)), [999998] * 30 + [999999] * 30),
        (AGE, [995] * 3),
        (np.abs(Z), [-1]),
        (np.r_[[-5] * 40, -4, -3, -2, -1, np.arange(556) % 20], [-5, -4, -3, -2, -1]),
        (np.r_[[999] * 30, 3 * np.arange(570) + 1], [999]),
    ],
)
@pytest.mark.parametrize("role", ["y", "z", "x"])
def test_codes_are_refused_until_na_or_as_is_settles_them(values, codes, role):
    column = with_some(values, *codes)
    listed = ", ".join(map(str, sorted(set(codes))))
    assert f"na={{{role!r}: [{listed}]}}" in refusal(**{role: column})
    assert study(**{role: column}, na=codes).dropped == {role: column.isin(codes).sum()}
    assert study(**{role: column}, as_is=role).n == N


@pytest.mark.parametrize(
    "values",
    [
        AGE + 19,
        [-1, 0, 1],
        range(10),
        range(-9, 10),
        [7, 8, 9],
        [0, 9],
        [0, 1, 50],
        np.round(9 * Z),
        np.minimum(np.round(np.exp(11 + Z)), 100_000),
    ],
    ids=lambda values: str(list(values[:3])),
)
def test_ordinary_numbers_are_not(values):
    assert study(x=with_some(values)).warnings == []


def test_one_real_age_of_97_is_no_code_but_a_pile_of_them_is():
    assert study(age=with_some(AGE, 97)).warnings == []
    assert "3 of the rows used hold 97" in refusal(age=with_some(AGE, 97, 97, 97))


@pytest.mark.parametrize("dtype", ["int32", "int64"])
def test_rs_missing_integer_is_missing(dtype):
    age = with_some(AGE, -(2**31), -(2**31)).astype(dtype)
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z, "age": age})
    found = Study(frame, "y", "d", "z", "age")
    assert (found.dropped, found.x[:, 0].tolist()) == ({"age": 2}, AGE[2:].tolist())
    assert frame["age"].dtype == dtype


@pytest.mark.parametrize("seed", range(20))
def test_nor_are_the_tails_of_counts(seed):
    assert study(x=np.random.default_rng(seed).poisson(1 + seed / 4, N)).warnings == []


def test_na_reaches_new_rows_and_leaves_the_table_alone():
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z, "age": with_some(AGE.astype(str), "Refused")})
    found = Study(frame, "y", "d", "z", ["age"], missing="adjust", na={"age": "refused", "y": -9})
    assert found.warnings == []
    assert found.encode(frame[["age"]][:2])[:, 1].tolist() == [1, 0]
    assert (frame["age"][0], frame.attrs) == ("Refused", {})


def test_na_as_a_flag(tmp_path):
    frame = pd.DataFrame({"y": with_some(ILL, -9), "d": D, "z": with_some(Z, 0, 999), "x": 999})
    frame.to_csv(tmp_path / "a.csv", index=False)
    flags = (
        "--outcome y --treatment d --instrument z --covariates x --method 2sls --na -9 --na z=999"
    )
    ran = CliRunner().invoke(app, ["estimate", str(tmp_path / "a.csv"), *flags.split()])
    assert "598 of 600 (missing: y 1, z 1)" in ran.output


SITE = 101 + np.arange(N) % 30


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("place", SITE.astype(str)),
        ("site", SITE),
        ("icd_code", SITE),
        ("SITEID", SITE),
        ("_STATE", SITE),
        ("STATEFIP", SITE),
    ],
)
def test_labels_held_as_numbers_are_refused_until_they_are_called_one_or_the_other(name, values):
    assert re.search(f"categorical=.*as_is={name!r}", refusal(**{name: values}))
    found = study(**{name: values}, as_is=name)
    assert found.x[:, 0].tolist() == SITE.tolist()
    assert Study(found.frame, "y", "d", "z", [name], [name]).x.shape == (N, 29)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("miles_to_hospital", SITE),
        ("judge_age", SITE),
        ("site", SITE % 2),
        ("bmi", (SITE / 4).astype(str)),
    ],
)
def test_other_numbers_are_amounts(name, values):
    assert study(**{name: values}).x_names == [name]


@pytest.mark.parametrize("name", ["eid", "t"])
def test_a_row_number_is_refused_where_the_rows_were_sorted_by_the_outcome(name):
    assert study(**{name: np.arange(N)}).x_names == [name]
    assert "gives 'y' away" in refusal(**{name: np.arange(N)}, y=np.sort(ILL))


@pytest.mark.parametrize("role", ["y", "z", "x"])
@pytest.mark.parametrize(
    ("values", "slips"), [(Z, [1e9]), (AGE, [4500, 6100]), (170 + 9 * Z, [-1750]), (ILL, [111])]
)
def test_a_value_far_outside_its_column_is_refused_by_its_row(values, slips, role):
    column = {role: with_some(values, *slips)}
    assert re.match(rf"In {role!r}, {slips[0]:.0f} \(row 1\).* lies far outside", refusal(**column))
    assert study(**column, na=slips).n == N - len(slips)


@pytest.mark.parametrize("spread", [0.5, 1, 2, 3])
def test_a_long_tail_is_not(spread):
    draws = np.random.default_rng(0).lognormal(0, spread, (25, N))
    assert study(**{f"x{k}": each for k, each in enumerate(draws)}).n == N


def test_all_of_a_tables_doubts_come_in_one_message():
    message = refusal(
        y=with_some(2 - ILL, 9),
        d=D + 1,
        z=with_some(Z, 1e6),
        site=SITE,
        bmi=with_some(25 + Z, "refused"),
    )
    first, *lines = message.splitlines()
    causes = ["'bmi' looks numeric", "hold 9", "far outside", "'site'", "treated=", "event=1"]
    assert first.startswith("Settle these 6 things")
    assert [cause for cause, line in zip(causes, lines, strict=True) if cause in line] == causes


@pytest.mark.parametrize(("no", "others"), [(2, [3]), (5, [8, 8, 9, 9])])
def test_a_few_other_answers_do_not_make_amounts_of_yes_and_no(no, others):
    y = with_some(np.where(ILL, 1, no), *others)
    assert f"event=1 or event={no}" in refusal(y=y)
    assert study(y=y, event=1, na=others).y.tolist() == ILL[len(others) :].tolist()


def test_an_ordered_factors_refusal_is_named_by_its_label():
    y = pd.Categorical(
        with_some(["low", "mid", "high"], "Refused"), ["low", "mid", "high", "Refused"]
    )
    assert "na={'y': ['Refused']}" in refusal(y=y.as_ordered())
    assert study(y=y.as_ordered(), na={"y": ["Refused"]}).n == N - 1


def test_a_column_without_a_role_is_doubted_when_it_is_asked_about():
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z, "age": with_some(AGE, 999)})
    for ask in (nbiv.describe, nbiv.falsify):
        with pytest.raises(InputError, match="hold 999"):
            ask(Study(frame, "y", "d", "z"), columns=["age"])
    assert Study(frame, "y", "d", "z", as_is="age").terms("age")[0].max() == 999


def test_judges_who_are_numbered_under_a_longer_name_are_refused():
    assert "categorical=" in refusal(judge_pre=SITE - 100)


def test_as_is_must_name_a_column():
    assert "Did you mean 'site'" in refusal(site=SITE, as_is="sit")


def test_the_advice_works_as_flags(tmp_path):
    frame = pd.DataFrame({"y": with_some(ILL, -9), "d": D, "z": Z, "site": SITE})
    frame.to_csv(tmp_path / "a.csv", index=False)
    flags = "--outcome y --treatment d --instrument z --covariates site --method 2sls"
    command = ["estimate", str(tmp_path / "a.csv"), *flags.split()]
    said = " ".join(typed(CliRunner().invoke(app, command).exception.words).split())
    advice = re.search(r"(--na y=-9)\..*(--as-is site)", said).groups()
    assert "599 of 600" in CliRunner().invoke(app, command + " ".join(advice).split()).output


def test_rows_with_zero_weight_are_dropped_and_counted():
    frame = pd.DataFrame({"y": with_some(ILL, None), "d": D, "z": Z, "w": np.arange(N) % 25 / 10})
    found, kept = (
        Study(each, "y", "d", "z", weights="w", missing="error")
        for each in (frame, frame[frame["w"] > 0])
    )
    assert estimate(found, "2sls").ci == estimate(kept, "2sls").ci
    assert (found.n, found.table.flow, found.dropped) == (576, {"Weight of zero": 24}, {})
    assert "weight of zero are dropped: 24" in found.notes[0]
    with pytest.raises(InputError, match="all zero"):
        Study(frame.assign(w=0), "y", "d", "z", weights="w")


@pytest.fixture
def survey(tmp_path):
    health = np.clip(np.round(2.5 + D + U), 1, 4)
    frame = pd.DataFrame(
        {"y": health, "d": 2 - D, "z": Z, "ill": ILL, "asked": with_some(health, 5)}
    )
    scale = {1: "Poor", 2: "Fair", 3: "Good", 4: "Excellent", 5: "Don't know"}
    labels = {
        "y": scale,
        "asked": scale,
        "d": {1: "Drug", 2: "Dummy"},
        "ill": {0: "Well", 1: "Ill"},
    }
    pyreadstat.write_dta(frame, str(tmp_path / "a.dta"), variable_value_labels=labels)
    return read(tmp_path / "a.dta"), health


def test_a_labelled_scale_is_used_by_its_codes(survey):
    frame, health = survey
    found = Study(frame, "y", "d", "z", treated="Drug")
    assert (found.y.tolist(), found.warnings) == (health.tolist(), [])
    assert "'1 = Poor', '2 = Fair'" in found.notes[0]
    assert Study(frame, "z", "y", "ill", dose=True).d.tolist() == health.tolist()
    with pytest.raises(InputError, match="hold 5, which"):
        Study(frame, "asked", "d", "z", treated="Drug")
    assert Study(frame, "asked", "d", "z", treated="Drug", na=5).dropped == {"asked": 1}


def test_a_value_answers_to_its_code_and_its_label(survey):
    found = Study(survey[0], "ill", "d", "z", treated=1, event="well")
    assert (found.d.tolist(), found.y.tolist()) == (D.tolist(), (1 - ILL).tolist())


def test_an_ordered_factor_is_a_scale_and_an_unordered_one_is_not():
    labels = pd.Categorical(with_some(["low", "high", "mid"]), ["low", "mid", "high"])
    assert study(y=labels.as_ordered()).y[:3].tolist() == [1, 3, 2]
    with pytest.raises(InputError, match="must be numeric"):
        study(y=labels)


def with_labels(path, values, labels):
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z, "x": values})
    pyreadstat.write_dta(frame, path / "a.dta", variable_value_labels={"x": labels})
    return read(path / "a.dta")


@pytest.mark.parametrize(
    "labels",
    [
        {age: str(age) for age in range(80)} | {80: "80 (80+ in some years)"},
        {age: f"{age} years" for age in range(19, 81)} | {18: "Youngest"},
        {80: "Top-coded"},
    ],
)
def test_a_labelled_amount_stays_a_number(tmp_path, labels):
    found = Study(with_labels(tmp_path, AGE, labels), "y", "d", "z", "x")
    assert found.x[:, 0].tolist() == AGE.tolist()


@pytest.mark.parametrize(
    "names", [["Hill", "Other", "Lake", "other"], ["1. Hill", "2. Lake", "3. Fen", "4. Bay"]]
)
def test_every_labelled_code_is_a_level(tmp_path, names):
    frame = with_labels(tmp_path, 1 + AGE % 4, dict(enumerate(names, 1)))
    assert Study(frame, "y", "d", "z", "x").x.shape == (N, 3)


@pytest.mark.parametrize(
    ("values", "labels"),
    [(1 + AGE % 4, {1: "Hill", 2: "Lake", 3: "Fen"}), (with_some(AGE, 95), {95: "Never smoked"})],
)
def test_a_labelled_code_among_numbers_is_refused(tmp_path, values, labels):
    frame = with_labels(tmp_path, values, labels)
    with pytest.raises(InputError, match="the file labels its codes"):
        Study(frame, "y", "d", "z", "x")
    assert Study(frame, "y", "d", "z", "x", as_is="x").x_names == ["x"]


def test_so_is_an_outcome_whose_labels_are_no_scale(tmp_path):
    frame = with_labels(tmp_path, np.resize([11, 12, 21], N), {11: "Hill", 12: "Fen", 21: "Bay"})
    with pytest.raises(InputError, match="the file labels its codes"):
        Study(frame, "x", "d", "z")


def test_labels_that_reverse_zero_and_one_are_refused(tmp_path):
    frame = with_labels(tmp_path, 1 - D, {0: "Treatment", 1: "Placebo"})
    with pytest.raises(InputError, match="treated=0"):
        Study(frame, "y", "x", "z")
    assert Study(frame, "y", "x", "z", treated=0).d.tolist() == D.tolist()
    frame = with_labels(tmp_path, 1 - ILL, {0: "Dead", 1: "Alive"})
    with pytest.raises(InputError, match="event=0"):
        Study(frame, "x", "d", "z")
    assert Study(frame, "x", "d", "z", event=0).y.tolist() == ILL.tolist()
