"""What became of each row of the weights, for a manuscript's supplement."""

import numpy as np
import pandas as pd

from nbiv.genetics.alleles import as_genotyped
from nbiv.genetics.sieve import Sieve


def variant_log(sieve: Sieve, others: list[pd.DataFrame]) -> pd.DataFrame:
    """Each row of the weights: its own cells, the variant that it was paired with, and its fate."""
    pairs = pd.concat([sieve.table, *filter(len, sieve.dropped)]).set_index("row")
    counted, _ = as_genotyped(pairs)
    fates = pd.DataFrame(
        {
            "matched_by": np.where(pairs["by_position"], "position", "id"),
            "cohort_id": pairs["id"],
            "cohort_position": pairs["position"].astype("Int64"),
            "cohort_ref": pairs["allele_2"],
            "cohort_alt": pairs["allele_1"],
            "counted_allele": counted.where(pairs["matched"]),
            "flipped": pairs["flipped"].astype("boolean").where(pairs["matched"]),
            "frequency": pairs["frequency"],
            "reason": pairs.get("reason"),
        }
    )
    candidates = sieve.candidates.join(fates).astype({"reason": object})
    candidates.loc[~candidates.index.isin(fates.index), "reason"] = "not in the genotypes"
    nameless = candidates["id"].isna() & candidates["position"].isna()
    candidates.loc[nameless, "reason"] = "no ID or position"
    log = pd.concat([candidates, *others]).sort_values("number", ignore_index=True)
    log = log.assign(
        row=log["number"],
        chromosome=log["chromosome_label"],
        position=log["position"].astype("Int64"),
        scored=log["reason"].isna(),
    )
    own = ["row", "id", "chromosome", "position", "effect_allele", "other_allele", "weight", "p"]
    return log[[*own, *fates.columns[:-1], "scored", "reason"]]
