"""How the lung-cancer analysis reads and codes patients, on tables worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nbiv import InputError
from reproduce.lung_cancer.clinical import read_clinical, stage_of
from reproduce.lung_cancer.cohort import Files, prepare

pytestmark = pytest.mark.slow

CLINICAL = """\
Patient ID,Age,Gender,Smoking status,Stage,BMI,OS months,Vital status
01,60,F,Never smoker,IIB,25,24,Dead
02,70,male,ex-smoker,3b,24.9,24,alive
03,65,M,Current,Stage IV,31,24.1,Deceased
04,50,Female,never,IA2,22,3,dead
05,61,F,never,,26,30,alive
06,62,F,never,I,26,30,alive
07,63,F,,I,26,5,alive
08,64,F,Unknown,I,26,5,alive
09,65,F,never,I,26,23.9,alive
10,,F,never,I,26,30,alive
"""
MONTHS = np.r_[1:21, 41:71]


@pytest.fixture
def by_hand(tmp_path):
    def by_hand(clinical=CLINICAL, unit="months", failed="0 07\n", event=None, **added):
        paths = [tmp_path / name for name in ("clinical.csv", "scores.best", "failed.txt")]
        scores = "".join(f"0 {i:02} Yes {i}\n" for i in (1, 2, 3, 4, 5, 8, 9, 10))
        texts = [clinical, f"FID IID In_Regression PRS\n{scores}", failed]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        columns = {f"follow_up_{unit}": "OS months"}
        files = Files(paths[0], score=paths[1], remove=paths[2], columns=columns, event=event)
        for option, (name, text) in added.items():
            (tmp_path / name).write_text(text)
            files = replace(files, **{option: tmp_path / name})
        return prepare(files)

    return by_hand


def test_each_patient_is_excluded_once_and_the_rest_are_coded(by_hand):
    cohort = by_hand()
    assert list(cohort.exclusions.values()) == [1, 0, 0, 1, 1, 1, 1, 1]
    patients = cohort.patients
    assert patients["id"].tolist() == ["01", "02", "03", "04"]
    assert patients["overweight"].tolist() == [1, 0, 1, 0]
    assert patients["died_in_2_years"].tolist() == [1, 0, 0, 1]
    assert patients["stage_group"].tolist() == ["I-II", "III-IV", "III-IV", "I-II"]
    assert patients["smoking"].tolist() == ["never", "former", "current", "never"]
    assert patients["prs"].tolist() == pytest.approx(np.array([-3, -1, 1, 3]) / (20 / 3) ** 0.5)
    assert patients["obese"].tolist() == [0, 0, 1, 0]


def test_a_portal_export_is_read(by_hand):
    header, *rows = CLINICAL.replace(",", "\t").splitlines()
    described = ["#" + "\t".join([word] * 8) for word in ("Name", "Its meaning", "STRING", "1")]
    text = "\n".join([*described, header, *rows]).replace("Dead", "1:DECEASED") + "\n"
    pd.testing.assert_frame_equal(by_hand(text).patients, by_hand().patients)


def test_patients_lost_to_follow_up_stay_within_reach(by_hand):
    followed = by_hand().followed
    assert followed["id"].tolist() == ["01", "02", "03", "04", "09"]
    lost = followed.iloc[-1]
    assert (lost["years"], lost["dead"], lost["bmi"]) == (23.9 / 12, 0, 26)
    assert followed["died_in_2_years"].isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("plink2.eigenvec", "#FID\tIID\tPC1\tPC2\n", "0\t{}\t{}\t{}\n"),
        ("plink1.eigenvec", "", "F {} {} {}\n"),
        ("joined.eigenvec", "#IID PC1 PC2\n", "{0}_{0} {1} {2}\n"),
        ("covariates.csv", "IID,pc2,batch,pc1\n", "{0},{2},x,{1}\n"),
    ],
)
def test_components_are_joined_by_id(by_hand, name, header, row):
    rows = [("09", 0.9, 0), ("04", 0.4, -1), ("02", 0.2, 2), ("01", 0.1, 1)]
    cohort = by_hand(pcs=(name, header + "".join(row.format(*cells) for cells in rows)))
    found = cohort.patients[["id", "PC1", "PC2"]].to_numpy().tolist()
    assert found == [["01", 0.1, 1], ["02", 0.2, 2], ["04", 0.4, -1]]
    assert cohort.exclusions["No principal component"] == 1
    assert cohort.covariates == ("age", "sex", "smoking", "stage_group", "PC1", "PC2")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "IID PC1 PC3\n01 1 1\n02 2 2\n", "one column each for PC1, PC2"),
        ("a.txt", "IID PC1\n01 1\n02 x\n", "plain numbers"),
        ("a.txt", "IID PC1\n01 1\n01 2\n", "more than one person"),
        ("a.txt", "IID PC1\n71 1\n72 2\n", "No ID in"),
        ("a.txt", "name PC1\n01 1\n02 2\n", "no IID column"),
        ("a.eigenvec", "0 01 1 1\n0 02 2\n", "that of '02' does not"),
    ],
)
def test_bad_components_name_the_cause(by_hand, name, text, message):
    with pytest.raises(InputError, match=message):
        by_hand(pcs=(name, text))


@pytest.fixture
def registry(tmp_path):
    """Twenty deaths within twenty months, and thirty patients alive after three years."""

    def registry(dead, alive, event=None, **columns):
        table = pd.DataFrame({"id": [f"P{i}" for i in range(50)], "age": 60, "sex": "F"})
        table = table.assign(
            smoking="never", stage="I", bmi=25, vital_status=[dead] * 20 + [alive] * 30
        )
        table = table.assign(**{"follow_up_months": MONTHS} | columns)
        table.to_csv(tmp_path / "registry.csv", index=False)
        return read_clinical(tmp_path / "registry.csv", event=event)

    return registry


@pytest.mark.parametrize(
    ("dead", "alive", "event"),
    [
        ("1", "0", None),
        ("0", "1", "0"),
        ("2", "1", "2"),
        ("1:deceased", "0:living", None),
        ("1:deceased", "0:living", "1"),
        ("0 = dead", "1 = alive", None),
        ("dod", "ned", "DOD"),
    ],
)
def test_the_coding_of_vital_status_is_read_and_stated(registry, dead, alive, event):
    table, notes, warnings = registry(dead.upper(), alive.upper(), event)
    assert table["dead"].tolist() == [1] * 20 + [0] * 30
    assert f"{alive} = alive (30); {dead} = dead (20)." in notes[-1]
    assert warnings == []


def test_a_registry_in_which_0_is_dead_is_noticed(registry):
    _, notes, warnings = registry("0", "1")
    assert "0 = alive (20); 1 = dead (30). If 0 means dead" in notes[-1]
    assert "followed longer than the living" in warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dead": "2", "alive": "1"}, "unless --event names"),
        ({"dead": "1", "alive": "0", "event": "2"}, "cannot be '2'"),
        ({"dead": "1:DECEASED", "alive": "0:LIVING", "event": "0"}, "cannot be '0'"),
        (
            {"dead": "0", "alive": "1", "event": "0", "vital_status": [0, 1] * 24 + [9, 9]},
            "one val",
        ),
        ({"dead": "0", "alive": "1", "days_to_death": [9] * 20 + [None] * 30}, "for the living"),
    ],
)
def test_an_unclear_vital_status_is_refused(registry, options, message):
    with pytest.raises(InputError, match=message):
        registry(**options)


def test_deaths_without_a_time_are_warned_of_or_take_it_from_another_column(registry):
    gaps = np.where(MONTHS > 8, MONTHS, np.nan)
    (warning,) = registry("dead", "alive", follow_up_months=gaps).warnings
    assert "8 of the 20 dead have no time, and 0 of the 30 living" in warning
    even = np.where(MONTHS % 5, MONTHS, np.nan)
    assert registry("dead", "alive", follow_up_months=even).warnings == []

    days = np.where(MONTHS <= 20, MONTHS * 365.25 / 12, np.nan)
    last_contact = np.where(MONTHS <= 20, gaps / 2, MONTHS)
    table, _, warnings = registry(
        "dead", "alive", follow_up_months=last_contact, days_to_death=days
    )
    np.testing.assert_allclose(table["years"], MONTHS / 12)
    assert warnings == []


def test_a_cohort_left_without_deaths_is_refused(by_hand):
    with pytest.raises(InputError, match="No patient analysed died"):
        by_hand(CLINICAL.replace("24,Dead", ",Dead").replace("3,dead", ",dead"))


def test_stage_labels():
    labels = ["I", "ia1", "II", "2B", "IIIA", "3b", "III C", "stage IVB", "4"]
    assert list(map(stage_of, labels)) == ["I", "I", "II", "II", "III", "III", "III", "IV", "IV"]
    assert set(map(stage_of, ["0", "5", "IIII", "VI", "II-III", "T2N0", "12", "limited"])) == {None}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3b", "II/III", "'Stage' .* from I to IV.* 'II/III' .first in row 2"),
        ("Deceased", "2", r"'Vital status' .* dead \(1\) or alive \(0\)"),
        ("24.9", "-9", "'BMI' .* at least 8"),
        ("24.9", "thin", "'BMI' .* plain numbers"),
        ("02,", "01,", "must not repeat IDs"),
        ("Gender", "Group", "--column sex=NAME"),
    ],
)
def test_bad_clinical_values_name_the_cause(by_hand, old, new, message):
    with pytest.raises(InputError, match=message):
        by_hand(CLINICAL.replace(old, new))


def test_a_qc_list_that_lost_its_zeros_is_refused(by_hand):
    with pytest.raises(InputError, match="names '04' with"):
        by_hand(failed="0 4\n")


def test_a_wrong_time_unit_is_noticed(by_hand):
    with pytest.raises(InputError, match="at most 70"):
        by_hand(CLINICAL.replace("24.1", "96"), unit="years")
