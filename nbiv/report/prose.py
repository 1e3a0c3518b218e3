"""The question, the answer and the assumptions, for a reader who has nothing else at hand."""

from nbiv.analyses.fit import Fit
from nbiv.data import Study
from nbiv.printing.facts import AT_RANDOM, DOSE, IMPUTED, INDEPENDENT_CENSORING, outcome_assumptions
from nbiv.printing.labels import ARM_NAMES, arm_labels, listed, outcome_name, treatment_name
from nbiv.text import Fact, percent, pieces, rounded, span

UNTESTABLE = (
    "The estimate is a causal effect only if all of these hold. Most cannot be confirmed from the "
    "data, and rest on what is known of the subject."
)
VALID = {
    "Independence": "Among people with the same covariates, the instrument is unrelated to "
    "anything else that affects the outcome.",
    "Exclusion": "The instrument affects the outcome only through the treatment.",
}
FLEXIBLE = {
    "Relevance": "The instrument changes the treatment, whatever the values of the covariates.",
    **VALID,
    "No other confounding": "All confounding comes from the covariates and from unmeasured traits "
    "that the instrument is unrelated to. Those traits need not be known.",
    "No unmeasured common effect modifier": "Among people with the same covariates, those whom the "
    "instrument moves most gain no more and no less from the treatment than the others. This makes "
    "the estimate the effect in everyone, and not only in those whom the instrument moves.",
}
LINEAR = {
    "Relevance": "The instrument changes the treatment.",
    **VALID,
    "Linear controls": "The instrument's mean depends linearly on the covariates.",
    "An effect unrelated to the response": "Those whom the instrument moves most gain no more and "
    "no less from the treatment than the others. If they do, this method gives an average that "
    "favours them, and not the effect in everyone.",
}
CRUDE = {
    "No confounding": "Nothing drives both the treatment and the outcome, as in a randomized trial."
}
ADJUSTED = {
    "No unmeasured confounding": "The covariates hold everything that drives both the treatment "
    "and the outcome.",
    "A right model": "The regression describes how the outcome depends on the covariates.",
}
ADDED = {INDEPENDENT_CENSORING: "Censoring", AT_RANDOM: "Missing outcomes", DOSE: "A dose"}
ADDED[IMPUTED] = "Imputation"


def question(fit: Fit) -> str:
    study, name = fit.study, _quantity(fit.study)
    if study.dose:
        asked = f"How would {name} change if everyone had {treatment_name(study)}?"
    elif (arms := arm_labels(study)) != ARM_NAMES:
        asked = f'How would {name} differ if everyone were in the arm "{arms[1]}", not "{arms[0]}"?'
    else:
        asked = (
            f"How would {name} differ if everyone were treated, against no one? The treatment is "
            f"{treatment_name(study)}."
        )
    if study.entry is not None:
        asked += f" Time runs from {study.label(study.entry)}."
    alike = ""
    if study.covariates and fit.method != "crude":
        alike = f" among people with the same {listed(study, study.covariates, 'and')}"
    if fit.first_stage is None:
        return f"{asked} This method compares outcomes directly{alike}, and uses no instrument."
    return (
        f"{asked} To get around confounders that were not measured, the analysis uses only the "
        f"differences in treatment that go with the instrument "
        f"({listed(study, study.instrument, 'and')}){alike}."
    )


def answer(fit: Fit) -> str:
    factor, unit = (100, " percentage points") if _is_risk(fit.study) else (1, "")
    if fit.study.follow_up is not None and fit.study.unit and not unit:
        unit = f" {fit.study.unit}"

    def show(value: float, se: float) -> str:
        return rounded(factor * value, factor * se)

    (low, high), found = fit.ci, fit.record.pooled.robust_set
    level, rows = percent(fit.settings.level), f"from {fit.n:,} rows"
    said = f"The estimated difference is {show(fit.estimate, fit.se)}{unit}, "
    if found is not None and not found.bounded:
        return (
            f"{said}{rows}. But the instrument is too weak for the data to determine the effect: "
            f"the {level} confidence interval is {pieces(found, fit.se, show)}."
        )
    said += f"with a {level} confidence interval of {span(low, high, fit.se, show)}, {rows}. "
    if low <= 0 <= high:
        return said + "The interval includes 0, so the data do not show which way the effect goes."
    side, way = ("above", "higher") if low > 0 else ("below", "lower")
    arms = arm_labels(fit.study)
    cause = "the treatment" if arms == ARM_NAMES else f'"{arms[1]}"'
    return said + (
        f"The whole interval lies {side} 0: if the assumptions below hold, "
        f"{_quantity(fit.study)} is {way} with {cause}."
    )


def key(fit: Fit) -> str:
    """How to read the table of estimates."""
    said = f"The answer above is the row {fit.method}."
    if _is_risk(fit.study):
        said += " Effects are shown as differences in proportions: 0.05 is 5 percentage points."
    return said


def assumptions(fit: Fit) -> list[Fact]:
    """Each with its name."""
    study = fit.study
    if fit.first_stage is None:
        found = CRUDE if fit.method == "crude" else ADJUSTED
    else:
        found = FLEXIBLE if fit.record.flexible else LINEAR
    sampling = "Rows are independent. No clusters, such as hospitals or families, were declared."
    if ways := " or ".join(study.label(way.name) for way in study.setup.ways):
        sampling = f"Rows are independent unless they have the same {ways}."
    if left_out := study.n_input - study.n:
        sampling += (
            f" The estimate is for the rows analysed. Leaving {left_out:,} out must not have tied "
            "the outcome to the instrument or the treatment."
        )
    added = [(ADDED.get(text, "Competing events"), text) for text in outcome_assumptions(study)]
    return [*found.items(), ("Sampling", sampling), *added]


def _is_risk(study: Study) -> bool:
    return study.scale == "risk" if study.follow_up else study.response.levels == (0, 1)


def _quantity(study: Study) -> str:
    name = outcome_name(study)
    if study.follow_up is not None:
        return name
    return f"the chance of {name}" if _is_risk(study) else f"the mean of {name}"
