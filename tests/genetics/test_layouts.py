"""GWAS files as published: the allele, the scale, the P, the ID and the rows that count."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.advice import typed
from nbiv.cli import app
from nbiv.files import source
from nbiv.genetics import polygenic_score

SITES = [
    *("rs1 1 1000 A G", "rs2 1 2000 C T", "rs3 2 1000 A C", "rs4 3 1000 G T", "rs5 4 1000 T C"),
    *("rs6 5 1000 A G", "rs7 6 1000 A G", "rs7 6 1000 C G", "rs8 7 1000 TA T", "rs9 8 1000 A T"),
]
CALLS = np.random.default_rng(0).binomial(2, 0.3, (len(SITES), 200))
CALLS[1] = CALLS[0]  # rs1 and rs2 are one clump
OK = "SNP EA OA BETA P", "rs1 A G 0.3 1e-20", "rs3 A C -0.2 1e-20", "rs4 G T 0.1 1e-20"
WEIGHTS = {"rs1 A": 0.3, "rs3 A": -0.2, "rs4 G": 0.1}
VCF = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"


@pytest.fixture
def cohort(fileset):
    return fileset(*(f"{s} {''.join(map(str, row))}" for s, row in zip(SITES, CALLS, strict=True)))


@pytest.fixture
def table(write):
    """Tabs for spaces, and an empty cell for `~`."""
    return lambda *lines, name="weights": write(
        name, "\n".join(lines).replace(" ", "\t").replace("~", "") + "\n"
    )


@pytest.fixture
def score(cohort, table):
    return lambda *lines, **options: polygenic_score(cohort, table(*lines), **options)


def assert_scored(score, weights, warning=None):
    """`weights` are by ID and the .bim's first allele."""
    rows = [[" ".join(site.split()[::3]) for site in SITES].index(name) for name in weights]
    expected = np.array(list(weights.values())) @ CALLS[rows]
    np.testing.assert_allclose(score.scores["prs_sum"], expected, atol=1e-4)
    assert [warning in text for text in score.warnings] == [True] * (warning is not None)


