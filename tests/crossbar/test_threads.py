import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from crossbar import threads
from crossbar.threads import in_parallel, one_blas_thread, product


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def three_threads():
    one_blas_thread(int)()  # This loads every BLAS, so that the limit below reaches them all.
    with threadpool_limits(3, user_api="blas"):
        yield


def test_jobs_run_at_once_and_finish_in_their_order():
    all_there = threading.Barrier(3, timeout=30)
    finished = []

    def work(number):
        if number < 3:
            all_there.wait()
        time.sleep(0.01 * (number == 0))
        return number, blas_threads()

    in_parallel(work, ((number,) for number in range(6)), finished.append, 8)
    assert finished == [(number, {1}) for number in range(6)]
    assert blas_threads() == {3}


def test_the_first_job_to_fail_gives_the_error_and_stops_the_rest():
    second_has_failed = threading.Event()
    drawn = []

    def work(number):
        drawn.append(number)
        if number == 0:
            second_has_failed.wait(30)
        second_has_failed.set()
        raise ValueError(f"job {number}")

    with pytest.raises(ValueError, match="job 0"):
        in_parallel(work, ((number,) for number in range(100)), print, 2)
    assert len(drawn) == 2
    assert blas_threads() == {3}


def test_an_error_in_making_the_jobs_is_raised():
    with pytest.raises(ZeroDivisionError):
        in_parallel(abs, ((1 / number,) for number in (2, 1, 0)), abs, 3)


def test_a_job_runs_its_own_jobs_on_its_own_thread():
    def work():
        inner = []
        in_parallel(threading.get_ident, [()] * 4, inner.append, 4)
        return set(inner) == {threading.get_ident()}

    outcomes = []
    in_parallel(work, [()] * 4, outcomes.append, 4)
    assert outcomes == [True] * 4


@pytest.mark.parametrize("columns", [100, 771, 1601])
def test_a_product_in_panels_is_the_plain_product(columns, rng):
    inputs = rng.random((70, 300))
    matrix = rng.standard_normal((300, columns))
    np.testing.assert_allclose(product(inputs, matrix), inputs @ matrix, atol=1e-11)


def test_the_next_call_gives_blas_its_threads_back_after_an_interrupt(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(threads, "_lift_the_limit", interrupt)
        with pytest.raises(KeyboardInterrupt):
            one_blas_thread(int)()
    assert blas_threads() == {1}
    assert one_blas_thread(blas_threads)() == {1}
    assert blas_threads() == {3}
