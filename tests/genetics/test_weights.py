"""Summary statistics and scoring files, against scores worked out by hand."""

import gzip

import numpy as np
import pytest

from nbiv import InputError
from nbiv.genetics import polygenic_score

HEADER = "SNP A1 A2 BETA P\n"
GWAS = HEADER + "rs1 A G 0.5 1e-9\nrs2 C T -0.25 2e-12\n"
# rs1 has 0, 1, 2, 1 copies of A; rs2 has 2, 0, (the mean) 1, 1 copies of C.
SUMS = [-0.5, 0.5, 0.75, 0.25]
PGS = (
    "###PGS CATALOG SCORING FILE - see the catalog for more\n#format_version=2.0\n"
    "##POLYGENIC SCORE (PGS) INFORMATION\n#pgs_id=PGS000000\n#trait_reported=Body mass, index\n"
)


def sums(*arguments, **options):
    return polygenic_score(*arguments, **options).scores["prs_sum"].tolist()


def tabs(*lines):
    return "".join("\t".join(line.split(" ")) + "\n" for line in lines)


FORMS = {
    "plain": GWAS,
    "giant": gzip.compress(
        tabs(
            "CHR POS SNP Tested_Allele Other_Allele Freq_Tested_Allele_in_HRS BETA SE P N",
            "1 100 rs1 A G 0.5 0.5 0.01 1e-9 700000",
            "2 200 rs2 C T 0.5 -0.25 0.01 2e-12 700000",
        ).encode()
    ),
    "gscan, on another build": tabs(
        "CHR POS RSID EFFECT_ALLELE OTHER_ALLELE AF_1000G BETA SE P N",
        "chr1 200 rs1 A G 0.5 0.5 0.01 1e-9 9",
        "chr2 100 rs2 C T 0.5 -0.25 0.01 2e-12 9",
    ),
    "metal": "MarkerName Allele1 Allele2 Effect P-value\nrs1 a g .5 1E-9\nrs2 c t -.25 1e-400\n",
    "regenie": "ID ALLELE0 ALLELE1 BETA LOG10P\nrs1 G A .5 9\nrs2 T C -.25 400\nrs3 T A 1 7\n",
    "plink2": tabs(
        "#CHROM POS ID REF ALT A1 OR P",
        f"1 100 rs1 G A A {np.exp(0.5)} 1e-9",
        f"2 200 rs2 C T C {np.exp(-0.25)} 1e-9",
    ),
    "no IDs": "chr bp ea nea b pval\nchr1 100 A G .5 1e-9\nchr2 200 C T -.25 1e-9\n",
    "other strand": HEADER + "rs1 T C 0.5 1e-9\nrs2 G A -0.25 1e-9\n",
    "incomplete rows": GWAS + "rs3 A T NA NA\n. A G 1 1e-20\n",
    "two decimal marks": tabs(HEADER.strip(), "rs1 A G 0,5 1.0e-9", "rs2 C T -0,25 2.0e-12"),
    "from Excel": "SNP;A1;A2;BETA;P\r\nrs1;A;G;0,5;1,00E-09\r\nrs2;C;T;-0,25;2,00E-12\r\n".encode(
        "utf-16"
    ),
    "a title, and spaces in a name": "BETA and P of each SNP\n"
    + "SNP\tA1\tA2\tBETA\tP\tOur freq\n"
    + tabs("rs1 A G 0.5 1e-9 .5", "rs2 C T -0.25 1e-9 .5"),
    "a line break": 'SNP,A1,A2,BETA,P,gene\nrs1,A,G,.5,1e-9,"a\nb"\nrs2,C,T,-.25,1e-9,c\n',
    "scoring file": PGS
    + tabs(
        "rsID chr_name effect_allele other_allele effect_weight is_dominant",
        "rs1 1 A G 0.5 False",
        "rs2 2 C T -0.25 ",
    ),
    "harmonized scoring file": PGS
    + tabs(
        "chr_name chr_position effect_allele effect_weight hm_rsID hm_chr hm_pos",
        "1 7 A 0.5  1 100",
        "2 8 C -0.25  2 200",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_score(bfile, write, form):
    assert sums(bfile, write("weights.txt", FORMS[form])) == pytest.approx(SUMS)


@pytest.mark.parametrize(("alleles", "flipped"), [("G A", False), ("C T", True)])
def test_a_swap_counts_the_second_allele(bfile, write, alleles, flipped):
    score = polygenic_score(bfile, write("gwas", f"{HEADER}rs1 {alleles} 0.5 1e-9\n"))
    assert score.scores["prs_sum"].tolist() == [1, 0.5, 0, 0.5]
    assert score.scores["prs"].tolist() == pytest.approx(np.array([1, 0, -1, 0]) * 1.5**0.5)
    row = score.variants.iloc[0]
    assert (row["effect_allele"], row["other_allele"], row["flipped"]) == ("G", "A", flipped)


def test_each_step_is_counted(fileset, write):
    names = ["kept", "linked", "weak", "smoking", "twice", "twin", "twin", "third"]
    bfile = fileset(
        *(f"{name} 1 {place} A G 0121" for place, name in enumerate(names, 1)),
        *("palindrome 2 1 C G 0121", "sex X 1 A G 0121", "uncalled 3 1 A G ...."),
    )
    plain = ["linked", "smoking", "twice", "twin", "sex", "uncalled", "absent"]
    gwas = HEADER + "".join(f"{name} A G 1 1e-9\n" for name in plain)
    gwas += "kept A G 2 1e-10\nweak A G 1 2e-8\ntwice G A 1 0.5\nthird A C 1 1e-9\n"
    gwas += "palindrome C G 1 1e-9\nblank A G NA 1e-9\n"
    # By position this would exclude `kept`.
    other = write("other", "CHR POS RSID P\nchr1 1 smoking 5e-8\nchr1 4 kept 6e-8\n")
    score = polygenic_score(bfile, write("gwas", gwas), exclude=[other])
    assert list(score.steps.values()) == [13, 12, 10, 9, 8, 7, 5, 4, 3, 2, 1]
    assert score.scores["prs_sum"].tolist() == [0, 2, 4, 2]
    assert score.warnings == []


def test_a_scoring_file_is_not_clumped(fileset, write):
    bfile = fileset("a 1 1 A G 0121", "b 1 2 A G 0121")
    file = write("pgs", PGS + tabs("rsID effect_allele effect_weight", "a A 1", "b A 2"))
    assert sums(bfile, file) == [0, 3, 6, 3]


def test_a_scoring_file_keeps_ambiguous_variants_unless_strands_differ(bfile, write):
    def pgs(alleles):
        header = "rsID effect_allele other_allele effect_weight"
        return write("pgs", PGS + tabs(header, f"rs1 {alleles} 1", "rs3 T A 10"))

    assert sums(bfile, pgs("A G")) == [10, 11, 22, 1]
    flipped = polygenic_score(bfile, pgs("T C"))
    assert flipped.scores["prs_sum"].tolist() == [0, 1, 2, 1]
    assert "Only 1 of the scoring file's 2" in flipped.warnings[0]
    forced = polygenic_score(bfile, pgs("T C"), keep_ambiguous=True)
    assert forced.scores["prs_sum"].tolist() == [10, 11, 22, 1]
    assert "may count the wrong allele" in forced.warnings[0]


@pytest.mark.parametrize(
    ("column", "value"),
    [("is_dominant", "True"), ("is_recessive", "TRUE"), ("dosage_0_weight", "0")],
)
def test_a_non_additive_score_is_refused_by_name(bfile, write, column, value):
    rows = tabs(f"rsID effect_allele effect_weight {column}", "rs1 A 1 ", f"rs2 C 1 {value}")
    with pytest.raises(InputError, match=f"not an additive score: it uses '{column}'"):
        polygenic_score(bfile, write("pgs", PGS + rows))


def test_an_unclear_encoding_can_be_named(bfile, write):
    weights = write("gwas.txt", ("# Индекс массы тела\n" + GWAS).encode("cp1251"))
    with pytest.raises(InputError, match="encoding"):
        sums(bfile, weights)
    assert sums(bfile, weights, encoding="cp1251") == pytest.approx(SUMS)


def test_named_columns_beat_the_usual_names(bfile, write):
    gwas = write("gwas", "SNP A1 A2 BETA P meta\nrs1 G A 0.5 1 9\nrs2 T C -0.25 1 12\n")
    columns = {"effect_allele": "a2", "other_allele": "A1", "log10_p": "meta"}
    assert sums(bfile, gwas, columns=columns) == SUMS


def test_an_exclusion_file_with_other_ids_warns(bfile, write):
    other = write("other", "SNP P\nAX-100 1e-20\n")
    score = polygenic_score(bfile, write("gwas", GWAS), exclude=other)
    assert "excluded nothing" in score.warnings[0]
    # Its one hit is merely no candidate, so nothing is amiss.
    other = write("other", "SNP P\nrs100 1e-20\n")
    gwas = write("gwas", HEADER + "rs1 A G 1 1e-9\n")
    assert polygenic_score(bfile, gwas, exclude=other).warnings == []


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("SNP REF ALT BETA P\nrs1 G A 1 1e-9\n", {}, "no column for effect_allele"),
        ("SNP A1 A2 Z P\nrs1 G A 1 1e-9\n", {}, "columns={'beta': 'NAME'}"),
        (GWAS + "rs3 A T 1 8.3\n", {}, "'P' .* from 0 to 1, but row 3 has '8.3'"),
        (GWAS + "rs3 A T 1 <0.001\n", {}, "'P' .* from 0 to 1, but row 3 has '<0.001'"),
        (GWAS + "rs3 A T inf 1e-9\n", {}, "'BETA' .* finite"),
        ("SNP A1 OR P\nrs1 A -0.1 1e-9\n", {}, "'OR' .* positive"),
        (HEADER + "AX-1 A G 1 1e-9\n", {}, "IDs like 'AX-1' and the genotypes like 'rs1'"),
        (HEADER + "rs1 A G 0 1e-9\n", {}, "same score"),
        (GWAS, {"p": 1e-20}, "after the step 'P <= 1e-20'"),
        ("", {}, "It is empty"),
        (HEADER, {}, "no rows"),
        (GWAS, {"encoding": "latin-99"}, "Unknown encoding"),
        (GWAS, {"parts": 1}, "from 2 to 22"),
        (GWAS, {"min_info": 80}, "from 0 to 1"),
        (GWAS, {"r2": 0}, "r2 must be above 0"),
        (GWAS, {"match": "position"}, "no column for chromosome"),
        (GWAS, {"columns": {"p": "Q"}}, "Unknown column 'Q'"),
        (GWAS, {"columns": {"betas": "P"}}, "Did you mean 'beta'"),
    ],
)
def test_bad_weights_name_the_cause(bfile, write, text, options, message):
    with pytest.raises(InputError, match=message):
        polygenic_score(bfile, write("gwas", text), **options)
