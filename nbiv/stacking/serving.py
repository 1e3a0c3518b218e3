"""Which learners serve in a weighted regression: those that take weights."""

from dataclasses import dataclass, replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.learners.external import ScikitLearner
from nbiv.learners.presets import Library
from nbiv.stacking.stack import Entry


@dataclass
class PassedOver(Entry):
    """A learner that takes no weights. It is `replaced` if none of its list was left."""

    replaced: bool = False


def serving(
    library: Library, w: Floats, otherwise: Library | None = None
) -> tuple[Library, list[PassedOver]]:
    """The members that can fit rows with weights `w`, or else `otherwise`, and those left out."""
    reasons = {
        name: f"takes no sample weights: {member.why_unweighted}"
        for name, member in library.members.items()
        if isinstance(member, ScikitLearner) and np.ptp(w[w > 0]) and member.why_unweighted
    }
    left = {name: member for name, member in library.members.items() if name not in reasons}
    passed = [PassedOver(name, note=why, replaced=not left) for name, why in reasons.items()]
    if left:
        return replace(library, members=left), passed
    if otherwise is None:
        said = "; ".join(f"{name!r} {why}" for name, why in reasons.items())
        raise InputError(f"No learner is left for a weighted fit. {said}.")
    return replace(otherwise, guarded=library.guarded), passed
