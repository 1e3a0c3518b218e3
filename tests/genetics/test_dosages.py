"""Imputed genotypes in each format, against PLINK's recorded results and sums worked by hand."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bgen import BgenWriter
from pgenlib import PgenWriter
from typer.testing import CliRunner

import nbiv
from nbiv import InputError
from nbiv.cli import app
from nbiv.genetics import polygenic_score, read_score
from nbiv.genetics.genotypes import vcf
from nbiv.genetics.genotypes.source import MISSING
from nbiv.genetics.genotypes.vcf import Vcf
from tests.genetics.imputed import HEADER, PEOPLE, WRITERS, bgzip, draw

RECORDED = Path(__file__).parent / "plink" / "imputed"
VARIANTS, DOSAGES = draw()
PLINK = pd.read_csv(RECORDED / "cohort.sscore", sep="\t")["SCORE1_SUM"]
FILES = ["cohort.pgen", "cohort.bgen", "cohort.vcf.gz", "cohort.bcf"]
UNCLUMPED = {"columns": {"weight": "BETA"}}


@pytest.fixture
def gwas(write):
    return write("gwas.tsv", VARIANTS.to_csv(sep="\t", index=False))


@pytest.fixture
def folder(tmp_path):
    """The files that plink2 and bcftools wrote, with their indexes."""
    for path in sorted(RECORDED.iterdir()):
        shutil.copy(path, tmp_path)
    return tmp_path


def assert_plinks(score):
    assert score.scores["IID"].tolist() == PEOPLE
    np.testing.assert_allclose(score.scores["prs_sum"], PLINK, rtol=0, atol=1e-4)


def by_chromosome(folder, kind, numbers=range(1, 23)):
    for number in numbers:
        rows = (VARIANTS["CHR"] == number).to_numpy()
        order = np.roll(np.arange(len(PEOPLE)), number - 1)  # each file has its own
        people = [PEOPLE[i] for i in order]
        WRITERS[kind](folder / f"chr{number}", VARIANTS[rows], DOSAGES[rows][:, order], people)
    return folder / f"chr#.{kind}"


@pytest.mark.parametrize("match", [None, "position"])
@pytest.mark.parametrize("name", FILES)
def test_scores_equal_plinks(folder, gwas, name, match):
    assert_plinks(polygenic_score(folder / name, gwas, match=match, **UNCLUMPED))


def test_scores_equal_plinks_from_a_file_a_chromosome(tmp_path, gwas):
    score = polygenic_score(by_chromosome(tmp_path, "vcf"), gwas, **UNCLUMPED)
    assert_plinks(score)
    assert score.warnings == []


@pytest.mark.parametrize("name", FILES)
def test_clumps_and_imputation_quality_equal_plinks(folder, gwas, name):
    clumped = polygenic_score(folder / name, gwas, r2=0.2, kb=50).variants
    assert set(clumped["id"]) == set((RECORDED / "cohort.clumped").read_text().split())
    quality = pd.read_csv(RECORDED / "cohort.afreq", sep="\t", index_col="#ID")["MACH_R2"]
    good = polygenic_score(folder / name, gwas, min_info=0.6, **UNCLUMPED).variants
    assert 10 < len(good) < 78
    assert good["id"].tolist() == quality.index[quality >= 0.6].tolist()
    np.testing.assert_allclose(good["info"], quality[good["id"]], atol=1e-4)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_few_variants_and_people_are_picked_out(tmp_path, write, kind):
    WRITERS[kind](tmp_path / "all", VARIANTS, DOSAGES)
    weights = write("pgs", "rsID effect_allele effect_weight\nrs70 A 1\nrs3 G 10\n")
    scores = polygenic_score(
        tmp_path / f"all.{kind}", weights, remove=write("out", "P1 P1\n")
    ).scores
    filled = pd.DataFrame(DOSAGES[:, 1:].T).apply(lambda column: column.fillna(column.mean()))
    np.testing.assert_allclose(scores["prs_sum"], filled[69] + 10 * (2 - filled[2]), atol=1e-3)


@pytest.mark.parametrize("index", ["cohort.bcf.csi", "spread.vcf.gz.tbi", "spread.vcf.gz.csi"])
def test_an_index_spares_other_records_and_changes_no_dosage(tmp_path, monkeypatch, index):
    file = Vcf(Path(shutil.copy(RECORDED / index[:-4], tmp_path)))
    (listed,) = file.listing(lambda *_: None)
    variants = listed.to_pandas().reset_index(names="column").assign(allele=1)[5::37]
    met, identity = [], vcf._identity
    monkeypatch.setattr(vcf, "_identity", lambda record: met.append(1) or identity(record))
    in_one_pass, passed = np.vstack([*file.read(variants)]), len(met)
    shutil.copy(RECORDED / index, tmp_path)
    np.testing.assert_array_equal(np.vstack([*file.read(variants)]), in_one_pass)
    assert len(met) - passed < passed / 2


def small_vcf(write, *records):
    lines = [HEADER + "a\tb\tc", *("\t".join(record.split()) for record in records)]
    return write("small.vcf", "\n".join(lines) + "\n")


def test_each_vcf_field_gives_the_dosage(write):
    cases = {
        "GT 0/0 1|1 ./.": [0, 2, MISSING],
        "GT 0/1 1/1 0/.": [1, 2, MISSING],
        "GT 0 1 0/1": [0, 2, 1],
        "GT:DS 0/0:0.25 1/1:1.75 1/1:.": [0.25, 1.75, 2],
        "GT:DS 0/0:0 1/1:2 ./.": [0, 2, MISSING],
        "GT:HDS 0|0:0.25,0 0|1:0.25,1 .:.": [0.25, 1.25, MISSING],
        "DS 0 2e0 -1": [0, 2, MISSING],
        "DS -0.001 2 nan": [0, 2, MISSING],
        "GP 1,0,0 0,0,0.5 0,0,0": [0, 2, MISSING],
        "GP 0,990,990 990,990,0 0,0,0": [0, 2, MISSING],  # phred-scaled
        "GT:GP 0/0:0.75,0.25,0 1/1:0,0.25,0.75 ./.:.": [0.25, 1.75, MISSING],
        "GT:DS:GP 0/0:0:1,0,0 1/1:2:0,0,1 ./.:0:0,0,0": [0, 2, MISSING],
    }
    file = Vcf(small_vcf(write, *(f"1 5 . G A . . . {cells}" for cells in cases)))
    (records,) = file.listing(lambda *_: None)
    (copies,) = file.read(records.to_pandas().reset_index(names="column").assign(allele=1))
    assert dict(zip(cases, copies.tolist(), strict=True)) == cases


def test_each_allele_of_a_multiallelic_site_has_its_own_dosage(tmp_path, write):
    calls = np.array([[0, 1], [1, 2], [2, 2]], np.int32)
    paths = [small_vcf(write, f"1 5 rs1;x G A,T . . . GT {' '.join(f'{a}/{b}' for a, b in calls)}")]
    with PgenWriter(bytes(tmp_path / "m.pgen"), 3, 1, allele_ct_limit=3) as file:
        file.append_alleles(calls.ravel(), allele_ct=3)
    write("m.pvar", "#CHROM POS ID REF ALT\n1 5 rs1 G A,T\n")
    write("m.psam", "#IID\na\nb\nc\n")
    for phased, probabilities in enumerate([np.eye(6)[[1, 4, 5]], np.eye(3)[calls].reshape(3, 6)]):
        paths.append(tmp_path / f"m{phased}.bgen")
        with BgenWriter(paths[-1], 3, samples=list("abc")) as file:
            file.add_variant("", "rs1", "1", 5, list("GAT"), probabilities, phased=bool(phased))
    weights = write("pgs", "rsID EA OA effect_weight\nrs1 A G 1\nrs1 T G 10\n")
    for path in [*paths, tmp_path / "m.pgen"]:
        assert polygenic_score(path, weights).scores["prs_sum"].tolist() == [1, 11, 20], path
    for cells in (
        "DS 1,0 1,1 0,2",
        "HDS 0,0,1,0 1,0,0,1 0,1,0,1",
        "GP 0,1,0,0,0,0 0,0,0,0,1,0 0,0,0,0,0,1",
    ):
        path = small_vcf(write, f"1 5 rs1 G A,T . . R2=0.2,0.9 {cells}")
        assert polygenic_score(path, weights).scores["prs_sum"].tolist() == [1, 11, 20]
    assert polygenic_score(path, weights, min_info=0.5).scores["prs_sum"].tolist() == [0, 10, 20]


def test_the_files_own_imputation_quality_comes_first(tmp_path, gwas, bfile, write):
    WRITERS["pgen"](tmp_path / "c", VARIANTS[:3], DOSAGES[:3])
    fields = ["INFO", "ER2=1;R2=0.29", "AF=0.1;DR2=0.3", "."]
    lines = (tmp_path / "c.pvar").read_text().splitlines()
    write(
        "c.pvar",
        "##source=x\n" + "".join(f"{a}\t{b}\n" for a, b in zip(lines, fields, strict=True)),
    )
    variants = polygenic_score(tmp_path / "c.pgen", gwas, min_info=0.3, **UNCLUMPED).variants
    assert variants["id"].tolist() == ["rs2", "rs3"]
    assert variants["info"][0] == 0.3
    with pytest.raises(InputError, match="whole calls only"):
        polygenic_score(bfile, gwas, min_info=0.3)


def test_a_missing_chromosome_and_other_people_are_noticed(tmp_path, gwas):
    pattern = by_chromosome(tmp_path, "pgen", [1, 2])
    assert "for chromosomes 3, 4," in polygenic_score(pattern, gwas).warnings[0]
    WRITERS["pgen"](tmp_path / "chr21", VARIANTS[80:84], DOSAGES[80:84], ["new", *PEOPLE[1:]])
    with pytest.raises(InputError, match="do not hold the same people"):
        polygenic_score(pattern, gwas)
    with pytest.raises(InputError, match="with any of 1 to 22"):
        polygenic_score(tmp_path / "other#.bgen", gwas)


def test_one_list_of_new_ids_cannot_serve_bgens_in_different_orders(tmp_path, gwas, write):
    for chromosome, step in ((1, 1), (2, -1)):
        own = (VARIANTS["CHR"] == chromosome).to_numpy()
        WRITERS["bgen"](tmp_path / f"c{chromosome}", VARIANTS[own], DOSAGES[own], PEOPLE[::step])
    sample = write("new.sample", "\n".join(["ID", "0", *(f"new{p}" for p in PEOPLE)]))
    with pytest.raises(InputError, match="in different orders"):
        polygenic_score(tmp_path / "c#.bgen", gwas, sample=sample)


def test_a_sample_file_must_fit_its_bgen(tmp_path, gwas, write):
    def scores(people):
        sample = write(
            "people", "ID_1 ID_2 missing\n0 0 0\n" + "".join(f"F {p} 0\n" for p in people)
        )
        return polygenic_score(tmp_path / "c.bgen", gwas, sample=sample).scores

    WRITERS["bgen"](tmp_path / "c", VARIANTS, DOSAGES)
    assert scores([f"new{p}" for p in PEOPLE]).iloc[0, :2].tolist() == ["F", "newP1"]
    assert scores(["-1", *PEOPLE[1:]])["IID"].tolist() == PEOPLE[1:]
    for people, message in [
        (PEOPLE[1:], "lists 79 people"),
        (PEOPLE[::-1], "in another order"),
        (["new", *PEOPLE[:0:-1]], "in another order"),
    ]:
        with pytest.raises(InputError, match=message):
            scores(people)
    BgenWriter(tmp_path / "nameless.bgen", 3).close()
    with pytest.raises(InputError, match="it with sample="):
        polygenic_score(tmp_path / "nameless.bgen", gwas)


def test_the_index_of_another_bgen_is_refused(tmp_path, gwas):
    WRITERS["bgen"](tmp_path / "a", VARIANTS, DOSAGES)
    WRITERS["bgen"](tmp_path / "b", VARIANTS.assign(POS=VARIANTS["POS"] + 1), DOSAGES)
    shutil.copy(tmp_path / "b.bgen.bgi", tmp_path / "a.bgen.bgi")
    with pytest.raises(InputError, match="is not the index of"):
        polygenic_score(tmp_path / "a.bgen", gwas)


@pytest.mark.parametrize("name", [*FILES, "cohort.pvar.zst"])
def test_a_file_cut_short_is_refused(folder, gwas, name):
    data = (folder / name).read_bytes()
    (folder / name).write_bytes(data[:-28])  # in bgzip, exactly the closing block
    with pytest.raises(InputError, match="cut short"):
        polygenic_score(folder / name, gwas, **UNCLUMPED)


def test_a_record_with_impossible_values_is_named_only_if_it_is_used(write):
    faults = {
        "6 a G A . . . DS 0 1 7": "at 1:6 has a dosage outside 0 to 2",
        "7 b G A . . . GT:DS 0:0 1:1.8 0/1:1": "haploid one outside 0 to 1",
        "8 c G A . . . GT:DS 0/0:0 0/1:0,9 0/1:1": "decimal comma",
        "9 d G A . . . GT 0/0 0/1/1 0/1": "more than two alleles",
        "10 e G A . . . GT 0/0 0/1 0/2": "allele 2, which its ALT lacks",
        "11 f G A . . . GP 100,0,0 0,100,0 0,0,100": "neither probabilities nor",
        "12 g G A . . . DP 9 9 9": "none of the fields",
    }
    path = small_vcf(write, *(f"1 {rest}" for rest in faults), "1 99 rs1 G A . . . GT 0/0 0/1 1/1")
    weights = "rsID effect_allele effect_weight\nrs1 A 1\n"
    assert polygenic_score(path, write("pgs", weights)).scores["prs_sum"].tolist() == [0, 1, 2]
    for rest, message in faults.items():
        with pytest.raises(InputError, match=message):
            polygenic_score(path, write("pgs", f"{weights}{rest.split()[1]} A 1\n"))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_vcf_may_have_windows_line_ends_but_may_not_stop_in_a_line(write, gwas, pack):
    records = "1 1000 rs1 G A . . . GT 0/0 0/1 1/1", "2 1000 rs5 G A . . . DS 0.5 1 2"
    path = small_vcf(write, *records)
    expected, text = polygenic_score(path, gwas).scores, path.read_bytes().replace(b"\n", b"\r\n")
    found = polygenic_score(write("other.vcf", pack(text[:-2])), gwas).scores
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(InputError, match="cut short"):
        polygenic_score(write("other.vcf", pack(text[:-4])), gwas)


@pytest.mark.parametrize("index", [None, b"not an index"])
def test_a_stale_index_loses_no_variant(folder, write, index):
    path = folder / "cohort.vcf.gz"
    added = "22\t99000\tnew\tG\tA\t.\t.\t.\tGT" + "\t0/0\t1/1" * 40 + "\n"
    path.write_bytes(path.read_bytes()[:-28] + bgzip(added.encode(), 999))
    if index is not None:
        write("cohort.vcf.gz.tbi", index)
    weights = write("pgs", "CHR POS EA OA effect_weight\n22 -1 A G 9\n22 99000 A G 1\n")
    score = polygenic_score(path, weights)
    assert score.scores["prs_sum"].tolist() == [0, 2] * 40


def test_a_position_below_1_does_not_upset_an_index(folder, write):
    weights = write("pgs", "CHR POS EA OA effect_weight\n1 -1 A G 9\n1 0 A G 9\n1 1000 A G 1\n")
    for name in ("cohort.vcf.gz", "cohort.bcf"):
        score = polygenic_score(folder / name, weights)
        assert score.variants["id"].tolist() == ["rs1"]
        assert "no usable position: 2." in score.summary()


def test_a_bgen_dosage_rounded_below_0_is_not_missing(tmp_path, write):
    share = np.arange(60)[:, None] / 255  # the last probability is what the others leave of 1
    stored = np.hstack([1 - share, share, np.zeros((60, 4))])
    stored[0] = np.eye(6)[5]
    with BgenWriter(tmp_path / "m.bgen", 60, samples=PEOPLE[:60]) as file:
        file.add_variant("", "rs1", "1", 5, list("GAT"), stored, bit_depth=8)
    weights = write("pgs", "rsID EA OA effect_weight\nrs1 T G 1\n")
    scores = polygenic_score(tmp_path / "m.bgen", weights).scores
    np.testing.assert_allclose(scores["prs_sum"], [2] + [0] * 59, atol=1e-5)
    assert scores["prs_call_rate"].min() == 1


def test_parts_split_the_score_by_chromosome(folder, gwas):
    score = polygenic_score(folder / "cohort.pgen", gwas, parts=3, **UNCLUMPED)
    assert_plinks(score)
    assert score.variants.groupby("chromosome")["part"].nunique().eq(1).all()
    filled = np.where(np.isnan(DOSAGES), np.nanmean(DOSAGES, axis=1, keepdims=True), DOSAGES)
    slopes = VARIANTS["BETA"] * np.where(VARIANTS["EA"] == "A", 1, -1)
    parts = {
        name: slopes[rows] @ filled[rows]
        for name, rows in score.variants.groupby("part").groups.items()
    }
    assert list(parts) == ["prs_1", "prs_2", "prs_3"]
    for name, part in parts.items():
        expected = (part - part.mean()) / part.std(ddof=1)
        np.testing.assert_allclose(score.scores[name], expected, atol=1e-3)
    few = folder / "few.tsv"
    VARIANTS[:8].to_csv(few, index=False)
    with pytest.raises(InputError, match="the score varies on 2"):
        polygenic_score(folder / "cohort.pgen", few, parts=3)


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize(
    "genotypes", ["--pfile cohort", "--bgen cohort.bgen --sample cohort.sample", "--vcf cohort.bcf"]
)
def test_the_command_takes_each_format(folder, gwas, monkeypatch, genotypes):
    monkeypatch.chdir(folder)
    command("prs", *genotypes.split(), "--weights", gwas, "--column=weight=BETA", "--out=prs.csv")
    np.testing.assert_allclose(pd.read_csv("prs.csv")["prs_sum"], PLINK, rtol=0, atol=1e-4)


def test_the_command_needs_the_genotypes_once(gwas, tmp_path):
    for flags, message in [([], "Give the genotypes with"), (["--bfile=a", "--vcf=b"], "once")]:
        with pytest.raises(InputError, match=message):
            command("prs", *flags, "--weights", gwas, "--out", tmp_path / "prs.csv")


def test_parts_serve_as_instruments(folder, gwas, monkeypatch):
    monkeypatch.chdir(folder)
    command("prs", "--pfile=cohort", "--weights", gwas, "--parts=2", "--out=prs.csv")
    rng, scores = np.random.default_rng(0), read_score("prs.csv")
    table = scores.assign(d=1 * (scores["prs"] > rng.normal(size=80)), y=rng.normal(size=80))
    table[["IID", "d", "y"]].to_csv("table.csv", index=False)
    flags = "--outcome y --treatment d --instrument prs_1,prs_2 --method 2sls --json"
    printed = json.loads(command("estimate", "table.csv", "--score=prs.csv", *flags.split()))
    study = nbiv.Study(table, outcome="y", treatment="d", instrument=["prs_1", "prs_2"])
    assert printed["estimate"] == pytest.approx(nbiv.estimate(study, "2sls").estimate)


def test_each_long_step_reports_its_progress(folder, gwas):
    last = {}

    def progress(step, done, total):
        last[step] = done / total

    polygenic_score(
        folder / "cohort.pgen", gwas, exclude=gwas, exclude_p=1e-19, min_info=0.1, progress=progress
    )
    assert len(last) == 7
    assert set(last.values()) == {1}
