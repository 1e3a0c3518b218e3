"""Do enough events, rows and clusters stand behind the interval for a normal approximation?"""

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data import Study
from nbiv.data.follow_up import FAILED
from nbiv.data.study import largest_effect
from nbiv.findings import Finding
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling

FEW_EVENTS = 5
FEW_CLUSTERS = 12
DOMINANT_SHARE = 0.5


def scarce_events(study: Study, rows: Flags | bool = True, where: str = "") -> list[Finding]:
    """Whether a binary outcome is too rare, or too common, in an arm."""
    for level in study.response.levels or ():
        for label, members in study.setup.arms.items():
            count = int(np.sum(rows & members & (study.response.recorded == level)))
            if count < FEW_EVENTS:
                what = f"have {study.outcome} = {level:g}"
                if study.follow_up is not None and study.scale == "risk":
                    what = "are seen to " + ("have the event" if level else "escape the event")
                message = (
                    f"Only {count} of the {label}{where} {what}, too few for a reliable interval."
                )
                return [Finding("few-events", message, figure=count)]
    return []


def impossible(record: HeldOut) -> list[Finding]:
    value, limit = record.pooled.estimate, largest_effect(record.study)
    message = (
        f"The estimate is outside [-{limit:g}, {limit:g}], which a binary outcome cannot give."
    )
    return [Finding("impossible-effect", message, figure=value)] if abs(value) > limit else []


def few_clusters(sampling: Sampling) -> list[Finding]:
    count = sampling.df + 1
    message = f"There are only {count} clusters, so the interval may be too short."
    return [Finding("few-clusters", message, figure=count)] if count < FEW_CLUSTERS else []


def concentration(record: HeldOut) -> list[Finding]:
    """Whether one unit carries so much of the variance that it moves the estimate by 0.7 SE."""
    study, sampling = record.study, Sampling.of(record.study.setup)
    squares = sampling.contributions(sampling.centre(record.scores)) ** 2
    share = float(np.median(squares.max(axis=1) / np.maximum(squares.sum(axis=1), 1e-300)))
    if not share >= DOMINANT_SHARE:
        return []
    unit, which = "cluster" if sampling.ways else "row", ""
    if len(study.setup.ways) == 1 and (way := study.setup.ways[0]).name in study.frame:
        rows = way.codes == squares.mean(axis=0).argmax()
        which = f"It is the one where {way.name!r} is {study.frame[way.name][rows].iloc[0]}."
    message = f"One {unit} carries {share:.0%} of the variance, so the interval is not reliable."
    advice = "Look for a mistyped value or a huge weight, and report the estimate without it too."
    if study.response.levels and not sampling.ways and study.weights is None:
        advice = "That happens with few events, or with an extreme value of the instrument."
    return [Finding("dominant-unit", message, advice, share, private=which)]


def fewest_events(study: Study, times: Floats) -> Ints:
    """By each time, the events of the arm that has had fewer."""
    assert study.follow_up is not None
    time, failed = study.follow_up.time, study.follow_up.ending == FAILED
    ordered = [np.sort(time[failed & rows]) for rows in study.setup.arms.values()]
    return np.min([np.searchsorted(events, times, "right") for events in ordered], axis=0)
