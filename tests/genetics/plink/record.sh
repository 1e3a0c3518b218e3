#!/bin/sh
# Record what PLINK makes of the synthetic files. awk selects the variants, so that nothing here
# depends on nbiv.genetics. Run from the checkout, with plink1.9 and plink2 installed.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
"${PYTHON:-.venv/bin/python}" -c "
import pathlib, numpy
from reproduce.lung_cancer.synthetic import write_cohort
write_cohort(pathlib.Path('$work'), numpy.random.default_rng(0))"
cd "$work"

awk 'FNR > 1 && $9 <= 5e-8 {print $3}' synthetic-smoking-*.txt > smoking
awk 'BEGIN {flip["A"] = "T"; flip["T"] = "A"; flip["C"] = "G"; flip["G"] = "C"}
     FILENAME == "smoking" {smoking[$1]; next}
     FILENAME ~ /bim$/ {pair[$2, $5, $6]; pair[$2, $6, $5]; next}
     pass == 1 {copies[$3]++; next}
     FNR == 1 || copies[$3] > 1 || ($3 in smoking) || flip[$4] == $5 {next}
     ($3, $4, $5) in pair {print $3, $4, $7, $9}
     ($3, flip[$4], flip[$5]) in pair {print $3, flip[$4], $7, $9}' \
    smoking synthetic-genotypes.bim pass=1 synthetic-bmi-gwas.txt pass=2 synthetic-bmi-gwas.txt \
    | { echo SNP A1 BETA P; cat; } > usable

data="--bfile synthetic-genotypes --remove synthetic-failed-qc.txt --memory 1000 --silent"
clump() {
    plink1.9 $data --clump usable --clump-p1 "$1" --clump-r2 "$2" --clump-kb "$3" --out out 2> log
    awk 'NR > 1 && NF {print $3}' out.clumped > "$here/clumped-$1-$2-$3.txt"
}
clump 1e-8 0.01 10000
clump 0.001 0.65 10
plink2 $data --extract "$here/clumped-1e-8-0.01-10000.txt" --out out \
    --score usable 1 2 3 header cols=scoresums 2> log
cp out.sscore "$here/synthetic.sscore"
