"""From a weights file and genotypes to a polygenic score."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from nbiv.advice import Option, Words
from nbiv.errors import InputError, unknown
from nbiv.genetics.building import build
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.gwas.reading import Gwas
from nbiv.genetics.gwas.weights import read_weights
from nbiv.genetics.headers import File
from nbiv.genetics.result import PolygenicScore
from nbiv.genetics.sieve import Sieve
from nbiv.progress import Watch


def polygenic_score(
    bfile: File,
    weights: File,
    *,
    p: float = 1e-8,
    r2: float = 0.01,
    kb: float = 10_000,
    exclude: Sequence[File] = (),
    exclude_p: float = 5e-8,
    remove: File | None = None,
    match: str | None = None,
    keep_ambiguous: bool = False,
    columns: Mapping[str, str] | None = None,
    exclude_columns: Mapping[str, str | Mapping[str, str]] | None = None,
    encoding: str | None = None,
    format: str | None = None,
    sample: File | None = None,
    min_info: float | None = None,
    choose: str | None = None,
    parts: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    log: bool = False,
) -> PolygenicScore:
    """Build a polygenic score by thresholding and clumping, or apply a PGS Catalog scoring file.

    Parameters
    ----------
    bfile
        The genotypes: a .bed, .pgen, .bgen, .vcf, .vcf.gz or .bcf file, or the prefix of a .bed.
        A `#` stands for the chromosome, where each has its own file.
    weights
        GWAS summary statistics, or a scoring file (one with `effect_weight`), to which `p`, `r2`
        and `kb` do not apply.
    p
        Keep variants whose P is at most this.
    r2, kb
        Clump variants less than `kb` kilobases apart whose r² is above `r2`.
    exclude
        Summary statistics of other traits. Variants whose P is at most `exclude_p` in any of them
        are dropped before clumping. They are matched by ID, so their genome build does not matter.
    remove
        A list of people to leave out of everything, as for PLINK's `--remove`.
    match
        "id" or "position". By default IDs, and then positions if the genome builds agree.
    keep_ambiguous
        Keep A/T and C/G variants, taking both files to be on one strand, and indels that only
        a position links to the genotypes.
    columns, exclude_columns
        Headers by role, such as `{"p": "P_META"}`, where the usual names do not find them in
        `weights` or in the `exclude` files. Those of one file go under its name, as in
        `exclude_columns={"smoking.txt": {"p": "P_META"}}`.
    encoding
        That of `weights` and the `exclude` files, if not UTF-8. A byte-order mark overrides it.
    format
        "bfile", "pfile", "bgen" or "vcf", where the genotypes' name does not end in it.
    sample
        The .sample file of a BGEN file. By default, the one beside it.
    min_info
        Drop variants whose imputation quality is below this, before clumping.
    choose
        The score or trait to use, where `weights` holds several.
    parts
        Also split the score into this many, from disjoint sets of chromosomes.
    progress
        Called with the name of a step, the work done and its total.
    log
        Also record what became of every row of `weights`, which then has to fit in memory.

    Notes
    -----
    **Positions** come from their columns, or from IDs such as `1:1000:G:A`. They are used if three
    quarters of the variants matched by ID have the same position in both files, or the file has
    only positional IDs, or no ID matches and half of the variants match by position. In an
    `exclude` file, position and alleles stand in for a missing ID unless the other rows show
    another build. A stale `.tbi` or `.csi` index is passed over, and a stale `.bgi` is refused.

    **Indels** such as A→AT and AT→A have the same alleles. Without a shared ID the file must show
    which is REF: by a `REF` column, by its ID, or by giving REF one role in ten or more SNPs, 95%
    of which agree with the genotypes. A lone allele is never flipped.

    **Summary statistics** may be text, plain or compressed, or any file that `nbiv.read` takes.

    - Headers match regardless of case and punctuation. An empty name in `columns` leaves a role
      unfilled. The roles `variant` (CHR:POS:OTHER:EFFECT) and `ratio_weight` must be named.
    - If alleles and effects come twice, as plain and `hm_` columns or as `.exposure` and
      `.outcome`, one set is read whole: the first, or that of a column which you name.
    - Frequencies are those of the other allele if they are so for 80% of the variants. Without
      them, an `A1` that is the reference allele in 95% of 20 or more variants is in doubt, as
      MungeSumstats gives the effect to `A2`.
    - Effects look like ratios if they are positive, not all whole, and have a geometric mean
      above 2/3.
    - The Neale lab's low-confidence variants get a warning.
    - A P below 1e-307 is ordered by −log₁₀ P, else its written exponent, else effect / SE.
    - A row with a missing value is dropped and counted.

    **A scoring file's** A/T and C/G variants are kept if its other variants show that both files
    are on one strand. A warning says when under 75% of its variants were scored.

    **Clumping** takes r² from maximum-likelihood haplotype frequencies, with each dosage as the
    nearest whole call. Ties in P follow the order of the genotypes. Where r² equals the threshold
    exactly, PLINK sometimes clumps the pair and nbiv never does. A variant with neither a stated
    quality nor fractional dosages passes `min_info`, which is refused if all are so.
    """
    for name, value in {"p": p, "r2": r2, "exclude_p": exclude_p}.items():
        if not 0 < value <= 1:
            raise InputError(f"{name} must be above 0 and at most 1, not {value}.")
    if not kb >= 0:
        raise InputError(f"kb must be 0 or more, not {kb}.")
    if match not in (None, "id", "position"):
        raise unknown("way to match", match, ("id", "position"))
    if min_info is not None and not 0 <= min_info <= 1:
        raise InputError(f"min_info must be from 0 to 1, not {min_info}.")
    if parts is not None and parts not in range(2, 23):
        raise InputError(f"parts must be a whole number from 2 to 22, not {parts}.")

    with Watch(None) as watch:
        progress = progress or watch.step
        files = [exclude] if isinstance(exclude, str | PathLike) else list(exclude)
        named = _columns_by_file(files, exclude_columns or {})
        genotypes = Genotypes(bfile, format, sample, remove, progress)
        advance = partial(progress, "Reading the weights")
        gwas = Gwas(weights, columns or {}, encoding, _naming, advance)
        if match == "id":
            gwas.layout.choose("id")
        candidates, passed_over = read_weights(gwas, p, choose, match == "position", log)
        sieve = Sieve(candidates, gwas, genotypes, keep_ambiguous)
        sieve.find(match)
        if files:
            others = (
                Gwas(
                    f, own, encoding, partial(_naming_in, f), partial(progress, f"Reading GWAS {i}")
                )
                for i, (f, own) in enumerate(zip(files, named, strict=True), start=2)
            )
            sieve.drop_significant(others, exclude_p)
        sieve.drop_ambiguous()
        if min_info:
            sieve.drop_poorly_imputed(min_info)
        if not gwas.layout.is_scoring_file:
            sieve.clump(r2, kb, p)
        return build(sieve, parts, passed_over)


def _columns_by_file(
    files: Sequence[File], columns: Mapping[str, str | Mapping[str, str]]
) -> list[dict[str, str]]:
    """Each file's headers by role: those for all files, and those under its path or name."""
    shared = {role: name for role, name in columns.items() if isinstance(name, str)}
    found = [dict(shared) for _ in files]
    for name, own in columns.items():
        if not isinstance(own, str):
            meant = [i for i, f in enumerate(files) if Path(name) in (Path(f), Path(Path(f).name))]
            if not meant:
                raise InputError(f"{name} is not an ", Option("exclude"), " file.")
            for i in meant:
                found[i] |= own
    return found


def _naming(role: str, header: str) -> str:
    return Words(Option("columns", {role: header}, f"nbiv prs --column {role}={header}"))


def _naming_in(file: File, role: str, header: str) -> str:
    flag = f"nbiv prs --exclude-column {file}:{role}={header}"
    return Words(Option("exclude_columns", {str(file): {role: header}}, flag))
