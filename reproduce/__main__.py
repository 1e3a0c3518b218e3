"""The `python -m reproduce` command."""

from collections.abc import Callable

from nbiv.cli.console import application, run
from reproduce.accuracy import accuracy
from reproduce.biobank import biobank
from reproduce.censoring_cost import censoring_cost
from reproduce.coverage import coverage
from reproduce.field import field
from reproduce.field.ablation import ablation
from reproduce.field.audit import audit
from reproduce.genetics_speed import genetics_speed
from reproduce.incomplete import incomplete
from reproduce.inference import inference
from reproduce.learners import learners
from reproduce.lung_cancer.commands import lung_cancer, lung_cancer_coverage
from reproduce.misfit import misfit
from reproduce.peers import peers
from reproduce.shapes import shapes
from reproduce.speed import speed
from reproduce.studies import recordable
from reproduce.tables import tables
from reproduce.validity import validity

COMMANDS: list[Callable[..., None]] = [
    tables,
    misfit,
    field,
    ablation,
    audit,
    inference,
    coverage,
    incomplete,
    censoring_cost,
    validity,
    speed,
    shapes,
    biobank,
    genetics_speed,
    accuracy,
    learners,
    peers,
    lung_cancer,
    lung_cancer_coverage,
]
app = application(
    "Reproduce the paper's studies and the figures in nbiv's docs.", map(recordable, COMMANDS)
)

if __name__ == "__main__":
    run(app)
