"""A synthetic genome: genotypes in LD, and GWAS files with the faults that real ones have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from nbiv.arrays import Floats

Calls = NDArray[np.int8]
MISSING = -127  # bed-reader's code for no call
LOCI_PER_CHROMOSOME = 12
LOCI = 22 * LOCI_PER_CHROMOSOME
WIDTH = 6  # variants in a locus
LEAD = 2  # the one among them that acts on BMI
LINKAGE = 0.9  # correlation of neighbours in a locus
GWAS_SIZE = 700_000
SMOKING_TRAITS = ("initiation", "cessation", "cigarettes-per-day", "age-of-initiation")

_PAIRS = np.array([list(pair) for pair in ("AC", "AG", "CA", "CT", "GA", "GT", "TC", "TG")])
_AMBIGUOUS_PAIRS = np.array([list(pair) for pair in ("AT", "TA", "CG", "GC")])
_FLIP = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True)
class Genome:
    variants: pd.DataFrame  # the genotyped ones: id, chromosome, position, allele_1, allele_2
    calls: Calls  # (people, variants) copies of allele_1
    liability: Floats  # the genetic part of BMI, with mean 0 and variance about 1
    bmi_gwas: pd.DataFrame  # headed as GIANT's files are
    smoking_gwas: dict[str, pd.DataFrame]  # headed as GSCAN's are


def draw_genome(people: int, rng: np.random.Generator) -> Genome:
    variants = _variants(rng)
    frequency = rng.uniform(0.1, 0.9, LOCI)
    calls = _haplotypes(people, frequency, rng) + _haplotypes(people, frequency, rng)

    # Effects on the scale of a GWAS z statistic, which is per standard deviation of genotype.
    signal = rng.choice([-1, 1], LOCI) * (4 + rng.exponential(5, LOCI))
    lead = (calls[:, LEAD::WIDTH] - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    liability = lead @ signal / np.linalg.norm(signal)

    calls[rng.random(calls.shape, dtype=np.float32) < 0.01] = MISSING
    genotyped = rng.random(len(variants)) < 0.97
    return Genome(
        variants=variants[genotyped],
        calls=calls[:, genotyped],
        liability=liability,
        bmi_gwas=_as_giant(_gwas(variants, frequency, signal, rng), rng),
        smoking_gwas={
            trait: _as_gscan(_gwas(variants, frequency, _smoking_signal(rng), rng))
            for trait in SMOKING_TRAITS
        },
    )


def _variants(rng: np.random.Generator) -> pd.DataFrame:
    count = LOCI * WIDTH
    locus, offset = np.divmod(np.arange(count), WIDTH)
    chromosome, slot = np.divmod(locus, LOCI_PER_CHROMOSOME)
    ambiguous = rng.random((count, 1)) < 0.08
    alleles = np.where(ambiguous, rng.choice(_AMBIGUOUS_PAIRS, count), rng.choice(_PAIRS, count))
    return pd.DataFrame(
        {
            "id": [f"synthetic{number}" for number in range(1, count + 1)],
            "chromosome": chromosome + 1,
            "position": 1_000_000 + 6_000_000 * slot + 5_000 * offset,
            "allele_1": alleles[:, 0],
            "allele_2": alleles[:, 1],
        }
    )


def _haplotypes(people: int, frequency: Floats, rng: np.random.Generator) -> Calls:
    """Each allele copies its neighbour's with probability LINKAGE, and is otherwise drawn anew."""
    shape = (WIDTH, people, LOCI)
    alleles = rng.random(shape, dtype=np.float32) < frequency
    copies = rng.random(shape, dtype=np.float32) < LINKAGE
    for offset in range(1, WIDTH):
        np.copyto(alleles[offset], alleles[offset - 1], where=copies[offset])
    return alleles.transpose(1, 2, 0).reshape(people, -1).astype(np.int8)


def _smoking_signal(rng: np.random.Generator) -> Floats:
    """A few loci for the filter to remove. In the cohort they have no effect on smoking."""
    return np.where(rng.random(LOCI) < 0.015, 10.0, 0.0)


def _gwas(
    variants: pd.DataFrame, frequency: Floats, signal: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Marginal associations: the lead's signal fades with LD, and the noise is in LD too."""
    correlation = LINKAGE ** np.abs(np.subtract.outer(np.arange(WIDTH), np.arange(WIDTH)))
    noise = rng.standard_normal((LOCI, WIDTH)) @ np.linalg.cholesky(correlation).T
    z = (np.outer(signal, correlation[LEAD]) + noise).ravel()
    frequency = np.repeat(frequency, WIDTH)
    se = 1 / np.sqrt(2 * frequency * (1 - frequency) * GWAS_SIZE)
    return variants.assign(
        frequency=frequency.round(4),
        beta=(z * se).round(4),
        se=se.round(4),
        p=[f"{p:.1e}" for p in 2 * ndtr(-np.abs(z))],
        n=GWAS_SIZE,
    )[["chromosome", "position", "id", "allele_1", "allele_2", "frequency", "beta", "se", "p", "n"]]


def _as_giant(gwas: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Swap half the alleles, flip some strands, spoil some alleles and repeat some rows."""
    alleles = ["allele_1", "allele_2"]
    swap, flip, spoil, repeat = rng.random((4, len(gwas))) < [[0.5], [0.05], [0.01], [0.01]]
    gwas.loc[swap, alleles] = gwas.loc[swap, alleles[::-1]].to_numpy()
    gwas.loc[swap, "beta"] *= -1
    gwas.loc[swap, "frequency"] = (1 - gwas.loc[swap, "frequency"]).round(4)
    gwas.loc[flip, alleles] = gwas.loc[flip, alleles].map(lambda base: base.translate(_FLIP))
    gwas.loc[spoil, "allele_2"] += "TT"
    header = "CHR POS SNP Tested_Allele Other_Allele Freq_Tested_Allele_in_HRS BETA SE P N"
    return pd.concat([gwas, gwas[repeat]]).set_axis(header.split(), axis=1)


def _as_gscan(gwas: pd.DataFrame) -> pd.DataFrame:
    """On another genome build, so that only the IDs agree with the other files."""
    moved = gwas.assign(
        chromosome="chr" + gwas["chromosome"].astype(str), position=gwas["position"] + 65_000
    )
    header = "CHR POS RSID EFFECT_ALLELE OTHER_ALLELE AF_1000G BETA SE P N"
    return moved.set_axis(header.split(), axis=1)
