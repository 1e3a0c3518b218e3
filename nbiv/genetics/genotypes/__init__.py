"""Genotypes and dosages in PLINK's formats, BGEN and VCF, read only where a score needs them."""
