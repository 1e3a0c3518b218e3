"""Did any learner fail, or sit a regression out?"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from nbiv.crossfit.loop import StackRecord
from nbiv.findings import Finding
from nbiv.stacking.serving import PassedOver


def dropped_learners(stacks: Sequence[StackRecord]) -> Iterator[Finding]:
    missing = [entry for stack in stacks for entry in stack.entries if np.isnan(entry.cv_risk)]
    dropped = [entry for entry in missing if not isinstance(entry, PassedOver)]
    reasons = {entry.learner: entry.note.removeprefix("dropped: ") for entry in dropped}
    for name, count in Counter(entry.learner for entry in dropped).items():
        message = f"The learner {name!r} failed and was left out of {count} of the stacks"
        yield Finding("failed-learner", f"{message} ({reasons[name]}).", figure=count)
    for name, reason in {e.learner: e.note for e in missing if isinstance(e, PassedOver)}.items():
        yield _passed_over(name, reason, stacks)


def _passed_over(name: str, reason: str, stacks: Sequence[StackRecord]) -> Finding:
    replaced: dict[str, bool] = {}  # for each regression, whether the default's learners served
    for stack in stacks:
        for entry in stack.entries:
            if isinstance(entry, PassedOver) and entry.learner == name:
                replaced[stack.nuisance.partition(":")[0]] = entry.replaced
    message = f"The learner {name!r} did not serve in {', '.join(replaced)}, since it {reason}."
    if any(replaced.values()):
        instead = ", ".join(nuisance for nuisance in replaced if replaced[nuisance])
        message += f" The default's learners fitted {instead}."
    return Finding("unweighted-learner", message, severity="note")
