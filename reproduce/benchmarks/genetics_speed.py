"""`python -m reproduce genetics-speed`: `nbiv prs` beside pandas and PLINK, on one thread."""

import gzip
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr
from typer import Option

from nbiv.errors import InputError
from nbiv.extras import require
from reproduce import studies
from reproduce.benchmarks.speed import COMMAND

PEOPLE, VARIANTS, ROWS = 20_000, 50_000, 5_000_000
DOSED = 10_000  # the variants in the VCF of dosages, whose lines are longer
LOCUS, SPACING = 20, 50_000  # variants in LD, and the base pairs between two
PLINK = "--threads 1 --memory 2000 --silent"
SCORING = "1 2 4 header cols=scoresums"
CLUMPING = "--clump-p1 1e-8 --clump-r2 0.01 --clump-kb 10000"
# Each task's arguments for `nbiv prs`, the command that it is held against, and any ratio aimed at.
TASKS = {
    "Read 5,000,000 gzipped rows": (
        "--bfile cohort --weights giant.txt.gz --out read.csv",
        [sys.executable, "-c", "import pandas; pandas.read_csv('giant.txt.gz', sep='\\t')"],
        1.5,
    ),
    "Score 50,000 variants": (
        "--bfile cohort --weights pgs.txt --out bed.csv",
        f"plink2 {PLINK} --bfile cohort --score pgs.txt {SCORING} --out bed".split(),
        2.0,
    ),
    "Clump 50,000 variants": (
        "--bfile cohort --weights gwas.txt --out clumped.csv --variants indexes.csv",
        f"plink1.9 {PLINK} --bfile cohort --clump gwas.txt {CLUMPING} --out plink".split(),
        3.0,
    ),
    "Score a VCF of 50,000 variants (GT)": (
        "--vcf calls.vcf.gz --weights pgs.txt --out calls.csv",
        f"plink2 {PLINK} --vcf calls.vcf.gz --score pgs.txt {SCORING} --out calls".split(),
        None,
    ),
    "Score a VCF of 10,000 variants (GT:DS)": (
        "--vcf dosages.vcf.gz --weights dosed.txt --out dosages.csv",
        f"plink2 {PLINK} --vcf dosages.vcf.gz dosage=DS --score dosed.txt {SCORING} "
        "--out dosages".split(),
        None,
    ),
}
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); print(use[0] + use[1], use.ru_maxrss)"
)


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def cost(command: list[str], folder: Path) -> Cost:
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _METER, *command],
        cwd=folder,
        env=os.environ | studies.ONE_THREAD,
        check=True,
        capture_output=True,
    )
    cpu, peak = map(float, done.stdout.split())
    return Cost(
        cpu, time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def _map(count: int, spacing: int) -> pd.DataFrame:
    number = np.arange(count)
    chromosome = 1 + number * 22 // count
    position = 1 + spacing * (number - np.searchsorted(chromosome, chromosome))
    return pd.DataFrame({"CHR": chromosome, "POS": position, "SNP": [f"rs{1 + i}" for i in number]})


def write_inputs(folder: Path, rng: np.random.Generator) -> None:
    """A GWAS in GIANT's layout, of which the cohort has every hundredth variant."""
    gwas = _map(ROWS, SPACING * VARIANTS // ROWS).assign(Tested_Allele="A", Other_Allele="G")
    frequency = np.repeat(rng.uniform(0.05, 0.5, VARIANTS // LOCUS), ROWS * LOCUS // VARIANTS)
    z = rng.standard_normal(ROWS) * np.where(rng.random(ROWS) < 0.02, 8, 1)
    gwas = gwas.assign(
        Freq_Tested_Allele_in_HRS=frequency.round(4),
        BETA=(0.002 * z).round(4),
        SE=0.002,
        P=[f"{p:.1e}" for p in 2 * ndtr(-np.abs(z))],
        N=rng.integers(600_000, 700_000, ROWS),
    )
    with gzip.open(folder / "giant.txt.gz", "wt", compresslevel=4) as file:
        gwas.to_csv(file, sep="\t", index=False)

    typed = gwas.iloc[:: ROWS // VARIANTS]
    weights = typed[["SNP", "Tested_Allele", "Other_Allele", "BETA"]]
    everything = weights.assign(P=10 ** -rng.uniform(8, 30, VARIANTS))
    everything.to_csv(folder / "gwas.txt", sep="\t", index=False)
    header = ["rsID", "effect_allele", "other_allele", "effect_weight"]
    weights.to_csv(folder / "pgs.txt", sep="\t", index=False, header=header)

    columns = {"sid": "SNP", "chromosome": "CHR", "bp_position": "POS"}
    columns |= {"allele_1": "Tested_Allele", "allele_2": "Other_Allele"}
    properties = {name: typed[column].tolist() for name, column in columns.items()}
    writer = require("bed_reader", "genetics")
    with writer.create_bed(folder / "cohort.bed", PEOPLE, VARIANTS, properties) as bed:
        haplotypes = np.zeros((2, PEOPLE), dtype=bool)
        for number, share in enumerate(typed["Freq_Tested_Allele_in_HRS"]):
            renewed = 0.1 if number % LOCUS else 1.0
            draw = rng.random((2, PEOPLE), dtype=np.float32)
            haplotypes = np.where(draw < renewed, draw < renewed * share, haplotypes)
            calls = haplotypes.sum(axis=0, dtype=np.int8)
            calls[rng.integers(PEOPLE, size=PEOPLE // 100)] = -127
            bed.write(calls)


def write_vcfs(folder: Path, rng: np.random.Generator) -> None:
    """The cohort's calls, and its first variants with 30% of the dosages off a whole number."""
    for source, target in (("cohort.bim", "dosed.bim"), ("pgs.txt", "dosed.txt")):
        lines = (folder / source).read_text().splitlines(keepends=True)
        (folder / target).write_text("".join(lines[: DOSED + len(lines) - VARIANTS]))
    pgenlib, calls = require("pgenlib", "genetics"), np.empty(PEOPLE, np.int8)
    with (
        pgenlib.PgenReader(bytes(folder / "cohort.bed"), PEOPLE) as bed,
        pgenlib.PgenWriter(
            bytes(folder / "dosed.pgen"), PEOPLE, DOSED, dosage_present=True
        ) as pgen,
    ):
        for number in range(DOSED):
            bed.read(number, calls)
            doubt = rng.uniform(0, 0.09, PEOPLE).round(3) * (rng.random(PEOPLE) < 0.3)
            pgen.append_dosages(np.where(calls < 0, -9.0, np.abs(calls - doubt)))
    export = "--export vcf bgz id-paste=iid"
    for arguments in (
        f"--bfile cohort {export} --out calls",
        f"--pgen dosed.pgen --pvar dosed.bim --psam cohort.fam {export} vcf-dosage=DS-force "
        "--out dosages",
    ):
        subprocess.run(f"plink2 {PLINK} {arguments}".split(), cwd=folder, check=True)


def agreement(folder: Path) -> str:
    def difference(name: str) -> float:
        theirs = pd.read_csv(folder / f"{name}.sscore", sep="\t")["SCORE1_SUM"]
        return (pd.read_csv(folder / f"{name}.csv")["prs_sum"] - theirs).abs().max()

    gap = max(map(difference, ("bed", "calls", "dosages")))
    ours = set(pd.read_csv(folder / "indexes.csv")["id"])
    plinks = set(pd.read_csv(folder / "plink.clumped", sep=r"\s+")["SNP"])
    return (
        f"The scores differ from plink2's by at most {gap:.1e}. nbiv keeps {len(ours):,} index "
        f"variants and plink1.9 {len(plinks):,}, of which {len(ours & plinks):,} are the same."
    )


def genetics_speed(
    runs: Annotated[int, Option(help="Of each command.", min=1)] = 5,
    out: studies.Out = studies.RESULTS,
) -> None:
    """Time `nbiv prs` beside pandas and PLINK. Run it on an idle machine."""
    if absent := [name for name in ("plink1.9", "plink2") if not shutil.which(name)]:
        raise InputError(f"This benchmark needs {' and '.join(absent)} on the PATH.")
    rows, loads = [], []
    with TemporaryDirectory() as name:
        write_inputs(folder := Path(name), rng := np.random.default_rng(0))
        write_vcfs(folder, rng)
        for task, (arguments, other, aim) in TASKS.items():
            commands = [*COMMAND, "prs", *arguments.split()], other
            costs = [[cost(command, folder) for command in commands] for _ in range(runs)]
            loads.append(os.getloadavg()[0])
            ours, theirs = (Cost(*medians) for medians in np.median(costs, axis=0))
            rows.append(
                {
                    "Task": task,
                    "Beside": "pandas.read_csv" if other[0] == sys.executable else other[0],
                    "CPU s": f"{ours.cpu:.2f} / {theirs.cpu:.2f}",
                    "Ratio": f"{ours.cpu / theirs.cpu:.2f}",
                    "Aim": f"{aim:g}" if aim else "",
                    "Wall s": f"{ours.wall:.2f} / {theirs.wall:.2f}",
                    "Peak MB": f"{ours.megabytes:,.0f} / {theirs.megabytes:,.0f}",
                }
            )
        agreed = agreement(folder)
    paragraphs = [
        "# Speed of polygenic scores",
        f"From `python -m reproduce genetics-speed`: medians of {runs} runs on one thread, nbiv's "
        "first in each cell. nbiv's is always the whole `nbiv prs` command, from starting Python "
        f"to writing the scores. The cohort is a .bed of {PEOPLE:,} people by {VARIANTS:,} "
        f"variants, {SPACING // 1000} kb apart in loci of {LOCUS}, with 1% of calls missing. "
        "Clumping is at the defaults, with every variant significant. Of the gzipped rows, about "
        "1% are. The VCFs are plink2's exports of that cohort, bgzipped and with no index; in the "
        "second, 30% of the dosages are fractions.",
        f"The two commands of a row took turns. On {os.cpu_count()} cores, the load average was "
        f"{np.mean(loads):.1f}; what is above 1 is other work, which lengthens wall times most.",
        studies.markdown(pd.DataFrame(rows), {heading: heading for heading in rows[0]}),
        agreed,
    ]
    studies.write(out, "genetics-speed", paragraphs, {})
