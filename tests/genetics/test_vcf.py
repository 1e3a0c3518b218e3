"""What the formats' standards allow, and what htslib lets pass, prints or takes for granted."""

import bz2
import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from bgen import BgenWriter
from pgenlib import PgenWriter

from nbiv import InputError
from nbiv.genetics import polygenic_score
from tests.genetics.imputed import HEADER, bgzip, convert_to_bcf, draw

RECORDED = Path(__file__).parent / "plink" / "imputed"
CALLS = "1 5 rs1 G A . . . GT 0/0 0/1 1/1"


def text(*records):
    return "\n".join([HEADER + "a\tb\tc", *(line.replace(" ", "\t") for line in records)]) + "\n"


@pytest.fixture(autouse=True)
def htslib_prints_nothing(capfd):
    yield
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def score(write):
    def score(path, id="rs1", allele="A", **options):
        weights = write("pgs", f"rsID\tEA\tOA\teffect_weight\n{id}\t{allele}\tG\t1\n")
        return polygenic_score(path, weights, **options)

    return score


def sums(score):
    return score.scores["prs_sum"].tolist()


@pytest.fixture
def as_vcf_and_bcf(write, tmp_path):
    def both(record):
        keys = "".join(
            f'##INFO=<ID={key},Number=A,Type=Float,Description="">\n' for key in ("DR2", "INFO")
        )
        path = write("g.vcf", text(record).replace("##INFO", f"{keys}##INFO"))
        convert_to_bcf(tmp_path / "g")
        return [path, tmp_path / "g.bcf"]

    return both


@pytest.fixture
def pfile(write, tmp_path):
    def pfile(id="rs1", info=".", pvar="", psam=""):
        with PgenWriter(bytes(tmp_path / "g.pgen"), 3, 1) as file:
            file.append_biallelic(np.arange(3, dtype=np.int8))
        write("g.pvar", f"{pvar}#CHROM\tPOS\tID\tREF\tALT\tINFO\n1\t5\t{id}\tG\tA\t{info}\n")
        write("g.psam", f"{psam}#IID\na\nb\nc\n")
        return tmp_path / "g.pgen"

    return pfile


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("GT:DS 1:0.9 .:0.1 0/1:0.7", [1.8, 0.2, 0.7]),
        ("GT:DS 1:0.9 0:0.1 1:.", [1.8, 0.2, 2]),
        ("GT:DS 1/1:1.8 .:0.2 0/1:0.7", [1.8, 0.2, 0.7]),
        ("GT:HDS 1:0.9 0:0.1 0|1:0.1,0.6", [1.8, 0.2, 0.7]),
        ("GT:HDS 1:0.9 0:0.1 0|1:0.1,.", [1.8, 0.2, 1]),
        ("DS:HDS 0.9:0.9 0.1:0.1 0.7:0.1,0.6", [1.8, 0.2, 0.7]),
        ("DS:GP 0.9:0.1,0.9 0.1:0.9,0.1 0.7:0.3,0.7,0", [1.8, 0.2, 0.7]),
        ("GT:GP 1:0.1,0.9 0:0.9,0.1 0/1:0.3,0.7,0", [1.8, 0.2, 0.7]),
        ("GP 10,0.4576 0.4576,10 990,0,990", [1.8, 0.2, 1]),
    ],
)
def test_a_haploid_dosage_counts_twice(as_vcf_and_bcf, score, cells, expected):
    for path in as_vcf_and_bcf(f"1 5 rs1 G A . . . {cells}"):
        assert sums(score(path)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "cells",
    [
        "GT:DS 2:0.1,0.9 1:0.9,0.1 0/2:0,0.7",
        "HDS 0.1,0.9 0.9,0.1 0,0.1,0,0.6",
        "GP 0,0.1,0.9 0,0.9,0.1 0.3,0,0,0.7,0,0",
    ],
)
def test_so_does_that_of_a_third_allele(as_vcf_and_bcf, score, cells):
    for path in as_vcf_and_bcf(f"1 5 rs1 G A,T . . . {cells}"):
        assert sums(score(path, allele="T")) == pytest.approx([1.8, 0.2, 0.7], abs=1e-4)


