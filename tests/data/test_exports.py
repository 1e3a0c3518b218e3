import pytest

from nbiv import Study, read

PORTAL = """\
#Patient Identifier\tSurvival Status\tChemotherapy\tScore
#Unique patient code\tAlive or not\tHad chemotherapy\tA score
#STRING\tSTRING\tSTRING\tNUMBER
#1\t1\t1\t1
PATIENT_ID\tOS_STATUS\tCHEMOTHERAPY\tSCORE
P-1\t0:LIVING\tNO\t-0.4
P-2\t1:DECEASED\tYES\t1.2
P-3\t0:LIVING\tYES\t0.3
P-4\t1:DECEASED\tNO\t-1.1
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "export").write_text(text, encoding)
        return read(tmp_path / "export", **options)

    return load


def test_cbioportals_descriptions_are_skipped_with_a_note(load):
    frame = load(PORTAL)
    assert list(frame) == ["PATIENT_ID", "OS_STATUS", "CHEMOTHERAPY", "SCORE"]
    assert frame["SCORE"].tolist() == [-0.4, 1.2, 0.3, -1.1]
    study = Study(frame.assign(y=[1, 2, 3, 4]), "y", "CHEMOTHERAPY", "SCORE")
    assert "4 lines that start with #" in study.notes[0]


@pytest.mark.parametrize("remarks", ["", "##source=plink\n##date=today\n"])
def test_a_header_may_itself_start_with_a_hash(load, remarks):
    frame = load(remarks + "#FID\tIID\nf1\tp1\nf2\tp2\n")
    assert frame.to_dict("list") == {"#FID": ["f1", "f2"], "IID": ["p1", "p2"]}
