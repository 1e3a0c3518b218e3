"""What variant IDs and chromosome labels mean."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.arrays import Ints

# 1:1000, chr1_1000_G_A, 1:1000:G/A and the like
_PLACE = (
    r"(?i)^(?:chr)?(?P<chromosome>\d\d?|X|Y|MT?)[:_-](?P<position>\d+)"
    r"(?:[:_-](?P<first>[ACGT]+)[:_/-](?P<last>[ACGT]+)$|[:_-].*|$)"
)


def as_text(cells: pd.Series) -> pa.Array:
    return pa.array(cells.to_numpy(object, na_value=None), pa.string())


def names(ids: pa.Array) -> tuple[Ints, pa.Array]:
    """Each ID's row and names: itself, the entries of `a;b`, and the rsIDs in `rs1,rs2:A:G`."""
    rows, found = [pc.indices_nonzero(ids.is_valid())], [ids.drop_null()]

    def add(lists: pa.Array, parents: pa.Array, pattern: str) -> None:
        kept = pc.match_substring_regex(lists.flatten(), pattern)
        rows.append(parents.take(pc.list_parent_indices(lists).filter(kept)))
        found.append(lists.flatten().filter(kept))

    listed = pc.indices_nonzero(pc.match_substring(ids, ";"))
    add(pc.split_pattern_regex(ids.take(listed), " *; *"), listed, r"[^.]")
    compound = pc.match_substring_regex(ids, r"(?i:[^a-z]rs\d|rs\d+\D)|RS\d|Rs\d")
    words = pc.split_pattern_regex(pc.utf8_lower(ids.filter(compound)), r"[^a-z0-9]+")
    add(words, pc.indices_nonzero(compound), r"^rs\d+$")
    return np.concatenate(rows).astype(np.intp), pa.concat_arrays(found)


def name_table(ids: pd.Series) -> pd.DataFrame:
    """`names`, as the column `name` under the index of `ids`."""
    rows, found = names(as_text(ids))
    return pd.DataFrame({"name": found.to_pandas().array}, index=ids.index[rows])


def places(ids: pa.Array) -> pd.DataFrame:
    """`chromosome`, `position` and the `first` and `last` alleles, from IDs that spell them."""
    parts = pc.extract_regex(ids, _PLACE)
    table = pa.Table.from_arrays(parts.flatten(), [field.name for field in parts.type]).to_pandas()
    return table.mask(table == "")


def is_named(ids: pd.Series) -> pd.Series:
    """Whether an ID holds on any genome build, as an rsID does and 1:1000:G:A does not."""
    placed = pc.match_substring_regex(as_text(ids), _PLACE)
    named = pc.or_(pc.invert(placed), pc.match_substring(as_text(ids), "rs")).fill_null(False)
    return pd.Series(named.to_numpy(zero_copy_only=False), index=ids.index)


def chromosomes(labels: pd.Series) -> pd.Series:
    """The autosome's number from labels such as `10` or `chr10`; 0 for any other chromosome."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    texts = [str(label).lower().removeprefix("chr").removesuffix(".0") for label in distinct]
    numbers = [int(text) if text.isdecimal() and int(text) <= 22 else 0 for text in texts]
    return pd.Series(np.array(numbers, dtype=np.int64)[codes], index=labels.index)
