"""`python -m reproduce misfit`: double cross-fitting with the learners that bias `scf-rm`."""

from nbiv.simulation import estimation_cell, run
from reproduce import studies
from reproduce.paper.tables.grid import LEARNERS


def misfit(
    reps: studies.Reps = 200,
    store: studies.Store = studies.STORES / "misfit",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Run `rm` with the learners that bias `scf-rm` in Table S.2's second panel."""
    methods, learners = ["scf-rm", "rm"], LEARNERS["interacted"]
    cell = estimation_cell("interaction", 5000, methods, learners, name="n = 5000", recenter=False)
    results = run(cell, reps, store, n_jobs=n_jobs).values()
    paragraphs = [
        "# The interaction design with one learner changed",
        "From `python -m reproduce misfit`: `glm-interaction` for the propensity, and additive "
        "GAMs for every other nuisance. Monte Carlo standard errors are in parentheses.",
        studies.performance_table(results),
        *studies.warnings(results),
    ]
    studies.write(out, "misfit", paragraphs, {})
