"""`python -m reproduce misfit`: the choices of learner behind two differences from the paper."""

from nbiv.simulation import estimation_cell, run
from reproduce import studies

INTERACTED = {"default": "gam", "propensity": "glm-interaction"}
POSITIVE = {"strength": "forest"}


def misfit(
    reps: studies.Reps = 200,
    store: studies.Store = studies.STORES / "misfit",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Rerun `scf-*` of Table S.2 and `ds` of Table S.4, each with one learner changed."""
    methods = {n: ["scf-rm", "scf-ds"] for n in (500, 1000, 2000, 5000)}
    methods[5000].append("rm")
    cells = [
        estimation_cell("interaction", n, names, INTERACTED, name=f"n = {n}", recenter=False)
        for n, names in methods.items()
    ]
    cells.append(
        estimation_cell(
            "interaction", 2000, "ds", POSITIVE, name="n = 2000, forest", recenter=False
        )
    )
    done = run(cells, reps, store, n_jobs=n_jobs)
    results = [done[cell.name] for cell in cells]
    paragraphs = [
        "# The interaction design with one learner changed",
        "From `python -m reproduce misfit`. Monte Carlo standard errors are in parentheses.",
        "With `glm-interaction` for the propensity, and additive GAMs for every other nuisance:",
        studies.performance_table(results[:-1]),
        "With a forest for the strength, and the default stack for every other nuisance:",
        studies.performance_table(results[-1:]),
        *(f"Warning: {warning}" for result in results for warning in result.warnings),
    ]
    studies.write(out, "misfit", paragraphs, {})
