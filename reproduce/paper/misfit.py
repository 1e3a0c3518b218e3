"""`python -m reproduce misfit`: double cross-fitting with the learners that bias `scf-rm`."""

from nbiv.simulation import estimation_cell, run
from reproduce import studies
from reproduce.paper.tables.grid import LEARNERS

HEADINGS = {"method": "Method", "replicates": "Replicates", "bias": "Bias", "rmse": "RMSE"}
HEADINGS |= {"avg_se": "Mean SE", "coverage": "Coverage"}


def misfit(
    reps: studies.Reps = 200,
    store: studies.Store = studies.STORES / "misfit",
    out: studies.Out = None,
    record: studies.Record = False,
    n_jobs: studies.Jobs = None,
) -> None:
    """Run `rm` with the learners that bias `scf-rm` in Table S.2's second panel."""
    folder = studies.destination(out, record)
    methods, learners = ["scf-rm", "rm"], LEARNERS["interacted"]
    cell = estimation_cell("interaction", 5000, methods, learners, name="n = 5000", recenter=False)
    result = run(cell, reps, store, n_jobs=n_jobs)[cell.name]
    paragraphs = [
        "# The interaction design with one learner changed",
        "From `python -m reproduce misfit`: 5,000 rows, `glm-interaction` for the propensity, and "
        "additive GAMs for every other nuisance. Monte Carlo errors are in parentheses.",
        studies.markdown(result.performance().reset_index(), HEADINGS),
        *studies.warnings([result]),
    ]
    studies.write(folder, "misfit", paragraphs)
