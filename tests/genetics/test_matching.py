"""Which variant a weight belongs to, which allele it counts, and the log that says so."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv.cli import app
from nbiv.genetics import polygenic_score
from nbiv.genetics.genotypes import source
from tests.genetics.imputed import HEADER

PLACED = "rsID CHR POS EA OA effect_weight"
SNPS = "rs1 1 5 A G 0121", "rs2 2 5 A G 1102", *(f"rs{c} {c} 5 A G 0011" for c in range(11, 19))
INSERTION, DELETION = "ins 3 5 AT A 0012", "del 3 5 A AT 2100"
ALT_FIRST = [f"{site[:-5]} 1" for site in SNPS]
EITHER_FIRST = ["rs1 1 5 G A 1", *ALT_FIRST[1:]]


@pytest.fixture
def fate(fileset, write):
    """The variant that the last weight is scored at, or else why it is not."""

    def fate(sites, lines, header=PLACED, **options):
        weights = write("weights", "\n".join([header, *lines]))
        last = polygenic_score(fileset(*sites), weights, log=True, **options).log.iloc[-1]
        return last["cohort_id"] if last["scored"] else last["reason"]

    return fate


@pytest.mark.parametrize(
    ("indels", "snps", "name", "options", "expected"),
    [
        ([DELETION], ALT_FIRST, "rs41", {"keep_ambiguous": True}, "insertion against deletion"),
        ([DELETION, INSERTION], ALT_FIRST, "NA", {}, "ins"),
        ([INSERTION], ALT_FIRST[:3], "NA", {}, "insertion or deletion unclear"),
        ([INSERTION], EITHER_FIRST, "NA", {}, "insertion or deletion unclear"),
        ([INSERTION], EITHER_FIRST, "NA", {"keep_ambiguous": True}, "ins"),
        ([DELETION, INSERTION], EITHER_FIRST, "NA", {"keep_ambiguous": True}, "duplicated"),
        ([DELETION, INSERTION], EITHER_FIRST, "3:5:AT:A", {}, "del"),
        ([DELETION, INSERTION], ALT_FIRST, "del", {}, "del"),
        (["3:5 3 5 A AT 2100"], ALT_FIRST, "3:5", {}, "insertion against deletion"),
        (["padded 3 5 ATT AT 2100"], ALT_FIRST, "NA", {}, "padded"),
    ],
)
def test_an_insertion_is_not_the_deletion_with_its_alleles(
    fate, indels, snps, name, options, expected
):
    assert fate([*SNPS, *indels], [*snps, f"{name} 3 5 AT A 1"], **options) == expected


def test_a_ref_column_tells_an_insertion_from_a_deletion(fate):
    header = "CHR POS REF ALT A1 effect_weight"
    assert fate([DELETION, INSERTION], ["3 5 A AT A 1"], header) == "ins"
    # An ID that is a position says no more than the position.
    found = fate(
        [SNPS[0], "3:5 3 5 A AT 2100"], ["1:5 1 5 G A A 1", "3:5 3 5 A AT A 1"], f"ID {header}"
    )
    assert found == "insertion against deletion"
    # These genotypes have the SNP's ALT in the place of REF, so their indel may be either.
    found = fate([SNPS[0], INSERTION], ["1 5 A G A 1", "3 5 A AT A 1"], header)
    assert found == "insertion or deletion unclear"


def test_a_lone_allele_does_not_choose_between_two_deletions(fate):
    sites = *SNPS, "rs3 3 5 AT A 2210", "rs3 3 5 ATT A 2122"
    assert fate(sites, ["rs1 1 5 A G 1", "rs3 3 5 A NA 1"]) == "duplicated"


@pytest.mark.parametrize(("allele", "expected"), [("A", "rs3"), ("T", "strand unclear")])
def test_a_lone_allele_of_the_other_strand_puts_a_t_variants_in_doubt(fate, allele, expected):
    lines = ["rs1 1 5 A G 1", f"rs2 2 5 {allele} NA 1", "rs3 3 5 T A 9"]
    assert fate([*SNPS, "rs3 3 5 A T 0112"], lines) == expected


@pytest.mark.parametrize(
    ("theirs", "ours", "expected"),
    [
        ("rs3 3 -5", "rs3 3 5", "excluded by a negative position"),
        ("rs30 3 0", "rs77 3 0", "not in the genotypes"),
        ("rs3 3 0", "rs3 3 5", "rs3"),
        ("rs3 3 5", "NA 3 1e30", "no ID or position"),
    ],
)
def test_a_position_below_1_is_no_position(fate, theirs, ours, expected):
    assert fate([*SNPS, f"{theirs} A G 0112"], [*ALT_FIRST, f"{ours} A G 1"]) == expected


@pytest.mark.parametrize(("other", "third"), [("A", "T"), ("NA", "T"), ("A", "*")])
def test_an_effect_allele_that_is_ref_is_not_the_third_allele(write, monkeypatch, other, third):
    weights = write("weights", f"rsID EA OA effect_weight\nrs1 G {other} 1\n")
    record = f"1 5 rs1 G A,{third} . . . GT 0/0 0/1 0/2 1/2 2/2".replace(" ", "\t")
    whole = write("whole.vcf", HEADER + "\t".join("abcde") + f"\n{record}\n")
    # The second record has an ID of its own, and is listed in another batch.
    records = "1 5 rs1 G A . . . GT 0/0 0/1 0/0 1/0 0/0\n"
    records += f"1 5 x G {third} . . . GT 0/0 0/0 0/1 0/1 1/1\n"
    split = write("split.vcf", HEADER + "\t".join("abcde") + "\n" + records.replace(" ", "\t"))
    monkeypatch.setattr(source, "LISTED_AT_ONCE", 1)
    for path in (whole, split):
        assert polygenic_score(path, weights).scores["prs_sum"].tolist() == [2, 1, 1, 0, 0]


def test_four_alleles_in_one_person_are_no_call(fileset, write):
    bfile = fileset("rs1 1 5 A G 0122", "x 1 5 T G 0002")
    scores = polygenic_score(bfile, write("weights", "rsID EA OA effect_weight\nrs1 G A 1")).scores
    assert scores["prs_sum"].tolist() == [2, 1, 0, 1]
    assert scores["prs_call_rate"].tolist() == [1, 1, 1, 0]


def test_the_log_has_the_fate_of_every_row(fileset, write, tmp_path):
    names = ["kept", "linked", "weak", "smoking", "twice", "third"]
    bfile = fileset(
        *(f"{name} 1 {place} A G 0121" for place, name in enumerate(names, 1)),
        *("palindrome 2 1 C G 0121", "sex X 1 A G 0121", "uncalled 3 1 A G ...."),
    )
    fates = {
        "linked A G 1 1e-9": "in LD with a stronger variant",
        "weak A G 1 0.5": "P above 1e-08",
        "kept C T 2 1e-10": "",
        "blank A G NA 1e-9": "incomplete",
        "smoking A G 1 1e-9": "significant in other",
        "twice A G 1 1e-9": "duplicated",
        "twice G A 1 1e-9": "duplicated",
        "third A C 1 1e-9": "other alleles",
        "palindrome C G 1 1e-9": "strand unclear",
        "sex A G 1 1e-9": "not on an autosome",
        "absent A G 1 1e-9": "not in the genotypes",
        "uncalled A G 1 1e-9": "no calls",
    }
    weights = write("gwas", "\n".join(["SNP EA OA BETA P", *fates]))
    other = write("other", "SNP P\nsmoking 1e-9\n")
    flags = [f"--bfile={bfile}", f"--weights={weights}", f"--exclude={other}"]
    flags += [f"--out={tmp_path / 'prs.csv'}", f"--log={tmp_path / 'log.csv'}"]
    CliRunner().invoke(app, ["prs", *flags], catch_exceptions=False)
    log = pd.read_csv(tmp_path / "log.csv", index_col="row")
    assert log["reason"].fillna("").to_dict() == dict(enumerate(fates.values(), 1))
    assert log["id"].tolist() == [line.split()[0] for line in fates]
    assert log[log["scored"]].dropna(axis=1).to_dict("records") == [
        {"id": "kept", "effect_allele": "C", "other_allele": "T", "weight": 2, "p": 1e-10}
        | {"matched_by": "id", "cohort_id": "kept", "cohort_position": 1}
        | {"cohort_ref": "G", "cohort_alt": "A", "counted_allele": "G", "flipped": True}
        | {"frequency": 0.5, "scored": True}
    ]
