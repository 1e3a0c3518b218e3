"""The `python -m reproduce` command."""

import typer

from nbiv.cli.console import run
from reproduce.learners import learners
from reproduce.lung_cancer.commands import lung_cancer, lung_cancer_coverage
from reproduce.peers import peers
from reproduce.tables import tables

app = typer.Typer(
    help="Reproduce the paper's studies and the figures in nbiv's docs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    callback=lambda: None,  # or Typer would run a lone command without its name
)
app.command()(tables)
app.command()(learners)
app.command()(peers)
app.command()(lung_cancer)
app.command()(lung_cancer_coverage)

if __name__ == "__main__":
    run(app)
