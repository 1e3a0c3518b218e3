"""From GWAS summary statistics and genotypes to a polygenic score."""

from nbiv.genetics.people import read_score
from nbiv.genetics.scoring import PolygenicScore, polygenic_score

__all__ = ["PolygenicScore", "polygenic_score", "read_score"]
