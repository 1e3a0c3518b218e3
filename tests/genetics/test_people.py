"""One rule for who is who, and who is left out."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.cli import app
from nbiv.genetics import polygenic_score, read_score
from nbiv.genetics.people import on_list, places_in


def people(text):
    rows = [[None, *person.split()][-2:] for person in text.split(",")]
    return pd.DataFrame(rows, columns=["FID", "IID"], dtype=object)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("F a,G b", "G b,F a"),
        ("F a,G b", "b,a"),
        ("F a,G b", "G_b,F_a"),
        ("F a,G b", "0 b,0 a"),
        ("F a,G a", "G_a,F_a"),
        ("F a,G b", "G_b G_b,F_a F_a"),
        ("a,b", "G_b,F_a"),
        ("a,b", "0_b,0_a"),
        ("x_a,x_b", "x_b_x_b,x_a_x_a"),
    ],
)
def test_ids_align_however_they_are_written(ours, theirs):
    assert places_in(people(theirs), people(ours)).tolist() == [1, 0]
    assert places_in(people(ours), people(theirs)).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("F a,G b", "H a,I b"),
        ("F_a,G_b", "H_a,I_b"),
        ("1,2", "sample_2,sample_1"),
        ("07,08", "7,8"),
    ],
)
def test_other_people_stay_apart(ours, theirs):
    assert places_in(people(theirs), people(ours)).isna().all()


def test_an_id_that_fits_two_people_or_nearly_fits_is_refused():
    with pytest.raises(InputError, match="'a' fit more than one"):
        places_in(people("F a,G a"), people("a"))
    with pytest.raises(InputError, match="names 'a' with another family ID"):
        on_list(people("F a,G b"), people("H a"))


def test_those_who_withdrew_are_left_out_and_counted(fileset, write):
    bfile = fileset("rs1 1 5 A G 22201.", iid=["-1", "-1", "-2_-2", "7", "8", "a-1"])
    score = polygenic_score(bfile, write("weights", "rsID EA effect_weight\nrs1 A 1"))
    assert score.scores.set_index("IID")["prs_sum"].to_dict() == {"7": 0, "8": 1, "a-1": 0.5}
    assert "withdrawn (a negative ID): 3." in score.summary()
    scores = read_score(write("scores", "IID PRS\n-1 99\n1 1\n2 2\n3 3\n"))
    assert (scores["prs"].tolist(), scores.attrs["withdrawn"]) == ([-1, 0, 1], 1)


def test_someone_whose_parents_are_not_genotyped_is_a_founder(fileset, write):
    # The two variants are equal in the first three people, and independent in all nine.
    gwas = write("gwas", "SNP EA BETA P\na A 1 1e-9\nb A -1 1e-8\n")
    for father, scored, warned in [("gone", 2, False), ("001", 1, True)]:
        sites = "a 1 1 A C 012001122", "b 1 2 A C 012120201"
        score = polygenic_score(fileset(*sites, father=["0"] * 3 + [father] * 6), gwas, r2=0.5)
        assert (score.steps["Scored"], "only 3 of the 9" in str(score.warnings)) == (scored, warned)


def test_a_score_with_joined_ids_joins_a_table(write):
    z, u = np.random.default_rng(0).normal(size=(2, 60))
    table = pd.DataFrame({"IID": [f"P{i}" for i in range(60)], "d": 1 * (z > u), "y": u})
    scores = pd.DataFrame({"IID": "F" + table["IID"] + "_" + table["IID"], "PRS": z})[::-1]
    paths = [write(name, t.to_csv(index=False)) for name, t in (("t", table), ("s", scores))]
    flags = f"--score {paths[1]} --outcome y --treatment d --instrument prs --method 2sls --json"
    printed = CliRunner().invoke(app, ["estimate", str(paths[0]), *flags.split()]).stdout
    wald = np.cov(z, u)[0, 1] / np.cov(z, table["d"])[0, 1]
    assert json.loads(printed)["estimate"] == pytest.approx(wald)
