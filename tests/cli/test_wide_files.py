"""Skipping a large file's unused columns changes no result."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.errors import InputError
from nbiv.files import limits, source, table

N = 300
RNG = np.random.default_rng(0)
USED = nbiv.simulation.design("additive").sample(N, seed=1)[["y", "d", "z", "x1", "x2"]].round(4)
USED = USED.assign(sex=RNG.choice(["F", "M"], N), arm=RNG.choice(["a", "b"], N))
UNUSED = pd.DataFrame(RNG.normal(size=(N, 60)).round(2)).add_prefix("other")
WIDE = pd.concat([UNUSED.iloc[:, :30], USED, UNUSED.iloc[:, 30:]], axis=1)
ROLES = "--outcome y --treatment d --instrument z"
QUICK = "--learners glm --repeats 1"
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.fixture(autouse=True)
def _every_file_is_large(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "SMALL", 0)
    monkeypatch.chdir(tmp_path)


def saved(frame, kind="csv"):
    WRITERS[kind](frame, f"data.{kind}")
    return f"data.{kind}"


def written(text):
    with open("data.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return "data.csv"


def printed(path, command="describe", *flags, roles=ROLES):
    words = [command.split()[0], path, *roles.split(), *command.split()[1:], *flags, "--json"]
    try:
        return CliRunner().invoke(app, words, catch_exceptions=False).stdout
    except InputError as error:
        return f"Refused: {error}"


def as_if_whole(*arguments, **keywords):
    found = printed(*arguments, **keywords)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "SMALL", np.inf)
        assert found == printed(*arguments, **keywords)
    return found


@pytest.mark.parametrize("kind", WRITERS)
def test_only_the_columns_named_are_read_with_the_first_and_any_id(kind):
    path = saved(WIDE.assign(eid=range(N)), kind)
    frame = nbiv.read(path, columns=["Y", "x*"], na={"other40": -9})
    assert set(frame) == {"other0", "y", "x1", "x2", "other40", "eid"}
    pd.testing.assert_frame_equal(frame, nbiv.read(path)[frame.columns])
    with pytest.raises(InputError, match="'z' is in the file, but was left out"):
        nbiv.Study(frame, "y", "x1", "z")


@pytest.mark.parametrize("kind", WRITERS)
def test_unused_columns_do_not_move_the_estimate(kind):
    command = f"estimate {QUICK} --covariates x1,sex"
    assert printed(saved(WIDE, kind), command) == printed(saved(USED, kind), command)


def test_value_labels_of_skipped_columns_are_skipped_too():
    labels = {"d": {0: "control", 1: "treated"}, "other5": {0: "none"}}
    pyreadstat.write_sav(WIDE, "data.sav", variable_value_labels=labels)
    assert as_if_whole("data.sav").startswith("{")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(
    "command",
    [
        "describe --covariates X1,sex:ARM --categorical arm",
        "describe --where x1>=-5 --where sex!=M --where a<b=1",
        "describe --na x1=0.5 --labels x2=Second,also --as-is other9",
        'describe --labels y=5" --labels d=," --columns "kg,m",f.31.0.0,.dot',
        "describe --cluster kg,m --weights w",
        f"estimate {QUICK} --covariates x1,sex --by-group arm --projection x2 --curve other7",
        f"estimate {QUICK} --falsify other8,x2",
        f"estimate {QUICK} --method fixed --gamma cube",
        f"estimate {QUICK} --covariates x1,sex --effect-at FILE",
        f"estimate {QUICK} --covariates x1,sex --transport FILE --transport-weights w",
        f"falsify {QUICK} --columns x1,other50",
        f"table {QUICK} --column Base= --column Full=x1,sex",
        f"counterfactual {QUICK} --covariates sex --by-group arm",
    ],
)
def test_each_flag_finds_its_columns(kind, command):
    more = {"a<b": 1, "kg,m": np.arange(N) // 3, "w": 1 + WIDE.other3.abs(), "cube": WIDE.z**3}
    frame = WIDE.assign(**more, **{"f.31.0.0": WIDE.other4, ".dot": WIDE.other5})
    path = saved(frame, kind)
    assert as_if_whole(path, command.replace("FILE", path)).startswith("{")


def test_a_scan_finds_the_columns_of_its_wildcards():
    roles = "--outcomes y,OTHER5* --treatment d --instrument z"
    assert "other59" in as_if_whole(saved(WIDE), f"scan {QUICK}", roles=roles)


def test_a_score_is_joined_by_any_column_and_overwrites_none():
    pd.DataFrame({"IID": range(N), "prs": WIDE.z}).to_csv("score.csv", index=False)
    frame, roles = WIDE.assign(key=range(N)), "--outcome y --treatment d --instrument prs"
    command = "describe --score score.csv --id key"
    assert as_if_whole(saved(frame), command, roles=roles).startswith("{")
    assert "Both tables" in as_if_whole(saved(frame.assign(prs=1)), command, roles=roles)


def test_a_scores_recipe_reaches_the_report(tmp_path):
    path, roles = saved(WIDE.assign(prs=WIDE.z, prs_variants=77)), ROLES.replace(" z", " prs")
    printed(path, f"estimate {QUICK} --report r.html", roles=roles)
    assert "from 77 variants" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("flag", ["--covariates sexx", "--where sexx=F", "--na sexx=9"])
def test_a_misspelt_name_is_sought_in_the_whole_header(kind, flag):
    assert "Did you mean 'sex'?" in as_if_whole(saved(WIDE, kind), f"describe {flag}")


TWICE = pd.concat([WIDE, WIDE], ignore_index=True)
PEOPLE = np.tile(range(N), 2)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("frame", "flags", "words"),
    [
        (TWICE.assign(eid=PEOPLE), "", "values of 'eid'"),
        (TWICE.assign(Patient=PEOPLE), "", "values of 'Patient'"),
        (TWICE.assign(other0=PEOPLE, redcap_event_name="a"), "", "values of 'other0'"),
        (TWICE.assign(**{".imp": np.repeat([1, 2], N)}), "", "stacked imputations"),
        (WIDE.assign(ResponseId=range(N), Status=["Spam", "IP"] * (N // 2)), "", "previews"),
        (WIDE.assign(SDMVSTRA=np.arange(N) // 30), "--cluster arm", "sampling units"),
        (WIDE.assign(freq=np.arange(N) % 5 + 1, y=WIDE.y > 0), "--weights freq", "like counts"),
    ],
)
def test_checks_see_the_columns_that_have_no_role(kind, frame, flags, words):
    assert words in as_if_whole(saved(frame, kind), f"describe {flags}")


def row(**cells):
    return ",".join(cells.get(name, "") for name in WIDE) + "\n"


FULL = dict.fromkeys(WIDE, "1")


@pytest.mark.parametrize("block", [2000, source.BLOCK])
@pytest.mark.parametrize(
    ("above", "below", "words"),
    [
        ("A title\n\n", "", "line 3"),
        ("", row() + "\n" + row(), '"rows"'),
        ("", row(y='""', other9=" "), '"rows"'),
        ("", row(other9="1"), "Missing y"),
        ("", row(**FULL | {"other0": "Total"}) + row(), "summary of the other rows"),
        ("", "Exported on Monday\n", "has 1 cell"),
        ("", row(**FULL | {"other9": "1,2"}), "has 68 cells"),
        ("", row(**FULL | {"other9": '"two\nlines"'}), '"rows"'),
        ("", row(**FULL | {"other59": '"open'}) + row(**FULL) * 2, "never closed"),
        (
            "",
            row(**FULL | {"other9": '"open'}) + row(**FULL | {"other9": 'shut"'}) + row(),
            "never",
        ),
    ],
)
def test_untidy_text_is_read_as_before(monkeypatch, block, above, below, words):
    monkeypatch.setattr(source, "BLOCK", block)
    assert words in as_if_whole(written(above + WIDE.to_csv(index=False) + below))


def test_empty_rows_do_not_bring_back_the_unused_columns():
    assert "other9" not in nbiv.read(written(WIDE.to_csv(index=False) + row()), columns=["y"])


@pytest.mark.parametrize(("separator", "mark", "other"), [("\t", ",", "."), (";", ".", ",")])
def test_a_decimal_mark_that_only_an_unread_column_shows_is_asked_for(separator, mark, other):
    frame = pd.DataFrame({"y": [f"1{other}250", "980"], "unread": f"12{mark}5"})
    path = written(frame.to_csv(sep=separator, index=False))
    with pytest.raises(InputError, match="decimals or thousands"):
        nbiv.read(path, columns=["y"])
    assert nbiv.read(path, columns=["y"], decimal=mark).y.tolist() == [1250, 980]


def test_a_row_of_totals_is_refused_though_its_mark_is_not_read():
    totals = {name: str(total) for name, total in WIDE.sum(numeric_only=True).items()}
    path = written(WIDE.to_csv(index=False) + row(**totals | {"other9": "Total"}))
    assert printed(path).startswith("Refused")
    assert printed(path, "describe --dose").startswith("Refused")


def test_a_small_file_is_read_whole(monkeypatch):
    monkeypatch.setattr(table, "SMALL", 10**6)
    assert list(nbiv.read(saved(WIDE), columns=["y"])) == list(WIDE)


def test_found_clusters_give_the_same_numbers_without_the_column_that_names_them():
    rng, school = np.random.default_rng(1), np.arange(N) // 10
    z, shock = rng.normal(size=(2, N // 10))[:, school]
    d = (2 * z + rng.normal(size=N) > 0).astype(int)
    frame = WIDE.assign(z=z, d=d, y=d + 2 * shock + rng.normal(size=N))
    named = printed(saved(frame.assign(site=school)), f"estimate {QUICK}")
    assert "Rows with the same site share" in named
    unnamed = printed(saved(frame.assign(school=school)), f"estimate {QUICK}")
    assert json.loads(unnamed)["se"] == json.loads(named)["se"]
    assert "Rows with the same z share" in unnamed


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_limit_on_size_counts_the_columns_read(monkeypatch, kind):
    monkeypatch.setattr(limits, "memory", lambda: 30_000 * limits.GROWTH)
    assert printed(saved(WIDE, kind)).startswith("{")
    with pytest.raises(InputError, match="more bytes"):
        nbiv.read(f"data.{kind}")


@pytest.mark.parametrize("index", ["x1", "other9", ["sex", "x2"]])
def test_parquet_keeps_a_column_that_pandas_saved_as_its_index(index):
    path = saved(WIDE.set_index(index), "parquet")
    assert as_if_whole(path, "describe --covariates x1,sex").startswith("{")
