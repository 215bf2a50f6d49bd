"""The threads that compute a run's blocks. Kernels, NumPy and Arrow release the GIL, so they use several cores."""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from queue import PriorityQueue
from typing import Any, Self

from meter_assets.settings import Settings

_MOST_THREADS = 4  # each holds a block in memory; the kernels spread over any further cores
_LAST = 2


def thread_count(settings: Settings) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return settings.compute.threads or min(cores, _MOST_THREADS)


class Crew:
    """Urgent work goes first, and otherwise the oldest. Leaving the context drops what has not started."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._queue: PriorityQueue[tuple[int, int, Any]] = PriorityQueue()
        self._turns = itertools.count()
        self._threads: list[threading.Thread] = []
        self._guard = threading.Lock()
        self._is_dismissed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._is_dismissed = True
            for _thread in self._threads:
                self._queue.put((_LAST, next(self._turns), None))
        for thread in self._threads:
            thread.join()

    def submit(self, work: Callable[[], Any], *, is_urgent: bool) -> Future:
        future: Future = Future()
        with self._guard:
            if self._is_dismissed:
                raise CancelledError
            self._queue.put((int(not is_urgent), next(self._turns), (future, work)))
            if len(self._threads) < self.size:
                self._threads.append(threading.Thread(target=self._serve, daemon=True))
                self._threads[-1].start()
        return future

    def _serve(self) -> None:
        while task := self._queue.get()[-1]:
            future, work = task
            if self._is_dismissed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)
            del task, future, work  # an idle thread must not keep a block alive
