"""Who computes a run's blocks: one thread of this process and, once there is enough to do, helper processes.

More threads would not do. A block spends much of its time in Python, and two threads took longer than one.
"""

import itertools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from queue import PriorityQueue
from typing import Any, NamedTuple, Self

from meter_assets.engine.helper import Helper, HelperFailed
from meter_assets.engine.spares import current_spares
from meter_assets.settings import Settings

_MOST_PROCESSES = 4  # each holds a block in memory; the kernels spread over any further cores
_WORTH_HELP_SECONDS = 1.0  # of computing, since a helper takes longer than that to start
_URGENT, _ORDINARY, _DISMISSAL = range(3)


def process_count(settings: Settings) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return settings.compute.processes or min(int(os.environ.get("NUMBA_NUM_THREADS") or cores), _MOST_PROCESSES)


class _Task(NamedTuple):
    priority: int
    turn: int
    work: Callable[[], Any] | None
    future: Future


class Crew:
    """Urgent work goes first, and otherwise the oldest. Leaving the context drops what has not started."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._queue: PriorityQueue[_Task] = PriorityQueue()
        self._turns = itertools.count()
        self._threads: list[threading.Thread] = []
        self._helpers: list[Helper] = []
        self._spares = current_spares()
        self._guard = threading.Lock()
        self._dismissed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._dismissed.set()
            for _thread in self._threads:
                self._queue.put(_Task(_DISMISSAL, next(self._turns), None, Future()))
            for helper in self._helpers:
                helper.interrupt()
        for thread in self._threads:
            thread.join()

    def submit(self, work: Callable[[], Any], *, is_urgent: bool) -> Future:
        """`work` and its result must pickle."""
        task = _Task(_URGENT if is_urgent else _ORDINARY, next(self._turns), work, Future())
        with self._guard:
            if self._dismissed.is_set():
                raise CancelledError
            self._queue.put(task)
            if not self._threads:
                roles = [self._serve_here] + [self._serve_through_helper] * (self.size - 1)
                self._threads = [threading.Thread(target=role, daemon=True) for role in roles]
                for thread in self._threads:
                    thread.start()
        return task.future

    def _serve_here(self) -> None:
        while self._do_next(lambda work: work()):
            pass

    def _serve_through_helper(self) -> None:
        if not (helper := self._hire()):
            return
        self._helpers.append(helper)
        try:
            if not self._dismissed.is_set():
                helper.wait_until_ready()
            while self._do_next(helper.call):
                pass
        except HelperFailed:
            helper.close()  # the rest of the crew goes on
        else:
            self._spares.keep(helper)

    def _hire(self) -> Helper | None:
        """A spare one at once, or a new one when the work has proved to be worth it."""
        started = time.monotonic()
        while not (helper := self._spares.take()):
            if self._dismissed.wait(_WORTH_HELP_SECONDS / 10):
                return None
            if not self._queue.empty() and time.monotonic() - started >= _WORTH_HELP_SECONDS:
                return self._spares.start()
        return helper

    def _do_next(self, call: Callable[[Callable[[], Any]], Any]) -> bool:
        """False once the crew is dismissed."""
        task = self._queue.get()
        if not task.work:
            return False
        if not (task.future.running() or task.future.set_running_or_notify_cancel()):
            return True
        try:
            if self._dismissed.is_set():
                raise CancelledError
            task.future.set_result(call(task.work))
        except HelperFailed:
            self._hand_back(task)
            raise
        except BaseException as error:
            task.future.set_exception(error)
        return True

    def _hand_back(self, task: _Task) -> None:
        with self._guard:
            if self._dismissed.is_set():
                task.future.set_exception(CancelledError())
            else:
                self._queue.put(task)
