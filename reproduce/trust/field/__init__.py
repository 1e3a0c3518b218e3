"""`python -m reproduce field`: nbiv beside the linear estimators, outside the paper's designs."""

from dataclasses import dataclass

from numpy.random import Generator

import nbiv
from reproduce.trust.driver import Case, Suite, Values, estimates, one_repeat
from reproduce.trust.field import designs, leaks, scarce, strata


@dataclass(frozen=True)
class Setup:
    """`linear` is the linear estimator that a careful user would choose. It may not be `valid`."""

    design: designs.Field
    cluster: str | None = None
    linear: str = "2sls"
    valid: bool = True
    also_plain: bool = False  # run it without recentring too
    learners: str = "default"

    def __str__(self) -> str:
        text = f"`{self.design}`"
        if self.cluster:
            text += f", clustered by `{self.cluster}`"
        if self.learners != "default":
            text += f", fitted by `{self.learners}`"
        return text if self.valid else f"{text}, where `{self.linear}` is not valid"


SETUPS = {
    "sites-clustered": Setup(designs.Sites(1000, 50), "x_site", also_plain=True),
    "100-strata": Setup(designs.Sites(1000, 100), also_plain=True),
    "500-strata": Setup(designs.Sites(2000, 500)),
    "60-sites": Setup(designs.Sites(3000, 60)),
    "strata-in-clusters": Setup(designs.Classes(2000, 200, 50), "school"),
    "50-covariates": Setup(designs.ManyCovariates(2000, 50), also_plain=True),
    "curved": Setup(designs.Curved(2000), valid=False),
    "judges-clustered": Setup(designs.Judges(2000, 50), "z_judge", "ujive"),
    "judges-in-courts": Setup(designs.Judges(3000, 80, 10), linear="ujive"),
    "hearings": Setup(designs.Hearings(3000, 200), linear="ujive"),
    "40-variants": Setup(designs.Variants(2000, 40), linear="ujive"),
    "assigned-to-clusters": Setup(designs.Assigned(1500, 50), "village"),
    "score": Setup(designs.Score(1300)),
    "fading": Setup(designs.Fading(2000)),
    "together": Setup(designs.Together(2000), valid=False),
    "together-moderate": Setup(designs.Together(1000, 5, 0.3), valid=False),
    "together-weak": Setup(designs.Together(1000, 5, 0.18, 0.85), valid=False),
    "together-hidden": Setup(designs.Together(1000, 5, 0.26, 0.85, 19), valid=False),
    "together-by-site": Setup(designs.TogetherBySite(4000, 25), valid=False),
    "rare-treatment": Setup(designs.RareTreatment(3000)),
    "rare-outcome": Setup(designs.RareOutcome(3000)),
    "costs": Setup(designs.Costs(2000)),
    "leniency": Setup(leaks.Leniency(2000, 30)),
    "leniency-4-judges": Setup(leaks.Leniency(1500, 4)),
    "leniency-residualized": Setup(leaks.Leniency(2000, 30, residualized=True)),
    "peer-dose": Setup(leaks.PeerDose(1500, 30)),
    "areas": Setup(leaks.Areas(2000, 50), valid=False),
    "labelled-areas": Setup(leaks.LabelledAreas(2000, 50)),
    "sittings": Setup(leaks.Sittings(2000, 100), valid=False),
    "sittings-clustered": Setup(leaks.Sittings(2000, 100), "x_date"),
    "sittings-crossed": Setup(leaks.Sittings(2000, 98, True), valid=False),
    "copies": Setup(leaks.Copies(2000), valid=False),
    "rough-covariates": Setup(leaks.Rough(2000), also_plain=True),
    "bent": Setup(leaks.Bent(2000)),
    "unequal-strata": Setup(strata.Unequal(1800), valid=False),
    "trial-sites": Setup(strata.Trial(2400, 40), "x_site", valid=False),
    "matched-pairs": Setup(strata.Pairs(1500, 25), "village"),
    "panel": Setup(scarce.Panel(1200, 50), "x_state"),
    "staggered-law": Setup(scarce.Panel(1200, 50, law=True, never=0.3), "x_state"),
    "weak": Setup(scarce.Weak(600, 5)),
    "60-weak": Setup(scarce.Weak(1500, 2.5, 60), linear="ujive"),
    "two-levels": Setup(scarce.TwoLevels(3000, 60), "group"),
    "two-classes": Setup(scarce.TwoClasses(1800, 60), "x_school"),
    "12-clusters": Setup(designs.Assigned(600, 12), "village"),
    "100-rows": Setup(designs.Fading(100)),
    "forest": Setup(designs.ManyCovariates(1500, 8), learners="forest"),
}


def measure(setup: Setup, rng: Generator) -> Values:
    study, options = setup.design.study(rng, setup.cluster), one_repeat(rng)
    fits = nbiv.estimate(study, ["rm", setup.linear, "2sls"], setup.learners, **options)
    if setup.also_plain:
        fits["rm, recenter=False"] = nbiv.estimate(study, "rm", recenter=False, **options)
    return estimates(fits, setup.design.truth)


FIELD = Suite(
    "field",
    "Outside the paper's designs",
    "The reference is `ujive` where it is listed, and otherwise `2sls`. The designs are in "
    "`reproduce/trust/field/`.",
    {name: Case(measure, setup, str(setup), setup.linear) for name, setup in SETUPS.items()},
)
