"""Did any learner fail, or sit a regression out?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from nbiv.crossfit.loop import StackRecord
from nbiv.findings import Finding
from nbiv.stacking.serving import PassedOver


def dropped_learners(stacks: Sequence[StackRecord]) -> Iterator[Finding]:
    failed, passed = defaultdict(list), defaultdict(list)
    for stack in stacks:
        for entry in stack.entries:
            if isinstance(entry, PassedOver):
                passed[entry.learner].append((stack.nuisance.partition(":")[0], entry))
            elif np.isnan(entry.cv_risk):
                failed[entry.learner].append(entry.note.removeprefix("dropped: "))
    for name, reasons in failed.items():
        message = f"The learner {name!r} failed and was left out of {len(reasons)} of the stacks"
        yield Finding("failed-learner", f"{message} ({reasons[-1]}).", figure=len(reasons))
    for name, entries in passed.items():
        own, reason = dict(entries), entries[-1][1].note
        message = f"The learner {name!r} did not serve in {', '.join(own)}, since it {reason}."
        if replaced := [nuisance for nuisance, entry in own.items() if entry.replaced]:
            message += f" The default's learners fitted {', '.join(replaced)}."
        yield Finding("unweighted-learner", message, severity="note")