# Each has the effects of WEIGHTS.
LAYOUTS = {
    "GWAS-SSF, with an empty beta and #NA": (
        "chromosome base_pair_location effect_allele other_allele beta odds_ratio "
        "effect_allele_frequency neg_log_10_p_value variant_id rsid",
        "1 1000 A G #NA 1.349859 0.3 20 1_1000_G_A rs1",
        "2 1000 A C #NA 0.818731 0.3 20 2_1000_C_A #NA",
        "3 1000 G T #NA 1.105171 #NA 20 3_1000_T_G rs4",
    ),
    "hazard ratios": (
        "rsid effect_allele other_allele hazard_ratio p_value",
        *("rs1 A G 1.349859 1e-20", "rs3 A C 0.818731 1e-20", "rs4 G T 1.105171 1e-20"),
    ),
    "GWAS-VCF": (
        f"{VCF} ukb-b-1",
        "1 7 rs1 G A . PASS AF=0.3 ES:SE:LP:AF:ID 0.3:0.01:20:0.3:rs1",
        "2 7 . C A . PASS RSID=rs3 NS:ES:SE:LP:AF 9:-0.2:0.01:20",
        "3 7 rs4 T G . PASS . ES:SE:LP 0.1:.:20",
        "4 7 rs5 C T . PASS . ES:SE:LP .",
    ),
    "plink2, with covariates": (
        "#CHROM POS ID REF ALT A1 TEST OBS_CT BETA SE P",
        *("1 1000 rs1 G A A ADD 9 0.3 1 1e-20", "1 1000 rs1 G A A AGE 9 5 1 1e-40"),
        *("2 1000 rs3 A C A ADD 9 -0.2 1 1e-20", "3 1000 rs4 T G G ADD 9 0.1 1 1e-20"),
        *("4 1000 rs5 C T T ADD 9 0 1 0.9", "4 1000 rs5 C T T ADDxAGE 9 1 1 1e-40"),
        "5 1000 rs6 T A A ADD 9 1 1 1e-20",  # A is there, but not beside T
    ),
    "regenie": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ TEST BETA SE LOG10P EXTRA",
        *("1 1000 1:1000:G:A G A .3 ADD 0.3 1 20 NA", "2 1000 2:1000:C:A C A .3 ADD -0.2 1 20 NA"),
        *(
            "3 1000 3:1000:T:G T G .3 ADD 0.1 1 20 NA",
            "3 1000 3:1000:T:G T G .3 ADD-INT_SNP 1 1 90 NA",
        ),
    ),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AC_Allele2 AF_Allele2 BETA SE p.value p.value.NA",
        *("1 1 rs1 G A 9 .3 0.3 1 1E-20 1", "2 1 rs3 C A 9 .3 -0.2 1 1.5E-400 1"),
        "3 1 rs4 T G 9 .3 0.1 1 1E-20 1",
    ),
    "METAL, with log P": (
        "MarkerName Allele1 Allele2 Effect StdErr log(P) Direction",
        *("rs1 a g 0.3 1 -20 ++", "rs3 a c -0.2 1 -20 -?", "rs4 g t 0.1 1 -20 ++"),
        "rs5 t c 1 1 -2 +-",
    ),
    "FinnGen, with several IDs": (
        "#chrom pos ref alt rsids nearest_genes pval mlogp beta sebeta af_alt",
        *("1 9 G A rs99,rs1 A,B 1e-20 20 0.3 1 .3", "2 9 C A rs3 ~ 0 400 -0.2 1 .3"),
        "3 9 T G rs4,rs98 ~ 1e-20 20 0.1 1 .3",
    ),
    "the Neale lab": (
        "variant minor_allele minor_AF low_confidence_variant beta pval",
        *("1:1000:G:A A .3 false 0.3 1e-20", "2:1000:C:A C .3 false -0.2 1e-20"),
        *("3:1000:T:G T .3 false 0.1 1e-20", "4:1000:C:T T 0 true NaN NaN"),
    ),
    "TwoSampleMR": (
        "SNP id.exposure effect_allele.outcome beta.outcome effect_allele.exposure "
        "other_allele.exposure beta.exposure pval.exposure pval.outcome",
        *("rs1 x G 9 A G 0.3 1e-20 1", "rs3 x C 9 A C -0.2 1e-20 1", "rs4 x T 9 G T 0.1 1e-20 1"),
    ),
    "gwaslab": (
        "SNPID CHR POS EA NEA BETA MLOG10P",
        *("rs1 1 1000 A G 0.3 20", "rs3 2 1000 A C -0.2 20", "rs4 3 1000 G T 0.1 20"),
    ),
    "only harmonised effects": (
        "hm_rsid hm_other_allele hm_effect_allele hm_beta other_allele effect_allele p_value",
        *("rs1 G A 0.3 A G 1e-20", "rs3 C A -0.2 A C 1e-20", "rs4 T G 0.1 T G 1e-20"),
    ),
    "a bad effect that is not significant": (
        "SNP EA OA OR P",
        *("rs1 A G 1.349859 1e-20", "rs3 A C 0.818731 1e-20", "rs4 G T 1.105171 1e-20"),
        "rs5 T C 0 0.3",
    ),
    "IDs with alleles": (OK[0], "rs1:A:G A G 0.3 1e-20", "RS3 A C -0.2 <1e-300", OK[3]),
    "places for IDs": (
        OK[0],
        "1:1000 A G 0.3 1e-20",
        "chr2_1000_C_A A C -0.2 1e-20",
        "3:1000:SNP G T 0.1 1e-20",
    ),
    "the effect allele among A1 and A2": (
        "SNP A1 A2 EA BETA P",
        *("rs1 G A A 0.3 1e-20", "rs3 A C A -0.2 1e-20", "rs4 T G G 0.1 1e-20"),
    ),
    "files joined end to end": (OK[0], OK[1], OK[0], OK[2], "", "~ ~ ~ ~ ~", OK[3], "# the end"),
    "R's row names": (OK[0], *(f'"{i}" {row}' for i, row in enumerate(OK[1:]))),
    "a scoring file of odds ratios": (
        "#weight_type=OR\nrsID effect_allele effect_weight",
        *("rs1 A 1.349859", "rs3 A 0.818731", "rs4 G 1.105171"),
    ),
    "a scoring file whose odds ratios are logged": (
        "#weight_type=OR\nrsID effect_allele effect_weight",
        *("rs1 A 0.3", "rs3 A -0.2", "rs4 G 0.1"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_score(score, layout):
    assert_scored(score(*LAYOUTS[layout]), WEIGHTS)


def test_frequencies_show_that_a2_has_the_effect(score):
    lines = ["SNP A1 A2 FRQ BETA P", "rs1 G A .3 0.3 0", "rs3 C A .3 -0.2 0", "rs4 T G .3 0.1 0"]
    with pytest.raises(InputError, match=r"contradict the cohort's.*'effect_allele': 'A2'"):
        score(*lines)
    assert_scored(score(*lines, columns={"effect_allele": "A2"}), WEIGHTS)
    with pytest.raises(InputError, match="contradict"):
        score(*lines, columns={"effect_allele": "A1"})
    assert score(*(line.replace(" .3 ", " .7 ") for line in lines)).warnings == []


@pytest.mark.parametrize(
    ("alleles", "named"), [("EA OA", {}), ("ALT REF", {"effect_allele": "ALT"})]
)
def test_frequencies_outweigh_a_header_until_they_are_ignored(score, alleles, named):
    lines = [f"SNP {alleles} EAF BETA P", "rs1 G A .3 0.3 0", "rs3 C A .3 -0.2 0"]
    lines.append("rs4 A C .3 0.1 0")  # on the other strand, which takes both alleles to see
    other = alleles.split()[1]
    with pytest.raises(InputError, match=rf"contradict.*'{other}'.*'frequency': ''"):
        score(*lines, columns=named)
    assert_scored(score(*lines, columns={"effect_allele": other}), WEIGHTS)
    as_headed = score(*lines, columns=named | {"frequency": ""})
    assert (as_headed.variants["effect_allele"].tolist(), as_headed.warnings) == ([*"GCT"], [])


def test_without_frequencies_an_a1_that_is_always_the_reference_is_doubted(fileset, table):
    bfile = fileset(*(f"rs{i} {i} 1 A G 0121" for i in range(1, 23)))

    def score(alleles, **options):
        weights = table("SNP A1 A2 BETA P", *(f"rs{i} {alleles} 1 1e-9" for i in range(1, 23)))
        return polygenic_score(bfile, weights, **options)

    with pytest.raises(InputError, match=r"'effect_allele': 'A2'.*'effect_allele': 'A1'"):
        score("G A")
    assert score("G A", columns={"effect_allele": "A1"}).scores["prs_sum"][0] == 44
    assert score("G A", columns={"effect_allele": "A2"}).scores["prs_sum"][0] == 0
    assert score("A G").warnings == []


def test_frequencies_show_an_a_t_variant_on_the_other_strand(score):
    lines = ["rsID EA OA EAF effect_weight", "rs1 A G .3 1", "rs9 T A {} -1"]
    flipped = *lines[:2], lines[2].format(0.25), "rs3 C A .7 1"
    with pytest.raises(InputError, match=r"other strand: 'rs9'.*'frequency': ''"):
        score(*flipped)
    assert "other strand: 'rs9'" in score(*flipped, keep_ambiguous=True).warnings[0]
    assert score(*flipped, columns={"frequency": ""}).steps["Scored"] == 3
    assert score(*lines[:2], lines[2].format(0.75)).warnings == []


def test_ref_and_alt_alone_do_not_say_which_has_the_effect(score):
    lines = "SNP REF ALT BETA P", "rs1 G A 0.3 1e-20"
    with pytest.raises(InputError, match="'effect_allele': 'ALT'} or likewise REF"):
        score(*lines)
    for columns in ({"effect_allele": "ALT"}, {"other_allele": "REF"}):
        assert_scored(score(*lines, columns=columns), {"rs1 A": 0.3})


def test_ratios_are_logged_if_the_header_says_so_and_otherwise_refused(score):
    rows = LAYOUTS["hazard ratios"][1:]
    assert_scored(score("SNP EA OA HR_meta P", *rows, columns={"beta": "HR_meta"}), WEIGHTS)
    assert_scored(score("SNP EA OA ln(HR) P", *OK[1:], columns={"beta": "ln(HR)"}), WEIGHTS)
    with pytest.raises(InputError, match=r"'odds_ratio': 'Effect'.*'beta': 'Effect'"):
        score("SNP EA OA Effect P", *rows)
    as_written = {name: np.exp(weight) for name, weight in WEIGHTS.items()}
    named = score("SNP EA OA Effect P", *rows, columns={"beta": "Effect"})
    assert_scored(named, as_written, "as for odds")
    assert_scored(score("SNP EA OA Effect P", *rows, columns={"odds_ratio": "Effect"}), WEIGHTS)
    header = "SNP EA OA effect_weight P"
    with pytest.raises(InputError, match=r"'ratio_weight': 'effect_weight'.*'weight': 'effect_w"):
        score(header, *rows)
    named = score(header, *rows, columns={"weight": "effect_weight"})
    assert_scored(named, as_written, "as for odds")
    assert_scored(score(header, *rows, columns={"ratio_weight": "effect_weight"}), WEIGHTS)


def test_large_ratios_are_treated_like_those_near_1(score):
    rows, logs = ["rs1 A G 2.5", "rs3 A C 6"], {"rs1 A": np.log(2.5), "rs3 A": np.log(6)}
    declared = "#weight_type=OR\nrsID EA OA effect_weight"
    assert_scored(score(declared, *rows), logs)
    with pytest.raises(InputError, match="one of them is 0"):
        score(declared, *rows, "rs4 G T 0")
    assert_scored(score(declared, "rs1 A G 0.1"), {"rs1 A": 0.1}, "'ratio_weight'")
    rows = [f"{row} 1e-20" for row in rows]
    with pytest.raises(InputError, match="'odds_ratio': 'Effect'"):
        score("SNP EA OA Effect P", *rows)
    assert_scored(score("SNP EA OA aOR P", *rows, columns={"beta": "aOR"}), logs)


def test_harmonised_columns_come_as_a_set(score):
    header = "hm_rsid hm_other_allele hm_effect_allele hm_beta other_allele effect_allele beta P"
    lines = header, "rs1 G A 0.2 A G -0.2 1e-20"
    for columns in ({"beta": "hm_beta"}, {"effect_allele": "hm_effect_allele"}):
        assert_scored(score(*lines, columns=columns), {"rs1 A": 0.2})
    assert score(*lines).variants[["effect_allele", "weight"]].to_numpy().tolist() == [["G", -0.2]]
    with pytest.raises(InputError, match="of different sets"):
        score(*lines, columns={"beta": "hm_beta", "effect_allele": "effect_allele"})
    with pytest.raises(InputError, match="no column for effect_allele"):
        score("SNP A1 A2 hm_beta P", "rs1 G A 0.2 1e-20")


def test_a_bad_effect_that_would_be_scored_is_named(score):
    with pytest.raises(InputError, match=r"positive numbers, but row 2 has '0'"):
        score("SNP EA OA OR P", "rs1 A G 1.2 1e-20", "rs3 A C 0 1e-20", "rs4 G T 0 0.5")


@pytest.mark.parametrize(
    ("header", "weaker", "stronger"),
    [
        ("LOG10P", "330", "900"),
        ("P", "1e-330", "1e-900"),
        ("P", "3e-400", "2e-400"),
        ("pval mlogp", "0 330", "0 900"),
        ("SE P", "0.005 0", "0.005 0"),
        ("SE P", "0.005 5e-324", "0.005 5e-324"),
    ],
)
def test_p_beyond_floating_point_still_orders_the_clump(score, header, weaker, stronger):
    found = score(f"ID EA OA BETA {header}", f"rs1 A G 0.2 {weaker}", f"rs2 C T 0.4 {stronger}")
    assert_scored(found, {"rs2 C": 0.4})


def test_a_p_of_0_that_cannot_be_placed_or_believed_is_warned_of(score):
    assert_scored(
        score(OK[0], "rs1 A G 0.2 0", "rs2 C T 0.4 0"), {"rs1 A": 0.2}, "no standard error"
    )
    rounded = score("SNP EA OA BETA SE P", "rs1 A G 0.2 0.05 0.000", "rs2 C T 0.4 0.05 1e-15")
    assert_scored(rounded, {"rs2 C": 0.4}, "may have been rounded")


def test_a_p_of_0_that_cannot_be_believed_is_not_scored(score):
    lines = "SNP EA OA BETA SE P", "rs1 A G 0.2 0.05 0.000"
    with pytest.raises(InputError, match=r"'rs1'.*may have been rounded.*'se': ''"):
        score(*lines)
    assert_scored(score(*lines, columns={"se": ""}), {"rs1 A": 0.2})


def test_a_file_on_another_build_is_matched_by_id_alone(score):
    moved = [
        f"{c} {int(p) + 777} {b} {a} {name} 1e-20 0.2"
        for name, c, p, a, b in map(str.split, SITES[:6])
    ]
    lines = ["#chrom pos ref alt rsids pval beta", *moved[:5], "5 1000 G A rs555 1e-20 9", moved[5]]
    assert_scored(score(*lines), dict.fromkeys(["rs1 A", "rs3 A", "rs4 G", "rs5 T", "rs6 A"], 0.2))
    assert_scored(score(*lines, match="position"), {"rs6 A": 9}, "Only 1 of the 7 variants")
    with pytest.raises(InputError, match=r"IDs like 'x1', 'x2' and the genotypes like 'rs1'"):
        score(*(line.replace(" rs", " x").replace("xids", "rsids") for line in lines))


def test_rows_without_an_id_are_found_by_position_on_the_same_build(score):
    header = "chr_name chr_position effect_allele other_allele effect_weight hm_rsID hm_chr hm_pos"
    rows = ["1 5 A G 0.1 rs1 1 1000", "2 5 A C 0.1 rs3 2 1000", "3 5 G T 0.1 rs4 3 1000"]
    found = score(header, *rows, "4 5 T C 0.1 rs5 4 1000", "5 5 A G 0.9 ~ 5 1000")
    assert_scored(found, dict.fromkeys(["rs1 A", "rs3 A", "rs4 G", "rs5 T"], 0.1) | {"rs6 A": 0.9})
    unmapped = score(header, *rows, "5 1000 A G 0.9 ~ ~ ~")  # chr_position is of another build
    assert unmapped.steps["Scored"] == 3


def test_a_cohort_without_rsids_is_found_by_position(fileset, table):
    bfile = fileset(*(f"{c}:5:G:A {c} 5 A G 0121" for c in (1, 2, 3)), ". 4 5 A G 0121")
    weights = table("SNP CHR POS EA OA BETA P", *(f"rs{c} {c} 5 A G 1 1e-9" for c in (1, 2, 3, 4)))
    assert polygenic_score(bfile, weights).scores["prs_sum"].tolist() == [0, 4, 8, 4]
    with pytest.raises(InputError, match="No variant is left"):
        polygenic_score(bfile, weights, match="id")


def test_an_inferred_other_allele_is_used(score):
    header = "rsID effect_allele effect_weight hm_inferOtherAllele"
    rows = ["rs1 G 0.5 T", "rs3 A 0.2 C", "rs4 G 0.2 A/T", "rs5 T 0.2 C", "rs9 A 0.9 T"]
    assert_scored(score(header, *rows), {"rs3 A": 0.2, "rs4 G": 0.2, "rs5 T": 0.2, "rs9 A": 0.9})


def test_alleles_identify_a_variant_at_a_split_site(score):
    assert_scored(score(*OK, "rs7 A G 0.9 1e-90", "rs7 C G 1 0.5"), WEIGHTS | {"rs7 A": 0.9})
    header = "rsID effect_allele effect_weight"
    assert_scored(score(header, "rs7 A 2"), {"rs7 A": 2})
    with pytest.raises(InputError, match="after the step 'Not A/T or C/G'"):
        score(header, "rs7 G 2")  # on the other strand it is the site's C


def test_a_variant_reported_twice_is_dropped_though_one_copy_is_not_significant(score):
    assert_scored(score(*OK, "rs5 T C 1 1e-20", "rs5 C T 0 0.9"), WEIGHTS)
    placed = ["CHR POS EA OA BETA P", "1 1000 A G 1 1e-20", "2 1000 A C 1 1e-20", "2 1000 A C 0 1"]
    assert_scored(score(*placed), {"rs1 A": 1})


@pytest.mark.parametrize(
    "lines",
    [
        (
            "chr_name chr_position effect_allele other_allele effect_weight accession",
            *("1 1000 A G 0.5 S1", "3 1000 G T 0.4 S2"),
        ),
        (f"{VCF} S1 S2", "1 1 rs1 G A . . . ES:LP 0.5:9 1:1", "3 1 rs4 T G . . . ES:LP 1:1 0.4:9"),
    ],
)
def test_several_scores_are_refused_until_one_is_chosen(score, lines):
    for choose in (None, "S3"):
        with pytest.raises(InputError, match="choose= which of 'S1', 'S2'"):
            score(*lines, choose=choose)
    assert_scored(score(*lines, choose="S2"), {"rs4 G": 0.4})


def test_a_column_can_be_denied_its_role(score):
    lines = [f"{row} {trait}" for row, trait in zip(OK, ["trait", "a", "b", "c"], strict=True)]
    assert_scored(score(*lines, columns={"score": ""}), WEIGHTS)


def test_a_file_of_another_model_is_refused(score):
    with pytest.raises(InputError, match="no additive effects"):
        score("ID A1 TEST BETA P", "rs1 A DOM 1 1e-9")
    with pytest.raises(InputError, match="not an additive score: it uses 'effect_type'"):
        score("ID EA effect_weight effect_type", "rs1 A 1 additive", "rs3 A 1 recessive")


def test_low_confidence_is_warned_of(score):
    lines = [line.replace(".3 false 0.1", ".3 true 0.1") for line in LAYOUTS["the Neale lab"]]
    assert_scored(score(*lines), WEIGHTS, "1 of the variants scored are marked")


def test_a_missing_value_is_dropped_and_counted(score):
    found = score(*OK, "rs5 T C #NA #NA")
    assert_scored(found, WEIGHTS)
    assert (found.steps["In the file"], found.steps["Complete"]) == (4, 3)


FILLER = [f"rs{number} A G 0.01 0.5" for number in range(100, 400)]


@pytest.mark.parametrize("bad", ["rs5 T C 1 x", "rs5 T C 1 7", "rs5 T C inf 1e-9", "rs5 T C 1"])
def test_one_bad_row_among_many_is_dropped_with_a_warning(score, bad):
    found = score(*OK[:2], *FILLER[:150], bad, *FILLER[150:], *OK[2:])
    assert_scored(found, WEIGHTS, "Rows dropped as unreadable: 1.")
    assert found.steps["In the file"] - 1 == found.steps["Complete"] == 303
    with pytest.raises(InputError, match=r"row 4 has|does not fit the header"):
        score(*OK, bad, FILLER[0])


def test_a_quote_that_would_swallow_rows_is_refused(score):
    with pytest.raises(InputError, match="quote that is never closed"):
        score(*OK[:2], *FILLER[:150], 'rs5 "T C 1 1e-9', *FILLER[150:], *OK[2:])


def test_a_cell_that_equals_its_header_does_not_make_the_row_a_header(score):
    assert_scored(score(*(f"{row} exposure" for row in OK)), WEIGHTS)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, "zstd"])
