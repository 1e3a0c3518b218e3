"""The `python -m reproduce` command."""

from nbiv.cli.console import application, run
from reproduce.benchmarks.accuracy import accuracy
from reproduce.benchmarks.hearings_gap import hearings_gap
from reproduce.benchmarks.peers import PEERS
from reproduce.benchmarks.speed import biobank, speed
from reproduce.lung_cancer.commands import lung_cancer
from reproduce.paper.misfit import misfit
from reproduce.paper.tables import tables
from reproduce.trust.coverage import COVERAGE
from reproduce.trust.decomposition import DECOMPOSITION
from reproduce.trust.driver import command
from reproduce.trust.field import FIELD
from reproduce.trust.imputed import IMPUTED
from reproduce.trust.incomplete import INCOMPLETE
from reproduce.trust.inference import INFERENCE
from reproduce.trust.scan import SCAN
from reproduce.trust.two_way import TWO_WAY
from reproduce.trust.validity import VALIDITY
from reproduce.trust.varying import VARYING
from reproduce.trust.whose import WHOSE

SUITES = [FIELD, INFERENCE, COVERAGE, INCOMPLETE, VALIDITY, TWO_WAY, DECOMPOSITION, VARYING]
SUITES += [SCAN, IMPUTED, WHOSE, PEERS]
app = application(
    "Reproduce the paper's studies and the figures in nbiv's docs.",
    [tables, misfit, lung_cancer, *map(command, SUITES), accuracy, speed, biobank, hearings_gap],
)

if __name__ == "__main__":
    run(app)
