"""Rows that are not one person each, and clusters that are not what their numbers say."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv import InputError, Study
from nbiv.cli import app

RNG = np.random.default_rng(0)
Z, U = RNG.normal(size=(2, 600))
PEOPLE = pd.DataFrame({"y": (Z + U > 0) + U, "d": (Z + U > 0) * 1, "z": Z})


def study(frame, **roles):
    return Study(frame, "y", "d", "z", **roles)


def visits(name):
    frame = PEOPLE.rename_axis(name).reset_index().loc[np.repeat(range(200), 3)]
    frame[["y", "z"]] += np.random.default_rng(1).normal(size=(600, 2))
    return frame


@pytest.mark.parametrize("name", ["id", "patient", "SubjectID", "record_id", "USUBJID", "HHIDPN"])
def test_an_id_whose_rows_are_alike_is_refused_until_they_are_allowed_for(name):
    frame = visits(name)
    with pytest.raises(InputError, match=f"only 200 values of {name!r}.*cluster={name!r}"):
        study(frame)
    frame["town"] = frame[name] // 5
    for roles in ({"cluster": name}, {"cluster": "town"}, {"as_is": name}):
        assert study(frame, **roles).n == 600
    assert study(frame, covariates=name, categorical=name).n == 600
    assert study(frame[::3]).n == 200


def test_an_id_whose_rows_share_nothing_is_not():
    assert study(PEOPLE.assign(id=np.arange(600) // 3)).n == 600


def test_redcaps_records_repeat_whatever_they_hold():
    frame = PEOPLE.assign(redcap_event_name=["first", "second"] * 300)
    frame.insert(0, "number", np.arange(600) // 2)
    with pytest.raises(InputError, match="cluster='number'"):
        study(frame)
    assert study(frame, cluster="number").n == 600


@pytest.mark.parametrize(
    "name",
    [".imp", "_mi_m", "_Imputation_", "Imputation_", "imp", "implicate", "X_Imputation_", "_MULT_"],
)
@pytest.mark.parametrize("cluster", [None, "id"])
def test_stacked_imputations_are_refused(name, cluster):
    stack = pd.concat([PEOPLE.assign(id=range(600), **{name: k}) for k in range(1, 6)])
    with pytest.raises(InputError, match=r"^\S+ numbers 5 stacked imputations.*Rubin"):
        study(stack[1:], cluster=cluster)
    assert study(stack[stack[name] == 2], cluster=cluster).n == 600


@pytest.mark.parametrize("values", [np.exp(Z), (Z > 1) * 1])
def test_imports_and_flags_are_no_imputations(values):
    assert study(PEOPLE.assign(imp=values, imputation=values)).n == 600


def test_a_surveys_previews_are_refused():
    frame = PEOPLE.assign(ResponseId=range(600), Status=["Survey Preview"] + ["IP Address"] * 599)
    with pytest.raises(InputError, match="1 of the rows used are Qualtrics' previews"):
        study(frame)
    assert study(frame[1:]).n == 599


@pytest.mark.parametrize(
    ("strata", "units", "cluster"),
    [
        ("SDMVSTRA", 2, ["SDMVSTRA", "u"]),
        ("SDMVSTRA", 2, "u"),
        ("a", 3, ["u", "a"]),
        ("strata", 10, ["strata", "u"]),
    ],
)
def test_sampling_units_numbered_within_strata_are_refused(strata, units, cluster):
    frame = PEOPLE.assign(**{strata: np.arange(600) // 40, "u": 1 + np.arange(600) % units})
    with pytest.raises(InputError, match=f"cluster='{strata}:u'"):
        study(frame, cluster=cluster)
    assert study(frame, cluster=f"{strata}:u").clusters.max() + 1 == 15 * units


def test_a_short_panel_is_no_survey():
    frame = PEOPLE.assign(firm=np.arange(600) // 4, year=2001 + np.arange(600) % 4)
    assert len(study(frame, cluster=["firm", "year"]).setup.ways) == 2


def test_shared_files_name_no_one_whom_a_condition_left_out(tmp_path, monkeypatch):
    frame = PEOPLE.assign(
        town=[f"TOWN-{k // 20}" for k in range(600)],
        origin=["ONLY-ONE"] + ["north"] * 299 + ["south"] * 300,
        t=np.exp(U),
        end=["RARE-END"] * 30 + ["alive", "dead"] * 285,
    )
    frame.loc[3:29, "end"] = "dead"
    frame.to_csv(tmp_path / "a.csv", index=False)
    words = f"""estimate {tmp_path}/a.csv --outcome t --treatment d --instrument z --cluster town
        --status end --event dead --censored alive --horizon 1 --method 2sls --learners glm
        --where town!=TOWN-7 --where=origin!=ONLY-ONE --where origin=north,south --repeats 1
        --json --report {tmp_path}/a.html""".split()
    monkeypatch.setattr("sys.argv", ["nbiv", *words])
    shared = CliRunner().invoke(app, words).stdout + (tmp_path / "a.html").read_text()
    assert not re.findall("TOWN-|ONLY-ONE|RARE-END", shared)
    assert all(each in shared for each in ("town!=(withheld)", "origin=north,south", "rare value"))