def test_a_file_is_read_in_blocks_and_refused_if_cut_short(cohort, write, monkeypatch, pack):
    monkeypatch.setattr(source, "BLOCK", 500 if pack is bytes else 3000)
    lines = [*OK[:2], "rs5 T C 1 1e-9", *FILLER, "rs5 T C 1 0.5", *OK[2:]]
    text = "\r\n".join(" " + line.replace(" ", "  \t") for line in lines).encode()
    data = pa.compress(text, "zstd", asbytes=True) if pack == "zstd" else pack(text)
    found = polygenic_score(cohort, write("gwas", data))
    assert_scored(found, WEIGHTS)
    assert found.steps["In the file"] == 305
    if pack is not bytes:
        with pytest.raises(InputError, match="cut short"):
            polygenic_score(cohort, write("gwas", data[:-20]))


def test_plain_text_that_stops_in_a_line_is_refused(cohort, write):
    text = "\n".join([*OK, *FILLER])
    assert_scored(polygenic_score(cohort, write("gwas", text)), WEIGHTS)
    with pytest.raises(InputError, match="cut short: it stops at 'rs399 A G'"):
        polygenic_score(cohort, write("gwas", text[:-9]))


def test_bgzip_is_read_past_its_first_member(cohort, write):
    data = b"".join(gzip.compress(f"{line}\n".encode()) for line in OK)
    assert_scored(polygenic_score(cohort, write("gwas.bgz", data)), WEIGHTS)


