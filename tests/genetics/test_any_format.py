"""Random cohorts give, in every format, the score of a plain loop over the people's alleles."""

from collections import namedtuple
from itertools import combinations_with_replacement

import numpy as np
import pytest
from bed_reader import to_bed
from bgen import BgenWriter
from pgenlib import PgenWriter

from nbiv.genetics import polygenic_score
from tests.genetics.imputed import HEADER, bgzip, convert_to_bcf

PEOPLE = 12
FLIP = str.maketrans("ACGT", "TGCA")
# `carried` is (people, 2) places in `alleles`, of which the first is REF; -1 where not called.
Site = namedtuple("Site", "id position alleles carried")
KINDS = ["G A", "T G", "C CA", "CTT C", "G A T", "A C G", "C CA CAA", "A T", "G C"]


def draw_sites(rng, first):
    sites = []
    for number, kind in enumerate([*KINDS, *rng.choice(KINDS, 3)], start=first):
        alleles = kind.split()
        carried = rng.integers(len(alleles), size=(PEOPLE, 2))
        carried[rng.choice(PEOPLE, rng.integers(3), replace=False)] = -1
        sites.append(Site(f"rs{number}", 100 * number, alleles, carried))
    # An insertion at a SNP's position is another variant, and takes none of the SNP's REF.
    beside = Site(
        f"rs{first}000", sites[0].position, ["G", "GT"], rng.integers(2, size=(PEOPLE, 2))
    )
    # Two deletions, of which a chromosome has at most one, share their ALT and not their REF.
    carried = rng.permutation(np.resize([0, 0, 1, 2], 2 * PEOPLE)).reshape(PEOPLE, 2)
    deletions = [
        Site(f"rs{first}00{k}", 9000, ["A" + "T" * k, "A"], 1 * (carried == k)) for k in (1, 2)
    ]
    return [sites[0], beside, *sites[1:], *deletions]


def draw_weights(rng, genome):
    """The lines of a scoring file, and each person's true score."""
    lines, truth = [], np.zeros(PEOPLE)
    for chromosome, sites in genome.items():
        for site in sites:
            pair = rng.permutation([0, rng.integers(1, len(site.alleles))])
            effect, other = (site.alleles[k] for k in pair)
            is_snp, weight = len(effect) == len(other), round(rng.normal(), 3)
            copies = [None if a < 0 else [a, b].count(pair[0]) for a, b in site.carried]
            mean = np.mean([count for count in copies if count is not None])
            if effect.translate(FLIP) != other:  # else unclear, since the file has both strands
                truth += weight * np.array([mean if count is None else count for count in copies])
            if is_snp and (site is sites[0] or rng.random() < 0.3):
                effect, other = effect.translate(FLIP), other.translate(FLIP)
            name = "NA" if is_snp and rng.random() < 0.3 else site.id
            lines.append(f"{name} {chromosome} {site.position} {effect} {other} {weight}")
    return ["rsID CHR POS EA OA effect_weight", *rng.permutation(lines)], truth


def split(sites):
    """As `bcftools norm -m-` does."""
    return [
        Site(
            site.id,
            site.position,
            [site.alleles[0], alt],
            np.where(site.carried < 0, -1, site.carried == k),
        )
        for site in sites
        for k, alt in enumerate(site.alleles[1:], start=1)
    ]


def probabilities(site):
    """All 0 where there is no call."""
    order = sorted(
        combinations_with_replacement(range(len(site.alleles)), 2), key=lambda g: g[::-1]
    )
    return np.array(
        [[tuple(sorted(pair)) == each for each in order] for pair in site.carried], float
    )


def write_bed(prefix, chromosome, sites, people, rng):
    """PLINK 1.9 puts either allele of a SNP first."""
    copies = np.array([np.where(s.carried[:, 0] < 0, np.nan, s.carried.sum(1)) for s in sites])
    turned = np.array([len("".join(s.alleles)) == 2 and rng.random() < 0.5 for s in sites])
    copies[turned] = 2 - copies[turned]
    alleles = np.array(
        [s.alleles if t else s.alleles[::-1] for s, t in zip(sites, turned, strict=True)]
    )
    properties = {"sid": [s.id for s in sites], "bp_position": [s.position for s in sites]}
    properties |= {"allele_1": alleles[:, 0], "allele_2": alleles[:, 1]}
    properties |= {"fid": [f"F{i}" for i in people], "iid": [f"P{i}" for i in people]}
    to_bed(f"{prefix}.bed", copies.T, properties | {"chromosome": [chromosome] * len(sites)})


