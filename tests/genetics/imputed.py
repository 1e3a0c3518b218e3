"""A small imputed cohort, and writers of each format. plink/record.sh gives its VCF to PLINK."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from bgen import BgenWriter
from cyvcf2 import VCF, Writer
from pgenlib import PgenWriter

PEOPLE = [f"P{number}" for number in range(1, 81)]
HEADER = (
    "##fileformat=VCFv4.3\n"
    + "".join(f"##contig=<ID={number}>\n" for number in range(1, 23))
    + '##INFO=<ID=R2,Number=A,Type=Float,Description="">\n'
    + '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    + '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n'
    + '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="">\n'
    + '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">\n'
    + "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"
)


def draw():
    """Four variants in LD on each chromosome, and their (variants, people) dosages of ALT."""
    rng = np.random.default_rng(0)
    count, shape = 88, (88, 2, len(PEOPLE))
    frequency = np.repeat(rng.uniform(0.2, 0.8, 22), 4)[:, None, None]
    alleles = rng.random(shape) < frequency
    for i in np.flatnonzero(np.arange(count) % 4):
        alleles[i] = np.where(rng.random(shape[1:]) < 0.7, alleles[i - 1], alleles[i])
    certainty = rng.uniform(0.5, 1, (count, 1, 1)) ** rng.uniform(0, 2, shape)
    dosages = (certainty * alleles + (1 - certainty) * frequency).sum(axis=1).round(2) + 0.001
    dosages = np.where(rng.random(dosages.shape) < 0.02, np.nan, dosages.clip(0, 2))
    swap = rng.random(count) < 0.5
    variants = pd.DataFrame(
        {
            "SNP": [f"rs{number}" for number in range(1, count + 1)],
            "CHR": np.repeat(np.arange(1, 23), 4),
            "POS": np.tile([1_000, 2_000, 40_000, 90_000], 22),
            "EA": np.where(swap, "G", "A"),
            "OA": np.where(swap, "A", "G"),
            "BETA": rng.normal(0, 0.1, count).round(4),
            "P": [f"{p:.2e}" for p in 10 ** -rng.uniform(8, 20, count)],
        }
    )
    return variants, dosages


def write_vcf(prefix, variants, dosages, people=PEOPLE):
    lines = [HEADER + "\t".join(people)]
    for v, row in zip(variants.itertuples(), dosages, strict=True):
        cells = ["." if np.isnan(dosage) else f"{dosage:.3f}" for dosage in row]
        lines.append("\t".join([f"{v.CHR}\t{v.POS}\t{v.SNP}\tG\tA\t.\t.\t.\tDS", *cells]))
    Path(f"{prefix}.vcf").write_text("\n".join(lines) + "\n")


def write_spread_vcf(path):
    """Records over whole chromosomes, some so long that an index has them in its wider bins."""
    rng, lines = np.random.default_rng(0), [HEADER + "a"]
    for contig in (1, 2, 10):
        for position in np.unique((10 ** rng.uniform(0, 8.4, 150)).astype(int)):
            end = position + int(10 ** rng.uniform(0, 8)) * (rng.random() < 0.2)
            lines.append(f"{contig}\t{position}\t.\tG\tA\t.\t.\tEND={end};{'X' * 300}\tGT\t0/1")
    Path(path).write_text("\n".join(lines) + "\n")


def bgzip(data, size):
    """In blocks of this size, and the empty one that closes the file."""

    def block(text):
        packed = zlib.compress(text)[2:-4]
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
        return head + packed + struct.pack("<II", zlib.crc32(text), len(text))

    return b"".join(block(data[at : at + size]) for at in range(0, len(data) + size, size))


def write_bcf(prefix, *cohort):
    write_vcf(prefix, *cohort)
    convert_to_bcf(prefix)


def convert_to_bcf(prefix):
    text = VCF(f"{prefix}.vcf")
    binary = Writer(f"{prefix}.bcf", text, mode="wb")
    for record in text:
        binary.write_record(record)
    binary.close()


def write_bgen(prefix, variants, dosages, people=PEOPLE):
    with BgenWriter(f"{prefix}.bgen", len(people), samples=people) as file:
        for v, row in zip(variants.itertuples(), dosages, strict=True):
            alt = row[:, None] / 2
            genotypes = np.hstack([(1 - alt) ** 2, 2 * alt * (1 - alt), alt**2])
            file.add_variant("", v.SNP, f"{v.CHR:02}", v.POS, ["G", "A"], genotypes, bit_depth=20)


def write_pgen(prefix, variants, dosages, people=PEOPLE):
    with PgenWriter(
        f"{prefix}.pgen".encode(), len(people), len(variants), dosage_present=True
    ) as file:
        file.append_dosages_batch(np.ascontiguousarray(np.nan_to_num(dosages, nan=-9)))
    lines = [f"{v.CHR}\t{v.POS}\t{v.SNP}\tG\tA\n" for v in variants.itertuples()]
    Path(f"{prefix}.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    Path(f"{prefix}.psam").write_text("\n".join(["#IID", *people]) + "\n")


WRITERS = {"pgen": write_pgen, "bgen": write_bgen, "vcf": write_vcf, "bcf": write_bcf}
