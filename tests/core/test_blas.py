"""BLAS is serial wherever our code runs, whether a library's limit binds the process or one thread."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController

from scemkcf._core.compute.workers import start_workers


class Library:
    """Stands in for threadpoolctl's controller of a library that starts with 8 threads."""

    def __init__(self, name, state, user_api="blas", threading_layer=None):
        self.internal_api = self.prefix = self.filepath = name
        self.user_api, self.threading_layer, self._state = user_api, threading_layer, state

    def get_num_threads(self):
        return getattr(self._state, "limit", 8)

    num_threads = property(get_num_threads)

    def set_num_threads(self, limit):
        self._state.limit = limit

    def info(self, *_, **__):
        return {**vars(self), "num_threads": self.num_threads}


KINDS = {
    "for the process": lambda: [Library("openblas", SimpleNamespace(), threading_layer="pthreads")],
    "for each thread": lambda: [Library("mkl", threading.local())],
    "both": lambda: [Library("mkl", threading.local()), Library("openblas", SimpleNamespace())],
    "through OpenMP": lambda: [
        Library("openblas", SimpleNamespace(), threading_layer="openmp"),
        Library("openmp", threading.local(), user_api="openmp"),
    ],
}


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def loaded(request, monkeypatch):
    libraries, searches = request.param(), []

    def search(controller):
        searches.append(1)
        controller.lib_controllers = libraries

    monkeypatch.setattr(ThreadpoolController, "__init__", search)
    return SimpleNamespace(limits=lambda *_: {library.num_threads for library in libraries}, searches=searches)


def test_the_caller_and_each_worker_are_limited_until_the_end(loaded):
    together = threading.Barrier(3, timeout=60)
    with start_workers(3) as workers:
        assert loaded.limits() == {1}
        assert workers.map(lambda _: loaded.limits(together.wait()), range(3)) == [{1}] * 3
    assert loaded.limits() == {8}


def test_an_error_restores_the_limits(loaded):
    with pytest.raises(ZeroDivisionError), start_workers(2) as workers:
        workers.map(lambda divisor: 1 / divisor, [1, 0])
    assert loaded.limits() == {8}


def test_a_chunk_on_another_thread_is_limited_without_a_new_search(loaded):
    def chunk():
        with start_workers(1):
            return loaded.limits()

    with ThreadPoolExecutor(1) as scheduler:
        with start_workers(1):
            assert [scheduler.submit(chunk).result(), chunk(), loaded.limits()] == [{1}] * 3
        assert scheduler.submit(loaded.limits).result() == loaded.limits() == {8}
    assert len(loaded.searches) == 1


def test_a_call_that_outlasts_an_earlier_one_stays_limited(loaded):
    later = start_workers(1)
    with ThreadPoolExecutor(1) as other:
        with start_workers(1):
            other.submit(later.__enter__).result()
        during = other.submit(loaded.limits).result()
        other.submit(later.__exit__, None, None, None).result()
        assert during == {1}
        assert other.submit(loaded.limits).result() == loaded.limits() == {8}
