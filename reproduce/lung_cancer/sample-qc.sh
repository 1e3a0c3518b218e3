#!/usr/bin/env bash
# Usage: sample-qc.sh PREFIX, for PREFIX.bed. Writes failed-qc.txt, for --remove.
# It lists people with discordant sex, over 5% of calls missing, outlying heterozygosity, or a
# relative of the second degree or closer. The cutoff for heterozygosity, an inbreeding coefficient
# beyond ±0.05, is a choice to check against your data.
set -euo pipefail

plink1.9 --bfile "$1" --maf 0.01 --geno 0.05 --indep-pairwise 200 50 0.2 --out qc
plink1.9 --bfile "$1" --missing --out qc
plink1.9 --bfile "$1" --extract qc.prune.in --het --out qc
plink1.9 --bfile "$1" --extract qc.prune.in --check-sex --out qc
plink2 --bfile "$1" --maf 0.01 --king-cutoff 0.0884 --out qc
{
    awk '$5 == "PROBLEM" {print $1, $2}' qc.sexcheck
    awk 'NR > 1 && $6 > 0.05 {print $1, $2}' qc.imiss
    awk 'NR > 1 && ($6 > 0.05 || $6 < -0.05) {print $1, $2}' qc.het
    grep -v '^#' qc.king.cutoff.out.id
} > failed-qc.txt
