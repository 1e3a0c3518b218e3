"""`python -m reproduce misfit`: what makes `scf-rm` lose coverage under interaction."""

from nbiv.simulation import estimation_cell, run
from reproduce import studies

LEARNERS = {"default": "gam", "propensity": "glm-interaction"}


def misfit(
    reps: studies.Reps = 200,
    store: studies.Store = studies.STORES / "misfit",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Rerun Table S.2's `scf-rm` with interactions in the propensity model alone."""
    cells = [
        estimation_cell("interaction", n, methods, LEARNERS, name=f"n = {n}")
        for n, methods in (
            (500, "scf-rm"),
            (1000, "scf-rm"),
            (2000, "scf-rm"),
            (5000, ["scf-rm", "rm"]),
        )
    ]
    results = run(cells, reps, store, n_jobs=n_jobs).values()
    paragraphs = [
        "# Interactions in the propensity model alone",
        "From `python -m reproduce misfit`: the interaction design, with `glm-interaction` for the "
        "propensity and additive GAMs for every other nuisance. Monte Carlo standard errors are in "
        "parentheses.",
        studies.performance_table(results),
        *(f"Warning: {warning}" for result in results for warning in result.warnings),
    ]
    studies.write(out, "misfit", paragraphs, {})
