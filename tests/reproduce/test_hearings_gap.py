import numpy as np
import pandas as pd
import pytest

import nbiv
from reproduce.benchmarks.hearings_gap import parts


def test_each_part_of_the_instrument_finds_its_own_effect():
    # A judge's way with felonies also moves the outcome, by as much as it moves the treatment.
    rng, n = np.random.default_rng(0), 6000
    judge, felony, u = rng.integers(3, size=n), rng.choice([-1, 1], n), rng.normal(size=n)
    way = 0.1 * (judge - 1) * felony
    d = rng.binomial(1, 0.5 + 0.2 * (judge - 1) + way + 0.15 * np.sign(u))
    frame = pd.DataFrame({"y": d + way + 0.3 * u, "d": d, "judge": judge, "felony": felony})
    frame["date"] = np.arange(n) % 30
    study = nbiv.Study(frame, "y", "d", "judge", ["felony", "date"], ["judge", "date"])
    found = parts(study, "judge", "date", ["felony"]).rename(columns=str.lower)
    whole, by_judge, by_case, remainder, no_learners = found.itertuples()

    assert by_judge.share + by_case.share + remainder.share == pytest.approx(1)
    for row, truth in ((by_judge, 1), (by_case, 2), (whole, 1.2), (no_learners, 1.2)):
        assert row.estimate == pytest.approx(truth, abs=3 * row.se)
    assert by_case.se < 0.2
