"""Agreement with PLINK's recorded results (plink/record.sh), and with its conventions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

from nbiv.genetics import clumping, polygenic_score, read_score
from nbiv.genetics.genotypes import source
from nbiv.genetics.ld import haplotype_r2

RECORDED = Path(__file__).parent / "plink"


def build(files, **options):
    return polygenic_score(
        files.bfile, files.weights, exclude=files.exclude, remove=files.remove, **options
    )


@pytest.fixture(scope="module")
def default(synthetic):
    return build(synthetic)


def recorded_clumps(name):
    return sorted((RECORDED / f"clumped-{name}.txt").read_text().split())


def test_clumps_equal_plinks(default, synthetic):
    assert sorted(default.variants["id"]) == recorded_clumps("1e-8-0.01-10000")
    loose = build(synthetic, p=0.001, r2=0.65, kb=10)
    assert sorted(loose.variants["id"]) == recorded_clumps("0.001-0.65-10")


def test_scores_equal_plinks(default):
    plink = pd.read_csv(RECORDED / "synthetic.sscore", sep="\t")
    assert default.scores["IID"].tolist() == plink["#IID"].tolist()
    np.testing.assert_allclose(default.scores["prs_sum"], plink["SCORE1_SUM"], rtol=0, atol=1e-5)
    standardized = read_score(RECORDED / "synthetic.sscore")["prs"]
    np.testing.assert_allclose(default.scores["prs"], standardized, rtol=0, atol=1e-5)


def test_the_synthetic_files_exercise_every_step(default):
    lost = -pd.Series(default.steps).diff().dropna()
    assert set(lost.index[lost == 0]) == {"Complete", "On an autosome", "Scored"}
    assert default.variants["flipped"].any()


def test_the_size_of_a_block_changes_nothing(default, synthetic, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_CALLS", 10_000)
    monkeypatch.setattr(clumping, "_AT_ONCE", 200)
    pd.testing.assert_frame_equal(build(synthetic).scores, default.scores, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_clumping_equals_its_plain_definition_where_ld_reaches_far(fileset, write, seed):
    rng = np.random.default_rng(seed)
    haplotypes = (rng.random((8, 2, 70)) < 0.4)[rng.integers(8, size=300)]
    calls = (haplotypes ^ (rng.random((300, 2, 70)) < 0.1)).sum(axis=1)
    calls[rng.random(calls.shape) < 0.05] = 9
    places, p = rng.integers(1, 300_000, 300), 10 ** -rng.uniform(8, 20, 300)
    rows = ["".join(map(str, row)).replace("9", ".") for row in calls]
    bfile = fileset(*(f"v{i} 1 {places[i]} A C {row}" for i, row in enumerate(rows)))
    gwas = write("gwas", "SNP EA BETA P\n" + "".join(f"v{i} A 1 {p[i]}\n" for i in range(300)))

    flags, indexes = calls[:, None] == np.arange(3)[:, None], []
    for i in np.argsort(p):
        near = [j for j in indexes if abs(places[i] - places[j]) < 120_000]
        if not (haplotype_r2(1.0 * flags[i] @ flags[near].transpose(0, 2, 1)) > 0.3).any():
            indexes.append(i)
    found = polygenic_score(bfile, gwas, r2=0.3, kb=120).variants["id"]
    assert set(found) == {f"v{i}" for i in indexes}


def test_ties_follow_the_bim_and_the_window_is_open(fileset, write):
    # plink1.9 keeps the same four of seven identical variants.
    places = ["z 1 100", "m 1 200", "a 1 300", "b 2 1000", "c 2 10001000"]
    bfile = fileset(*(f"{p} A C 01210122" for p in [*places, "d 3 1000", "e 3 10000999"]))
    p = {"m": 1e-9, "a": 1e-9, "z": 1e-9, "b": 1e-10, "c": 1e-8, "d": 1e-10, "e": 1e-9}
    gwas = write("gwas", "SNP A1 A2 BETA P\n" + "".join(f"{v} A C 1 {p[v]}\n" for v in p))
    assert polygenic_score(bfile, gwas).variants["id"].tolist() == ["z", "b", "c", "d"]


def test_r2_at_the_threshold_does_not_clump(fileset, write):
    bfile = fileset("a 1 1 A C 00002222", "b 1 2 A C 00020222")  # r = 1/2
    gwas = write("gwas", "SNP A1 A2 BETA P\na A C 1 1e-9\nb A C 1 1e-8\n")
    assert [len(polygenic_score(bfile, gwas, r2=r2).variants) for r2 in (0.25, 0.249)] == [2, 1]


def test_only_founders_give_ld_and_frequencies(fileset, write):
    # The two variants are independent in the four founders and equal in their children.
    father = ["0"] * 4 + ["001"] * 5
    bfile = fileset("a 1 1 A C 00222222.", "b 1 2 A C 020222222", father=father)
    gwas = write("gwas", "SNP A1 A2 BETA P\na A C 1 1e-9\nb A C 10 1e-9\n")
    score = polygenic_score(bfile, gwas)
    assert score.variants["frequency"].tolist() == [0.5, 0.5]
    assert score.scores["prs_sum"].iloc[-1] == 21


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.integers(0, 12), min_size=9, max_size=9))
def test_r2_maximizes_the_genotype_likelihood(cells):
    table = np.reshape(cells, (3, 3)).astype(float)
    found = haplotype_r2(table[None])[0]
    p, q = (table.sum(axis) @ [0, 1, 2] / max(2 * table.sum(), 1) for axis in (1, 0))
    if not (0 < p < 1 and 0 < q < 1):
        assert found == 0
        return
    both = np.linspace(max(0, p + q - 1), min(p, q), 20_001)
    haplotype = np.maximum([[1 - p - q + both, q - both], [p - both, both]], 0)
    genotype = np.zeros((3, 3, len(both)))
    for a, b, c, d in np.ndindex(2, 2, 2, 2):
        genotype[a + c, b + d] += haplotype[a, b] * haplotype[c, d]
    best = both[xlogy(table[..., None], genotype).sum(axis=(0, 1)).argmax()]
    assert found == pytest.approx((best - p * q) ** 2 / (p * (1 - p) * q * (1 - q)), abs=1e-3)
