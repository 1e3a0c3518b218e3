import os
import time

import pytest

from nbiv.workers import as_finished, in_order


def test_results_come_in_order_from_several_processes():
    def work(number):
        time.sleep(0.01)
        return number, os.getpid()

    numbers, processes = zip(*in_order(work, [(i,) for i in range(20)], 2), strict=True)
    assert numbers == tuple(range(20))
    assert len(set(processes)) == 2
    assert os.getpid() in processes


@pytest.mark.parametrize("fault", ["raise", "die"])
def test_a_workers_fault_is_raised_and_the_next_job_runs(fault):
    here = os.getpid()

    def work():
        if os.getpid() == here:
            return time.sleep(0.01)
        if fault == "die":
            os._exit(1)
        raise RuntimeError("in the worker")

    with pytest.raises(RuntimeError, match="in the worker" if fault == "raise" else "terminated"):
        list(in_order(work, [()] * 20, 2))
    assert list(in_order(abs, [(-1,), (-2,), (-3,)], 2)) == [1, 2, 3]


def test_each_simulation_gets_new_workers():
    first, second = (dict(as_finished(os.getpid, [()] * 4, 2)) for _ in range(2))
    assert sorted(first) == sorted(second) == [0, 1, 2, 3]
    assert not set(first.values()) & {os.getpid(), *second.values()}
