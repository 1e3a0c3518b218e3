#!/bin/sh
# Record what PLINK makes of the cohort in ../imputed.py, and keep the files that it and bcftools
# write from it. Run from the checkout, with plink1.9, plink2, bcftools and tabix.
set -eu
kept=$(cd "$(dirname "$0")" && pwd)/imputed
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
"${PYTHON:-.venv/bin/python}" -c "
from tests.genetics.imputed import bgzip, draw, write_spread_vcf, write_vcf
variants, dosages = draw()
write_vcf('$work/source', variants, dosages)
write_spread_vcf('$work/spread.vcf')
open('$work/blocks.vcf.gz', 'wb').write(bgzip(open('$work/source.vcf', 'rb').read(), 700))
variants.to_csv('$work/gwas', sep='\t', index=False)"
cd "$work"

quiet="--memory 1000 --silent"
plink2 $quiet --vcf source.vcf dosage=DS --make-pgen vzs --out cohort
data="$quiet --pfile cohort vzs"
plink2 $data --export bgen-1.2 bits=16 --out cohort
plink2 $data --score gwas 1 4 6 header cols=scoresums --freq cols=machr2 --out cohort
plink2 $data --hard-call-threshold 0.4999 --make-pgen --out nearest
plink2 $quiet --pfile nearest --make-bed --out calls
plink1.9 $quiet --bfile calls --clump gwas --clump-p1 1e-8 --clump-r2 0.2 --clump-kb 50 --out calls
awk 'NR > 1 && NF {print $3}' calls.clumped > cohort.clumped
bcftools view --no-version -Oz -o cohort.vcf.gz source.vcf && bcftools index -t cohort.vcf.gz
bcftools view --no-version -Ob -o cohort.bcf source.vcf && bcftools index cohort.bcf
bgzip spread.vcf && tabix spread.vcf.gz && tabix --csi --min-shift 12 spread.vcf.gz
tabix blocks.vcf.gz
rm cohort.log
mkdir -p "$kept" && cp blocks.* cohort.* spread.* "$kept"
