import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from nbiv.dispatch import locally

pytestmark = pytest.mark.slow


def workers(count=2, kind="processes"):
    return set(locally(lambda: time.sleep(0.02) or os.getpid(), [()] * 20, count, kind))


@pytest.mark.parametrize("kind", ["processes", "threads"])
def test_results_come_in_order_from_elsewhere(kind):
    def work(number):
        time.sleep(0.05 if number == 0 else 0)
        return number, (os.getpid(), threading.get_ident())

    numbers, places = zip(*locally(work, [(i,) for i in range(20)], 2, kind), strict=True)
    assert numbers == tuple(range(20))
    assert (os.getpid(), threading.get_ident()) not in places
    assert (places[0][0] == os.getpid()) == (kind == "threads")


@pytest.mark.parametrize(
    ("work", "kind", "message"),
    [
        (lambda: int("x"), "threads", "invalid literal"),
        (lambda: int("x"), "processes", "invalid literal"),
        (lambda: os._exit(1), "processes", "terminated"),
    ],
)
def test_a_workers_fault_is_raised_and_the_next_job_runs(work, kind, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        list(locally(work, [()] * 20, 2, kind))
    assert list(locally(abs, [(-1,), (-2,), (-3,)], 2, kind)) == [1, 2, 3]


def test_a_kept_worker_that_was_killed_does_not_break_the_next_job():
    worker = psutil.Process(workers().pop())
    worker.kill()
    while worker.is_running():
        time.sleep(0.05)
    time.sleep(1)  # for loky, which has seen it end, to give up that pool
    assert worker.pid not in workers()


def test_ctrl_c_at_a_prompt_leaves_the_kept_workers_usable():
    worker = workers().pop()
    os.kill(worker, signal.SIGINT)
    workers()
    assert psutil.Process(worker).status() != psutil.STATUS_ZOMBIE


def test_each_simulation_gets_new_workers_and_leaves_none():
    kept, first, second = workers(), workers(2, "new processes"), workers(2, "new processes")
    assert not first & (kept | second | {os.getpid()})
    assert not any(map(psutil.pid_exists, first | second))


def test_threads_of_the_user_may_ask_for_different_numbers_of_workers():
    with ThreadPoolExecutor(3) as threads:
        assert all(threads.map(workers, [2, 3, 2]))


def test_a_job_that_is_given_up_is_not_warned_of(recwarn):
    results = locally(time.sleep, [(0,), (3600,), (3600,)], 2)
    next(results)
    results.close()
    assert not recwarn.list


def test_a_worker_that_is_replaced_for_its_size_loses_nothing_and_is_not_warned_of(recwarn):
    def grow():
        sys.calls = getattr(sys, "calls", 0) + 1
        if sys.calls == 2:
            sys.kept = b"x" * (4 * 10**8)
        time.sleep(1.1)  # loky looks once a second
        return os.getpid()

    found = list(locally(grow, [()] * 6, 2, "new processes"))
    assert len(found) == 6
    assert len(set(found)) > 2
    assert not recwarn.list


def printed(folder, script, *arguments, ending=None):
    """What a script prints. Its pipe closes only when every process that holds it has ended."""
    (folder / "job.py").write_text(script)
    command = [sys.executable, folder / "job.py", *arguments]
    job = subprocess.Popen(command, process_group=0, stdout=subprocess.PIPE, text=True)
    try:
        if ending:
            assert job.stdout.readline()
            job.send_signal(ending)
        return job.communicate(timeout=120)[0]
    except BaseException:
        os.killpg(job.pid, signal.SIGKILL)
        raise


ENDLESS = """
import os, signal, sys, time
from nbiv.dispatch import locally

def work():
    os.write(1, b"working\\n")
    time.sleep(3600)

class Fatal:
    def __reduce__(self):
        os.kill(os.getpid(), signal.SIGKILL)

signal.signal(signal.SIGINT, signal.default_int_handler)
list(locally(work, [(Fatal(),) if "starting" in sys.argv else ()] * 4, 2))
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_parent_ends_calls_that_would_take_an_hour(tmp_path, ending):
    printed(tmp_path, ENDLESS, ending=ending)


def test_a_parent_that_is_killed_while_its_workers_start_leaves_none(tmp_path):
    assert printed(tmp_path, ENDLESS, "starting") == ""


NESTED = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from nbiv.dispatch import locally

def job(kind="processes"):
    sys.stdout.write(f"{sum(locally(abs, [(-1,), (-2,), (-3,)], 2, kind))}\\n")
    sys.stdout.flush()

if __name__ == "__main__":
    context = multiprocessing.get_context(sys.argv[1])
    for kind in ("processes", "new processes"):
        job()  # so that there are kept workers for a child to inherit
        child = context.Process(target=job, args=[kind])
        child.start()
        child.join()  # which its idle workers would hold up for minutes
        with context.Pool(1) as pool:
            pool.apply(job, [kind])
        with ProcessPoolExecutor(1, context) as pool:
            pool.submit(job, kind).result()
    job()
"""


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_job_runs_and_ends_inside_the_users_own_processes(tmp_path, start):
    assert printed(tmp_path, NESTED, start).split() == ["6"] * 9
