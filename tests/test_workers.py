import os
import signal
import subprocess
import sys
import threading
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


def test_threads_share_the_work_and_their_faults_are_raised():
    def work(number):
        time.sleep(0.02)
        if number < 0 and threading.current_thread() is not threading.main_thread():
            raise KeyError
        return number, threading.get_ident()

    numbers, threads = zip(*in_order(work, [(i,) for i in range(9)], 3, threads=True), strict=True)
    assert numbers == tuple(range(9))
    assert len(set(threads)) == 3
    with pytest.raises(KeyError):
        list(in_order(work, [(-1,)] * 20, 2, threads=True))


def test_each_simulation_gets_new_workers():
    first, second = (dict(as_finished(os.getpid, [()] * 4, 2)) for _ in range(2))
    assert sorted(first) == sorted(second) == [0, 1, 2, 3]
    assert not set(first.values()) & {os.getpid(), *second.values()}


def test_a_worker_that_is_replaced_for_its_size_loses_nothing_and_is_not_warned_of(recwarn):
    pytest.importorskip("psutil")  # without which loky does not look

    def grow(number):
        if number == 1:
            sys.kept = b"x" * (4 * 10**8)
            time.sleep(1.1)  # loky looks once a second
        return os.getpid()

    found = dict(as_finished(grow, [(number,) for number in range(4)], 1))
    assert found[0] == found[1] != found[2] == found[3]
    assert not recwarn.list


ENDLESS = """
import os, signal, sys, time
from nbiv import workers

def work():
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(3600)

signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.argv[1] == "starting":
    pool = workers._new_pool(1)
    pool.submit(time.sleep, 3600)
    os.kill(os.getpid(), signal.SIGTERM)
list(workers.in_order(work, [()] * 4, 2))
"""


@pytest.mark.parametrize("moment", ["SIGINT", "SIGTERM", "starting"])
def test_a_signal_to_the_parent_ends_calls_that_would_take_an_hour(moment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    parent = subprocess.Popen([sys.executable, "-c", ENDLESS, moment], process_group=0, **pipes)
    try:
        if moment != "starting":
            assert len({parent.stdout.readline(), parent.stdout.readline()}) == 2
            parent.send_signal(getattr(signal, moment))
        # The pipe closes only when every process that holds it has ended.
        assert parent.communicate(timeout=120)[0] == b""
    except BaseException:
        os.killpg(parent.pid, signal.SIGKILL)
        raise


def test_ctrl_c_at_a_prompt_leaves_the_kept_workers_usable():
    def work():
        time.sleep(0.01)
        return os.getpid()

    (worker,) = set(in_order(work, [()] * 10, 2)) - {os.getpid()}
    os.kill(worker, signal.SIGINT)
    assert worker in set(in_order(work, [()] * 10, 2))
