from threading import current_thread

import pytest
from nbiv.options import Options

from nbiv.crossfit.dispatch import THREADED_CELLS, meanwhile


@pytest.mark.parametrize(
    ("cells", "n_jobs", "helpers"),
    [(THREADED_CELLS + 1, 2, 1), (THREADED_CELLS + 1, 1, 0), (THREADED_CELLS, 2, 0)],
)
def test_only_a_large_table_with_a_spare_core_is_prepared_meanwhile(cells, n_jobs, helpers):
    used = []
    with meanwhile(lambda: used.append(current_thread()), cells, Options(n_jobs=n_jobs)):
        pass
    assert len(used) == helpers
    assert current_thread() not in used


def test_a_refusal_is_not_hidden_by_a_fault_in_the_preparation():
    with pytest.raises(KeyError), meanwhile(lambda: 1 / 0, THREADED_CELLS + 1, Options(n_jobs=2)):
        raise KeyError