def test_workbooks_and_parquet_give_the_same_score(cohort, table, tmp_path):
    frame = pd.read_csv(table(*LAYOUTS["regenie"]), sep="\t")
    frame.to_excel(tmp_path / "gwas.xlsx", index=False)
    frame.astype({"GENPOS": float}).to_parquet(tmp_path / "gwas.parquet")
    for name in ("gwas.xlsx", "gwas.parquet"):
        assert_scored(polygenic_score(cohort, tmp_path / name), WEIGHTS)


def test_a_significant_row_without_an_id_is_warned_of(score, table):
    header = "chromosome base_pair_location effect_allele other_allele p_value variant_id rsid"

    def excluding(*rows):
        return score(*OK, exclude=table(header, *rows, name="other"))

    without_rs1 = {"rs3 A": -0.2, "rs4 G": 0.1}
    assert_scored(excluding("1 1000 A G 1e-30 1_1000_G_A NA"), without_rs1, "have no rsID")
    assert_scored(excluding("1 1777 A G 1e-30 1_1777_G_A NA"), WEIGHTS, "have no rsID")
    # A row with an ID shows whether positions can be trusted.
    assert_scored(excluding("1 1000 A G 1e-30 . NA", "2 1000 A C 1e-30 . rs3"), {"rs4 G": 0.1})
    moved = excluding("1 1000 A G 1e-30 . NA", "2 1777 A C 1e-30 . rs3")
    assert_scored(moved, {"rs1 A": 0.3, "rs4 G": 0.1}, "have no rsID")


