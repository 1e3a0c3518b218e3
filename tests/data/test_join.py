import numpy as np
import pandas as pd
import polars as pl
import pytest

from nbiv import InputError
from nbiv.data.join import join_by_id


def test_every_row_of_the_cohort_is_kept_in_order():
    cohort = pd.DataFrame({"id": [30, 10, None, 20], "age": range(4)}, index=[5, 5, 1, 0])
    scores = pd.DataFrame({"IID": [None, "10 ", "30", "40"], "score": [9, 0.1, 0.3, 0.4]})
    joined, unmatched, unused = join_by_id(cohort, scores, "ID", "iid")
    pd.testing.assert_frame_equal(joined, cohort.assign(score=[0.3, 0.1, np.nan, np.nan]))
    assert (unmatched, unused) == (2, 2)


def test_long_ids_keep_every_digit():
    cohort = pl.DataFrame({"id": [2**53 + 1, 2**53, None]})
    scores = pd.DataFrame({"id": [str(2**53), str(2**53 + 1)], "score": [1, 2]})
    np.testing.assert_array_equal(join_by_id(cohort, scores, "id").frame["score"], [2, 1, np.nan])


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (["a", "a "], ["a", "b"], "the cohort repeats IDs: 'a'"),
        (["a", "b"], ["b", "b"], "the joined table repeats IDs: 'b'"),
        (["a", "b"], ["A", "B"], "No ID in 'id'"),
        ([7, 123], ["007", "123"], "leading zeros"),
        ([1e17, 2e17], ["a", "b"], "lost their last digits"),
    ],
)
def test_faulty_ids_are_refused(ours, theirs, message):
    with pytest.raises(InputError, match=message):
        join_by_id(pd.DataFrame({"id": ours}), pd.DataFrame({"id": theirs, "score": 1}), "id")


def test_a_column_is_never_overwritten():
    frame = pd.DataFrame({"id": [1], "score": [2]})
    with pytest.raises(InputError, match="Both tables have 'score'"):
        join_by_id(frame, frame, "id")
