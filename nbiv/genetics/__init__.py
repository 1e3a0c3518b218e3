"""From GWAS summary statistics and genotypes to a polygenic score."""

from nbiv.genetics.finished import read_score
from nbiv.genetics.result import PolygenicScore
from nbiv.genetics.scoring import polygenic_score

__all__ = ["PolygenicScore", "polygenic_score", "read_score"]
