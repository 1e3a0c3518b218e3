"""The conditions of --where."""

import numpy as np
import pandas as pd
import pytest

from nbiv import InputError
from nbiv.data.where import where

FRAME = pd.DataFrame(
    {
        "row": range(5),
        "age": [40, 65, 70, np.nan, 9],
        "sex": ["F", "m", "f", None, "M"],
        "seen": ["2020-01-05", "2021-03-01", "2019-12-31", "", "2021-03-01"],
        "day": pd.to_datetime(["2020-01-05", "2021-03-01", "2019-12-31", None, "2021-03-01"]),
        "dose": np.float32([0.1, 0.2, 0.3, 0.1, 0.5]).astype(float),
        "local": pd.date_range("2020-12-31 10:00", periods=5, freq="7h", tz="Europe/Berlin"),
        "code": ["01", "1", "250.1", "250.10", "1"],
        "bmi>=30": [True, False, True, False, True],
        "id": [2**60 + k for k in range(5)],
    }
)


def kept(*conditions):
    return where(FRAME, conditions, lambda text: text.split(","))


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("age>=65", [1, 2]),
        (" Age > 65 ", [2]),
        ("age<65", [0, 4]),
        ("age<=65.0", [0, 1, 4]),
        ("age==65", [1]),
        ("age!=65", [0, 2, 4]),
        ("age=9,40", [0, 4]),
        ("age>-1", [0, 1, 2, 4]),
        ("sex=F", [0, 2]),
        ("sex!=f", [1, 4]),
        ("sex=='F'", [0, 2]),
        ("age!=NA", [0, 1, 2, 4]),
        ("age=.,9", [3, 4]),
        ("seen>=2020-01-05", [0, 1, 4]),
        ("day<2020-01-05", [2]),
        ("day<2020/01/05", [2]),
        ("day=2021-03-01", [1, 4]),
        ("local<=2020-12-31", [0, 1]),
        ("local>=2021-01-01", [2, 3, 4]),
        ("local>2021-01-01 07:00", [4]),
        ("code=01,250.1", [0, 2]),
        ("dose=0.1", [0, 3]),
        ("dose<=0.2", [0, 1, 3]),
        ("bmi>=30=yes", [0, 2, 4]),
        (f"id={2**60 + 1}", [1]),
    ],
)
def test_the_rows_that_pass(condition, rows):
    assert kept(condition)["row"].tolist() == rows


def test_conditions_add_up_and_are_counted():
    assert kept("age>10", "sex=F").attrs["nbiv.notes"] == [
        "The condition 'age>10' keeps 3 of 5 rows. The others include 1 that lack 'age'.",
        "The condition 'sex=(withheld)' keeps 2 of 3 rows.",
    ]


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("age", "A condition is like"),
        ("age>", "A condition is like"),
        ("aeg>3", "Did you mean 'age'"),
        ("age>100", "None of the 5 rows"),
        ("age>old", "compares numbers"),
        ("age>3 or True", "compares numbers"),
        ("age>3 & sex=F", "two conditions"),
        ("30<=age<=50", "two conditions"),
        ("age!=40,41", "No row has age=41"),
        ("sex>F", "compares numbers"),
        ("seen<=2020-06", "compares numbers"),
        ("seen>2020", "compares numbers"),
        ("seen>01/02/2020", "compares numbers"),
        ("sex!=female", "'female' is not a value of the column 'sex'"),
        ("print(1)==1", "Unknown column"),
    ],
)
def test_what_cannot_be_meant_is_refused(condition, cause):
    with pytest.raises(InputError, match=cause):
        kept(condition)
