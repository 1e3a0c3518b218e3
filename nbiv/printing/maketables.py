"""The attributes by which maketables' `ETable` reads a fit."""

import numpy as np
import pandas as pd

from nbiv.data.study import largest_effect
from nbiv.inference.estimates import Estimate, finite
from nbiv.inference.record import HeldOut
from nbiv.printing.facts import effective_f
from nbiv.printing.labels import outcome_name, treatment_name


class MakeTables:
    record: HeldOut
    method: str

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """With nbiv's own p and intervals, and so with no t where they do not follow from it."""
        record, study, found = self.record, self.record.study, self.record.pooled
        t = found.estimate / found.se if record.textbook and found.se else np.nan
        row = {"b": found.estimate, "se": found.se, "t": t, "p": found.p_value}
        for level in (90, 95):
            ends = Estimate.wald(found.estimate, found.se, level / 100, record.interval_df or 1).ci
            if not record.textbook:
                ends = record.test.confidence_set(level / 100, largest_effect(study)).ends
            row[f"ci{level}l"], row[f"ci{level}u"] = ends
        # An effect in other units must not share the row of another model's coefficient.
        name = str(study.treatment) if study.per == 1 else treatment_name(study)
        # maketables cannot round an infinite end.
        return pd.DataFrame([row], [name]).replace([-np.inf, np.inf], np.nan)

    @property
    def __maketables_depvar__(self) -> str:
        study = self.record.study
        return outcome_name(study) if study.follow_up else str(study.outcome)

    @property
    def __maketables_fixef_string__(self) -> str:
        covariates = self.record.study.setup.covariates.columns if self.method != "crude" else []
        return "+".join(each.name for each in covariates if each.levels)

    def __maketables_stat__(self, key: str) -> object:
        record, ways = self.record, self.record.study.setup.ways
        found: dict[str, object] = {"N": record.study.n, "se_type": record.se_kind}
        found["n_clusters"] = " and ".join(f"{way.levels:,}" for way in ways) or None
        return (found | {"fstat_1st": finite(effective_f(record))}).get(key)
