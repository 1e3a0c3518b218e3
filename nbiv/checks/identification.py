"""Does the estimate rest on a model of the covariates, since they all but fix the instrument?"""

from nbiv.advice import Option, Words
from nbiv.findings import Finding
from nbiv.inference.record import HeldOut


def nearly_determined(record: HeldOut) -> list[Finding]:
    if (panel := record.study.setup.panel) and panel.controls:
        message = (
            f"{panel.ways[0]!r} and {panel.ways[1]!r} together fix the instrument, so this is a "
            "difference in differences. It assumes that the treatment and the outcome would "
            "otherwise have followed parallel trends. The estimate is not the effect in everyone: "
            "it averages over those whom the instrument moved, weighted as in 2SLS with both sets "
            "of effects. If the instrument came in stages and its effects change over time, some "
            "weights can be negative."
        )
        return [Finding("difference-in-differences", message, severity="note")]
    if (found := record.ground.determination) is None:
        return []
    basis = "the covariates entering linearly: any curve in their own effects biases it"
    if record.flexible:
        basis = "how well the covariates' own effects are modelled"
    message = (
        f"The covariates all but determine the instrument: {found.evidence}. The estimate rests on "
        f"{basis}."
    )
    groups = "If the instrument was assigned to groups, name them in "
    advice = Words("Defend that model. ", groups, Option("cluster"), ".")
    return [Finding("nearly-determined", message, advice)]
