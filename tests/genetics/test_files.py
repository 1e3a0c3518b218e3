"""Filesets, removal lists, finished scores, and the command that ties them together."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.advice import typed
from nbiv.cli import app
from nbiv.genetics import polygenic_score, read_score


@pytest.fixture
def gwas(write):
    return write("gwas.txt", "SNP A1 A2 BETA P\nrs1 A G 0.5 1e-9\nrs2 C T -0.25 2e-12\n")


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        (".bed", lambda data: data[:-1], "with cohort.v1.bim and 4 people.*expected 6 bytes"),
        (".bed", lambda data: b"", "cut short"),
        (".bed", lambda data: b"chr1\t100\t200\n", "first two bytes"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "sample-major"),
        (".bim", lambda data: data.split(b"\n", 1)[1], "with cohort.v1.bim .*expected 5 bytes"),
        (".bim", lambda data: data[:-3], "is not CHROM ID CM POS ALT REF"),
        (".bim", lambda data: data.replace(b"200", b"two"), r"cohort\.v1\.bim.*'two'"),
        (".fam", lambda data: data.replace(b"002", b"001"), "repeats IDs: '001'"),
        (".fam", lambda data: b"", "Cannot read"),
    ],
)
def test_a_damaged_fileset_is_refused(bfile, gwas, suffix, spoil, message):
    path = Path(f"{bfile}{suffix}")
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        polygenic_score(bfile, gwas)


def test_a_fileset_is_named_by_any_file_and_may_use_spaces(bfile, gwas):
    expected = polygenic_score(bfile, gwas).scores
    bim = Path(f"{bfile}.bim")
    bim.write_bytes(bim.read_bytes().replace(b"\t", b"  ").replace(b"\n", b"\r\n"))
    pd.testing.assert_frame_equal(polygenic_score(bim, gwas).scores, expected)
    bim.unlink()
    with pytest.raises(InputError, match=r"Cannot find .*cohort\.v1\.bim"):
        polygenic_score(bfile, gwas)


def test_a_fam_may_have_more_columns_and_a_bim_no_centimorgans(bfile, gwas):
    expected = polygenic_score(bfile, gwas).scores
    fam, bim = Path(f"{bfile}.fam"), Path(f"{bfile}.bim")
    fam.write_text(fam.read_text().replace("\n", " 1.5 batch2\n"))
    bim.write_text(bim.read_text().replace("\t0.0\t", "\t"))
    assert len(bim.read_text().split()) == 15
    pd.testing.assert_frame_equal(polygenic_score(bfile, gwas).scores, expected)


def test_the_missing_extra_is_named(bfile, gwas, monkeypatch):
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    with pytest.raises(InputError, match=r'pip install "\.\[genetics\]"'):
        polygenic_score(bfile, gwas)


@pytest.mark.parametrize("remarks", ["# second freeze\n", "#a b c d e f\n##x=1\n\n#\n"])
@pytest.mark.parametrize("suffix", [".bim", ".fam"])
def test_remarks_may_open_a_bim_or_a_fam(bfile, gwas, suffix, remarks):
    expected, path = polygenic_score(bfile, gwas).scores, Path(f"{bfile}{suffix}")
    path.write_text(remarks + path.read_text())
    pd.testing.assert_frame_equal(polygenic_score(bfile, gwas).scores, expected)


def test_a_family_id_that_starts_with_a_hash_is_no_remark(fileset, gwas):
    scores = polygenic_score(fileset("rs1 1 5 A G 0121", fid=["#1", "a", "b", "c"]), gwas).scores
    assert scores.set_index("FID")["prs_sum"].to_dict() == {"#1": 0, "a": 0.5, "b": 1, "c": 0.5}


def test_a_file_that_encoding_does_not_reach_is_to_be_saved_as_utf_8(bfile, gwas, write):
    advice = r"Cannot read .* Save it as UTF-8\.$"
    with pytest.raises(InputError, match=advice):
        polygenic_score(bfile, gwas, remove=write("remove", "0 Zoé\n".encode("cp1252")))
    fam = Path(f"{bfile}.fam")
    text = fam.read_text().replace("001", "Zoé")
    fam.write_text(text, "cp1252")
    with pytest.raises(InputError, match=advice):
        polygenic_score(bfile, gwas, encoding="cp1252")
    fam.write_text(text, "utf-8")
    assert polygenic_score(bfile, gwas, encoding="cp1252").scores["IID"][0] == "Zoé"


@pytest.mark.parametrize(
    "text",
    [
        "0 001\n",
        "001",
        "0_001",
        "001 001",
        "#FID\tIID\n0\t001\n0\tgone\n",
        "#IID\tREASON\n001\tsex\n",
        "FID IID PEDSEX\n\n  0  001  1\n",
        '"FID","IID"\r\n"0","001"\r\n'.encode("utf-8-sig"),
        "0 001\r\n".encode("utf-16"),
    ],
)
def test_removed_people_leave_the_scores_and_the_means(bfile, gwas, write, text):
    scores = polygenic_score(bfile, gwas, remove=write("remove", text)).scores
    assert scores["IID"].tolist() == ["002", "003", "004"]
    assert scores["prs_sum"].tolist() == [0.5, 1 - 0.25 * 0.5, 0.25]
    assert scores["prs_call_rate"].tolist() == [1, 0.5, 1]


def test_a_removal_list_that_misses_is_not_passed_over(bfile, gwas, write):
    with pytest.raises(InputError, match="names '001' with another family ID, or other lead"):
        polygenic_score(bfile, gwas, remove=write("remove", "0 1\n"))
    for text in ("0 gone\n", ""):
        score = polygenic_score(bfile, gwas, remove=write("remove", text))
        assert "No one on the removal list" in score.warnings[0]


@pytest.mark.parametrize(
    ("header", "rows", "column"),
    [
        ("#FID\tIID\tALLELE_CT\tNAMED_ALLELE_DOSAGE_SUM\tSCORE1_AVG", "0\t{}\t8\t3\t{}", None),
        ("#IID\tSCORE1_AVG\tSCORE1_SUM", "{0}\t{1}\t{1}0", None),
        ("FID IID In_Regression PRS", "0 {} Yes {}", None),
        ("  FID  IID  PHENO  CNT  CNT2  SCORE", "    0  {}     -9    8     3  {}", None),
        ("FID IID Pt_5e-08 Pt_1", "0 {} {} 7", "Pt_5e-08"),
    ],
)
def test_finished_scores_are_read(write, header, rows, column):
    lines = [header, *(rows.format(f"00{i}", value) for i, value in enumerate([5, 1, 3], 1))]
    scores = read_score(write("scores", "\n".join(lines) + "\n"), column)
    assert scores.to_dict("list") == {"IID": ["001", "002", "003"], "prs": [1, -1, 0]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FID IID Pt_5e-08 Pt_1\n0 a 1 2\n0 b 2 1\n", "which of 'Pt_5e-08', 'Pt_1'"),
        ("FID IID PRS\n1 a 1\n2 a 2\n", "repeats IDs: 'a'"),
        ("IID PRS\na 1\nb 1\n", "does not vary"),
        ("name PRS\na 1\nb 2\n", "no IID column"),
    ],
)
def test_bad_score_files_name_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_score(write("scores", text))


def test_one_of_the_scores_that_pgsc_calc_stacks_is_chosen(write):
    rows = zip("abcabc", "111222", [1, 2, 3, 5, 1, 3], [0, 0, 0, 2, 3, 1], strict=True)
    lines = [f"x {iid} {iid} S{score} {total} {z}\n" for iid, score, total, z in rows]
    path = write("scores", "".join(["sampleset FID IID PGS SUM Z_norm1\n", *lines]))
    with pytest.raises(InputError, match="column= which of 'S1', 'S2'"):
        read_score(path)
    assert read_score(path, "S2").to_dict("list") == {"IID": list("abc"), "prs": [1, -1, 0]}
    assert read_score(path, "S2:Z_norm1")["prs"].tolist() == [0, 1, -1]


def prs(**options):
    flags = [f"--{key}={value}" for key, value in options.items()]
    return CliRunner().invoke(app, ["prs", "--json", *flags], catch_exceptions=False)


def test_the_command_writes_scores_that_can_be_read_back(bfile, gwas, tmp_path):
    scores, variants = tmp_path / "prs.csv", tmp_path / "variants.csv"
    result = prs(bfile=bfile, weights=gwas, out=scores, variants=variants, column="p=P")
    assert json.loads(result.stdout)["steps"]["Scored"] == 2
    assert "over 10% of the calls" in result.stderr
    assert pd.read_csv(variants)["id"].tolist() == ["rs1", "rs2"]
    assert pd.read_csv(scores)["prs_sum"].tolist() == [-0.5, 0.5, 0.75, 0.25]
    again, sd = read_score(scores), (0.875 / 3) ** 0.5
    assert again["IID"].tolist() == ["001", "002", "003", "004"]
    assert (sd * again["prs"]).tolist() == pytest.approx([-0.75, 0.25, 0.5, 0])


def test_advice_is_in_arguments_for_python_and_in_flags_for_the_command(bfile, write, tmp_path):
    weights = write("few", "SNP EA BETA P\nrs1 A 0.1 1e-9\nrs8 A 0.1 1e-9\nrs9 A 0.1 1e-9\n")
    assert "try match='position'." in polygenic_score(bfile, weights).warnings[0]
    flags = {"bfile": bfile, "weights": weights, "out": tmp_path / "prs.csv"}
    printed = json.loads(prs(**flags).stdout)
    assert "try --match position." in printed["warnings"][0]
    assert "beta=BETA, p=P." in printed["notes"][0]
    other = write("other", "SNP Q\nrs1 0.5\n")
    with pytest.raises(InputError, match=r"exclude_columns=\{'.*other': \{'p': 'NAME'\}\}"):
        polygenic_score(bfile, weights, exclude=[other])
    with pytest.raises(InputError) as caught:
        prs(**flags, exclude=other)
    assert re.search("--exclude-column .*other:p=NAME", typed(caught.value.words))


def test_a_failed_command_changes_no_file(bfile, gwas, write, tmp_path):
    out = write("out.csv", "earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options, message in [
        ({"out": out, "p": 1e-30, "variants": tmp_path / "variants.csv"}, "No variant is left"),
        ({"out": gwas}, "it is an input"),
        ({"out": f"{bfile}.fam"}, "must end in .csv"),
        ({"out": out, "variants": tmp_path / "absent" / "variants.csv"}, "does not exist"),
        ({"out": out, "variants": out}, "different files"),
        ({"out": out, "log": out}, "different files"),
        ({"out": out, "column": "P"}, "ROLE=NAME"),
    ]:
        with pytest.raises(InputError, match=message):
            prs(bfile=bfile, weights=gwas, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
