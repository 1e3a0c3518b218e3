"""The `python -m reproduce` command."""

from collections.abc import Callable

from nbiv.cli.console import application, run
from reproduce.benchmarks.accuracy import accuracy
from reproduce.benchmarks.biobank import biobank
from reproduce.benchmarks.censoring_cost import censoring_cost
from reproduce.benchmarks.curve_peers import curve_peers
from reproduce.benchmarks.genetics_speed import genetics_speed
from reproduce.benchmarks.hearings import hearings
from reproduce.benchmarks.hearings_gap import hearings_gap
from reproduce.benchmarks.learners import learners
from reproduce.benchmarks.peers import peers
from reproduce.benchmarks.shapes import shapes
from reproduce.benchmarks.speed import speed
from reproduce.lung_cancer.commands import lung_cancer, lung_cancer_ancestry, lung_cancer_coverage
from reproduce.paper.misfit import misfit
from reproduce.paper.tables import tables
from reproduce.studies import recordable
from reproduce.trust.coverage import coverage
from reproduce.trust.decomposition import decomposition
from reproduce.trust.field import field
from reproduce.trust.field.ablation import ablation
from reproduce.trust.incomplete import incomplete
from reproduce.trust.inference import inference
from reproduce.trust.two_way import two_way
from reproduce.trust.validity import validity
from reproduce.trust.varying import varying

COMMANDS: list[Callable[..., None]] = [
    tables,
    misfit,
    field,
    ablation,
    decomposition,
    two_way,
    varying,
    inference,
    coverage,
    incomplete,
    censoring_cost,
    validity,
    speed,
    shapes,
    biobank,
    hearings,
    hearings_gap,
    genetics_speed,
    accuracy,
    learners,
    peers,
    curve_peers,
    lung_cancer,
    lung_cancer_coverage,
    lung_cancer_ancestry,
]
app = application(
    "Reproduce the paper's studies and the figures in nbiv's docs.", map(recordable, COMMANDS)
)

if __name__ == "__main__":
    run(app)
