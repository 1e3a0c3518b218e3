import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

from nbiv import InputError, Study, estimate, read
from nbiv.cli import app

N = 600
RNG = np.random.default_rng(0)
Z, U = RNG.normal(size=(2, N))
D = (Z + U > 0) * 1
ILL = (D + U > 0.5) * 1
AGE = 18 + np.arange(N) * 7 % 63


def study(**columns_and_options):
    options = {k: columns_and_options.pop(k) for k in ("event", "na") if k in columns_and_options}
    frame = pd.DataFrame({"y": ILL, "d": D, "z": Z} | columns_and_options)
    return Study(frame, "y", "d", "z", list(frame)[3:], **options)


def with_some(values, *stray):
    values = pd.Series(np.resize(values, N), dtype=object)
    values[: len(stray)] = stray
    return values.infer_objects()


def test_the_direction_of_a_one_two_outcome_is_stated_and_event_sets_it():
    plain, flipped, named = (
        estimate(each, "2sls") for each in (study(), study(y=2 - ILL), study(y=2 - ILL, event=1))
    )
    assert flipped.estimate == pytest.approx(-plain.estimate)
    assert "makes 2 likelier" in flipped.warnings[0]
    assert (named.estimate, named.warnings) == (pytest.approx(plain.estimate), [])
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
        (ILL + 1, [-9]),
        (ILL, [9]),
        (AGE, [97, 98, 99]),
        (AGE, [-1]),
        (AGE + 19, [999]),
        (AGE, [-99, 997, 998]),
        ([1, 2, 3, 4, 5], [8, 9]),
        (25 + 4 * Z, [99.9]),
        (np.exp(9 + 2 * Z), [-9]),
        (Z, [-999]),
    ],
)
@pytest.mark.parametrize("role", ["y", "z", "x"])
def test_sentinels_are_warned_of_and_na_drops_them(values, codes, role):
    column = {role: with_some(values, *codes)}
    (warning,) = study(**column).warnings
    assert f"hold {', '.join(map(str, codes))}, which" in warning
    assert study(**column, na=codes).dropped == {role: len(codes)}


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
    ],
    ids=lambda values: str(list(values[:3])),
)
def test_ordinary_numbers_are_not(values):
    assert study(x=with_some(values)).warnings == []


def test_one_real_age_of_97_is_no_code_but_a_pile_of_them_is():
    assert study(age=with_some(AGE, 97)).warnings == []
    assert "3 of the rows used hold 97" in study(age=with_some(AGE, 97, 97, 97)).warnings[0]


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
    ("name", "values", "warned"),
    [
        ("place", SITE.astype(str), True),
        ("site", SITE, True),
        ("icd_code", SITE, True),
        ("place", pd.Categorical(SITE), False),
        ("miles_to_hospital", SITE, False),
        ("site", SITE % 2, False),
        ("bmi", (SITE / 4).astype(str), False),
    ],
)
def test_codes_used_as_numbers(name, values, warned):
    found = study(**{name: values})
    assert ["categorical=" in warning for warning in found.warnings] == [True] * warned
    assert Study(found.frame, "y", "d", "z", [name], [name]).warnings == []


@pytest.mark.parametrize(
    ("common", "rare", "warned"),
    [
        ("male", "male.", True),
        ("female", "femal", True),
        ("female", "femael", True),
        ("Never smoked", "Never smoket", True),
        ("non-smoker", "nonsmoker", True),
        ("Zürich", "Zurich", True),
        ("North", "<b>North</b>", True),
        ("North", "\x1b[31mNorth\x1b[0m", True),
        ("female", "male", False),
        ("Stage III", "Stage IIIA", False),
        ("Stage IIIA", "Stage IIIB", False),
        ("Site A", "Site B", False),
        ("ward 1001", "ward 1002", False),
        ("AB+", "AB-", False),
        ("age <65", "age >65", False),
    ],
)
def test_a_rare_label_that_nearly_equals_a_common_one(common, rare, warned):
    warnings = study(x=with_some([common, "other"], rare)).warnings
    assert [f"{rare!r} (1) beside {common!r}" in each for each in warnings] == [True] * warned
    assert study(x=with_some([common, rare])).warnings == []


def test_rows_with_zero_weight_are_dropped_and_counted():
    frame = pd.DataFrame({"y": with_some(ILL, None), "d": D, "z": Z, "w": np.arange(N) % 25 / 10})
    found, kept = (
        Study(each, "y", "d", "z", weights="w", missing="error")
        for each in (frame, frame[frame["w"] > 0])
    )
    assert estimate(found, "2sls").ci == estimate(kept, "2sls").ci
    assert (found.n, found.flow, found.dropped) == (576, {"Weight of zero": 24}, {})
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
    assert "hold 5, which" in Study(frame, "asked", "d", "z", treated="Drug").warnings[0]
    assert Study(frame, "asked", "d", "z", treated="Drug", na=5).dropped == {"asked": 1}


def test_a_value_answers_to_its_code_and_its_label(survey):
    found = Study(survey[0], "ill", "d", "z", treated=1, event="well")
    assert (found.d.tolist(), found.y.tolist()) == (D.tolist(), (1 - ILL).tolist())


def test_an_ordered_factor_is_a_scale_and_an_unordered_one_is_not():
    labels = pd.Categorical(with_some(["low", "high", "mid"]), ["low", "mid", "high"])
    assert study(y=labels.as_ordered()).y[:3].tolist() == [1, 3, 2]
    with pytest.raises(InputError, match="must be numeric"):
        study(y=labels)


def test_rows_of_an_export_that_are_not_one_person_each():
    frame = pd.DataFrame({"record_id": np.arange(N) // 2, "y": ILL, "d": D, "z": Z})
    visits = frame.assign(redcap_event_name=with_some(["first", "second"]))
    assert "repeat 'record_id'" in Study(visits, "y", "d", "z").warnings[0]
    assert Study(visits, "y", "d", "z", cluster="record_id").warnings == []
    assert Study(visits[::2], "y", "d", "z").warnings == []
    survey = frame.assign(ResponseId="R", Status=with_some(["IP Address"], "Survey Preview"))
    assert "1 of the rows used are Qualtrics' previews" in Study(survey, "y", "d", "z").warnings[0]