def fixed(chromosome, site):
    return [chromosome, str(site.position), site.id, site.alleles[0], ",".join(site.alleles[1:])]


def write_pgen(prefix, chromosome, sites, people, rng):
    with PgenWriter(f"{prefix}.pgen".encode(), PEOPLE, len(sites), allele_ct_limit=3) as file:
        for site in sites:
            codes = np.where(site.carried < 0, -9, np.sort(site.carried)).astype(np.int32)
            file.append_alleles(codes.ravel(), allele_ct=len(site.alleles))
    lines = ["#CHROM POS ID REF ALT", *(" ".join(fixed(chromosome, site)) for site in sites)]
    prefix.with_suffix(".pvar").write_text("\n".join(lines))
    prefix.with_suffix(".psam").write_text("\n".join(["#FID IID", *(f"F{i} P{i}" for i in people)]))


def write_bgen(prefix, chromosome, sites, people, rng):
    if all(len(site.alleles) == 2 for site in sites) and rng.random() < 0.75:
        # plink2 puts REF last, unless it is told otherwise.
        sites = [
            s._replace(alleles=s.alleles[::-1], carried=np.where(s.carried < 0, -1, 1 - s.carried))
            for s in sites
        ]
    with BgenWriter(f"{prefix}.bgen", PEOPLE, samples=[f"F{i}_P{i}" for i in people]) as file:
        for site in sites:
            stored = np.where(site.carried[:, :1] < 0, np.nan, probabilities(site))
            file.add_variant("", site.id, chromosome, site.position, site.alleles, stored)
    lines = ["ID_1 ID_2", "0 0", *(f"F{i} P{i}" for i in people)]
    prefix.with_suffix(".sample").write_text("\n".join(lines))


def vcf_text(chromosome, sites, people, rng):
    def cells(site, field):
        alts = np.arange(1, len(site.alleles))
        for pair, chances in zip(site.carried, probabilities(site), strict=True):
            if field == "GT":
                yield rng.choice(["/", "|"]).join(map(str, pair)).replace("-1", ".")
            elif pair[0] < 0:
                yield rng.choice([".", "-1" if field == "DS" else ",".join("0" * len(chances))])
            else:
                values = (pair[:, None] == alts).sum(axis=0) if field == "DS" else chances
                yield ",".join(map(rng.choice(["{:g}", "{:.3f}", "{:.1e}"]).format, values))

    lines = [HEADER + "\t".join(f"F{i}_P{i}" for i in people)]
    for site, field in zip(sites, rng.choice(["GT", "GT", "DS", "GP"], len(sites)), strict=True):
        lines.append("\t".join([*fixed(chromosome, site), ".\t.\t.", field, *cells(site, field)]))
    return "\n".join(lines) + "\n"


def write_vcf(prefix, *cohort):
    text = vcf_text(*cohort).encode()
    prefix.with_suffix(".vcf.gz").write_bytes(bgzip(text, cohort[-1].integers(20, 200)))


def write_bcf(prefix, *cohort):
    prefix.with_suffix(".vcf").write_text(vcf_text(*cohort))
    convert_to_bcf(prefix)


WRITERS = {"bed": write_bed, "pgen": write_pgen, "bgen": write_bgen}
WRITERS |= {"vcf.gz": write_vcf, "bcf": write_bcf}


def check(seed, folder):
    rng = np.random.default_rng(seed)
    genome = {"1": draw_sites(rng, 1), "2": draw_sites(rng, 21)}
    lines, truth = draw_weights(rng, genome)
    (folder / "weights").write_text("\n".join(lines))
    for ending, write in WRITERS.items():
        whole = rng.choice(list(genome))  # the other chromosome's sites are split
        for chromosome, sites in genome.items():
            people = rng.permutation(PEOPLE)
            sites = [site._replace(carried=site.carried[people]) for site in sites]
            sites = sites if chromosome == whole and ending != "bed" else split(sites)
            write(folder / f"chr{chromosome}", chromosome, sites, people, rng)
        scores = polygenic_score(folder / f"chr#.{ending}", folder / "weights").scores
        people = scores["IID"].str.extract(r"(\d+)$")[0].astype(int)
        assert sorted(people) == list(range(PEOPLE))
        np.testing.assert_allclose(scores["prs_sum"], truth[people], atol=1e-5, err_msg=ending)


@pytest.mark.parametrize("seed", range(2))
def test_every_format_gives_the_true_score(seed, tmp_path):
    check(seed, tmp_path)
