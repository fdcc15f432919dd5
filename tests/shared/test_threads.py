"""Threads where the BLAS cannot be asked or told, as with Apple's Accelerate."""

import os
import threading

import pytest
from threadpoolctl import ThreadpoolController

from ptapower._shared import threads


@pytest.fixture(autouse=True)
def unseen_blas(monkeypatch):
    nothing = ThreadpoolController().select(user_api="none")
    monkeypatch.setattr(threads, "_blas", lambda: nothing)
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    for variable in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        monkeypatch.delenv(variable, raising=False)


def test_every_core_works_and_starts_no_more_threads():
    together = threading.Barrier(3, timeout=60)
    assert threads.thread_map(lambda _: (together.wait(), threads.thread_count())[1], range(3)) == [1] * 3


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
@pytest.mark.parametrize(("text", "count"), [("2", 2), ("5,1", 5), ("0", 3), ("many", 3)])
def test_the_environment_sets_the_count(monkeypatch, variable, text, count):
    monkeypatch.setenv(variable, text)
    assert threads.thread_count() == count


def test_one_thread_holds_until_it_is_left():
    with threads.one_thread():
        assert threads.thread_count() == 1
    assert threads.thread_count() == 3