@pytest.mark.parametrize(
    ("third", "phased"),
    [([0.65, 0.35], False), ([0.3, 0.7, 0], False), ([0.9, 0.1, 0.4, 0.6], True)],
)
def test_so_does_that_of_a_bgen(tmp_path, score, third, phased):
    stored = np.full((3, len(third)), np.nan)
    stored[:2, :2], stored[2] = [[0.1, 0.9], [0.9, 0.1]], third
    ploidy = np.array([1, 1, 1 + (len(third) > 2)], np.uint8)
    with BgenWriter(tmp_path / "g.bgen", 3, samples=list("abc")) as file:
        file.add_variant("", "rs1", "1", 5, list("GA"), stored, ploidy, phased, bit_depth=20)
    assert sums(score(tmp_path / "g.bgen")) == pytest.approx([1.8, 0.2, 0.7], abs=1e-4)


@pytest.mark.parametrize(
    ("info", "quality"),
    [
        ("INFO=0.9;R2=0.2", 0.2),
        ("R2=0.2;INFO=0.9", 0.2),
        ("INFO=0.9;DR2=0.3", 0.3),
        ("R2=.;INFO=0.2999999", 0.2999999),
    ],
)
def test_every_format_gives_a_variant_one_quality(as_vcf_and_bcf, pfile, score, info, quality):
    for path in [*as_vcf_and_bcf(CALLS.replace(". GT", f"{info} GT")), pfile(info=info)]:
        assert score(path).variants["info"].tolist() == [quality]


@pytest.mark.parametrize("id", ["exm5", "kgp7", "rs1", "exm5;kgp7;rs1", "other;kgp7"])
def test_each_entry_of_a_list_of_ids_matches(as_vcf_and_bcf, pfile, score, id):
    ids = "exm5;kgp7;rs1"
    for path in [*as_vcf_and_bcf(CALLS.replace("rs1", ids)), pfile(ids)]:
        assert sums(score(path, id)) == [0, 1, 2]
        with pytest.raises(InputError, match="No variant is left"):
            score(path, "kgp")


@pytest.mark.parametrize("remarks", ["# second freeze\n", '##a="b\n#\n#1\t2\t3\t4\t5\t6x\n'])
@pytest.mark.parametrize("file", ["pvar", "psam"])
def test_remarks_may_open_a_pvar_or_a_psam(pfile, score, file, remarks):
    scores = score(pfile(**{file: remarks})).scores
    assert scores.set_index("IID")["prs_sum"].to_dict() == {"a": 0, "b": 1, "c": 2}