def test_covariate_rows_exclude_nothing(score, table):
    other = table("ID A1 TEST P", "rs1 A ADD 0.6", "rs1 A AGE 1e-40", name="other")
    assert_scored(score(*OK, exclude=other), WEIGHTS)


def test_exclusion_files_of_different_layouts_work_together(score, table):
    finngen = table(
        "#chrom pos ref alt rsids pval beta", "1 1000 G A rs1 1e-20 0.2", name="finngen"
    )
    gscan = table("CHR POS RSID EFFECT_ALLELE OTHER_ALLELE P", "chr2 5 rs3 A C 1e-20", name="gscan")
    assert_scored(score(*OK, exclude=[finngen, gscan]), {"rs4 G": 0.1})


def test_columns_are_named_for_each_exclusion_file(cohort, table, tmp_path):
    first = table("name P meta", "rs1 1 1e-9", "rs4 1e-9 1", name="first")
    second = table("name P", "rs3 1e-9", name="second")
    flags = [f"--bfile={cohort}", f"--weights={table(*OK)}", f"--out={tmp_path / 'prs.csv'}"]
    flags += [f"--exclude={first}", f"--exclude={second}", "--exclude-column=id=name"]

    def run(name):
        CliRunner().invoke(
            app, ["prs", *flags, f"--exclude-column={name}:p=meta"], catch_exceptions=False
        )
        return pd.read_csv(tmp_path / "prs.csv")["prs_sum"]

    for name in (first, "first"):
        np.testing.assert_allclose(run(name), 0.1 * CALLS[3])
    with pytest.raises(InputError) as caught:
        run("third")
    assert "not an --exclude file" in typed(caught.value.words)
