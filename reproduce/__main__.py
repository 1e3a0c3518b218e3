"""The `python -m reproduce` command."""

import typer

from nbiv.cli.console import run
from reproduce.accuracy import accuracy
from reproduce.biobank import biobank
from reproduce.coverage import coverage
from reproduce.field import field
from reproduce.genetics_speed import genetics_speed
from reproduce.incomplete import incomplete
from reproduce.inference import inference
from reproduce.learners import learners
from reproduce.lung_cancer.commands import lung_cancer, lung_cancer_coverage
from reproduce.misfit import misfit
from reproduce.peers import peers
from reproduce.speed import speed
from reproduce.tables import tables
from reproduce.validity import validity

app = typer.Typer(
    help="Reproduce the paper's studies and the figures in nbiv's docs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(tables)
app.command()(misfit)
app.command()(field)
app.command()(inference)
app.command()(coverage)
app.command()(incomplete)
app.command()(validity)
app.command()(speed)
app.command()(biobank)
app.command()(genetics_speed)
app.command()(accuracy)
app.command()(learners)
app.command()(peers)
app.command()(lung_cancer)
app.command()(lung_cancer_coverage)

if __name__ == "__main__":
    run(app)