@pytest.mark.parametrize("name", ["g.vcf.gz", "g.bcf", "data:,g", "-"])
@pytest.mark.parametrize("source", ["cohort.bcf.csi", "cohort.vcf.gz.tbi"])
def test_a_name_says_nothing_of_a_file_or_its_index(tmp_path, monkeypatch, write, source, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(RECORDED / source[:-4], name)
    shutil.copy(RECORDED / source, name + source[-4:])
    weights = write("pgs", "CHR POS EA OA effect_weight\n1 2000 A G 1\n")
    score, dosages = polygenic_score(name, weights, format="vcf"), draw()[1][1]
    assert sums(score) == pytest.approx(np.nan_to_num(dosages, nan=np.nanmean(dosages)), abs=1e-5)


CLEAN = text("1 5 rs1 G A . . R2=0.5 GT:DS 0/0:0.25 0/1:1 1/1:2")
SAVED = {
    "with no last line end": str.rstrip,
    "with a remark in Latin-1": lambda text: text.replace('""', '"é"').encode("latin-1"),
}
FORBIDDEN = {
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "trailing tabs": lambda text: text.replace("\n", "\t\n"),
    "a space after the last name": lambda text: text.replace("\tc\n", "\tc \n"),
    "no header but the columns": lambda text: text[text.index("#CHROM") :],
    "numbers declared as text": lambda text: text.replace("Float", "String"),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


@pytest.mark.parametrize("what", FORBIDDEN)
def test_what_the_standard_forbids_is_refused(write, score, what):
    with pytest.raises(InputError, match=r"not a VCF|ends in a space|declare as Float"):
        score(write("g.vcf", FORBIDDEN[what](CLEAN)))


@pytest.mark.parametrize("how", SAVED)
def test_a_vcf_may_be_saved(write, score, how):
    found = score(write("g.vcf", SAVED[how](CLEAN)))
    assert found.scores.set_index("IID")["prs_sum"].to_dict() == {"a": 0.25, "b": 1, "c": 2}
    assert found.variants["info"].tolist() == [0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(CALLS, "1 7 b G A . . . GT 0/0 0/1 x"), "after 1:5 .* not a number"),
        (text("odd 7 b G A . . . GT G/G G/A A/A", CALLS), "first record .* not a number"),
        (text(CALLS, "1 six b G A . . . GT 0/0 0/1 0/1"), "after 1:5 .* has a position"),
        (text(CALLS, "1 8 b G A . . . GT 0/0 0/1"), "after 1:5 .* lacks a cell"),
        (text(CALLS, "1 8 b G A"), "after 1:5 is cut short"),
        (text(f"{CALLS} 0/1"), "fewer cells than its records"),
        (text(CALLS).replace("b\tc", "b\tb"), "names each person once"),
        (text(CALLS).replace("\t", " "), "not a VCF"),
        ("", "not a VCF"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_vcf_that_is_not_whole_is_refused(write, score, content, message):
    with pytest.raises(InputError, match=message):
        score(write("g.vcf", content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: bgzip(data, 500)])
def test_no_part_of_a_compressed_vcf_is_scored(write, score, pack):
    data = pack(text(CALLS, *(CALLS.replace("5 rs1", f"{n} x{n}") for n in range(6, 99))).encode())
    for end in range(len(data) - 1, 0, -37):
        with pytest.raises(InputError, match="cut short"):
            score(write("g.vcf.gz", data[:end]))


@pytest.mark.parametrize("place", [12, 40])  # in a block's header, and in its data
def test_an_index_does_not_hide_a_damaged_block(tmp_path, write, place):
    data = bytearray((RECORDED / "blocks.vcf.gz").read_bytes())
    shutil.copy(RECORDED / "blocks.vcf.gz.tbi", tmp_path / "g.vcf.gz.tbi")
    weights = write("gwas", draw()[0].to_csv(index=False))
    options = {"match": "position", "columns": {"weight": "BETA"}}
    whole = polygenic_score(write("g.vcf.gz", bytes(data)), weights, **options).scores
    refused = 0
    for block in list(re.finditer(b"\x1f\x8b\x08\x04", data))[1:-1:5]:
        spoiled = data.copy()
        spoiled[block.start() + place] ^= 0xFF
        try:
            found = polygenic_score(write("g.vcf.gz", bytes(spoiled)), weights, **options)
        except InputError:
            refused += 1
        else:
            assert found.scores.equals(whole)
    assert refused or place == 12  # without its mark, htslib reads the block as plain gzip


def test_the_index_of_another_file_is_passed_over(tmp_path, write):
    path = write("g.vcf.gz", bgzip(text(CALLS.replace(" 5 ", " 5000000 ")).encode(), 9999))
    shutil.copy(RECORDED / "cohort.vcf.gz.tbi", tmp_path / "g.vcf.gz.tbi")
    score = polygenic_score(path, write("pgs", "CHR POS EA OA effect_weight\n1 5000000 A G 1\n"))
    assert sums(score) == [0, 1, 2]
