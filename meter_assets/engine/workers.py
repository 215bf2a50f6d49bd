"""Where blocks are computed: on one thread of the run's own process, and on a pool of further processes.

More threads would not do. A block spends much of its time in Python, and two threads took longer than one.
"""

import ctypes
import gc
import importlib
import importlib.util
import os
import platform
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

from meter_assets.errors import UsageError, UserError
from meter_assets.settings import Settings
from meter_assets.wording import Progress, quiet

Result = TypeVar("Result")

_MOST_PROCESSES = 4  # each holds a block in memory; the kernels spread over any further cores
_ATTEMPTS = 3  # of a block whose worker dies
_PARENT_CHECK_SECONDS = 0.2
_HERE, _WORKER = "here", "worker"
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12",  # loky would take a worker's cache for a leak
}

_DASK_PATIENCE_SECONDS = 20
_DASK_POLL_SECONDS = 2

# Memory that comes back from the system costs a page fault for every 4 KiB. Two processes of this size fit in 2 GiB.
_LARGE_PROCESS_BYTES = 700 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names for mallopt's settings


class Workers(Executor):
    """An executor for blocks. Its processes start when there is more than one block at a time."""

    def __init__(self, size: int, prepare: Callable[[], object] = object) -> None:
        """Each worker calls `prepare` as it starts, which may be before there is work for it."""
        self._size, self._prepare = size, prepare
        self.warn: Progress = quiet
        self._threads = ThreadPoolExecutor(size)
        self._idle, self._guard = {_HERE: 1, _WORKER: size - 1}, threading.Lock()
        self._pool: Any = None
        self._is_shut_down = False

    @property
    def size(self) -> int:
        return self._size

    def start(self) -> Any:
        """The pool, if this machine is to have one. Its workers take some seconds to be ready."""
        with self._guard:
            if not self._pool and self.size > 1 and not self._is_shut_down:
                self._pool = _process_pool(self.size - 1, self._prepare)
            return self._pool

    def submit(self, work: Callable[..., Result], /, *arguments: Any, **options: Any) -> Future[Result]:
        return self._threads.submit(self._run, partial(work, *arguments, **options))

    def results(self, futures: Sequence[Future[Result]]) -> list[Result]:
        return [future.result() for future in futures]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Whatever the workers are doing is dropped."""
        self._threads.shutdown(wait=False, cancel_futures=cancel_futures)
        with self._guard:
            self._is_shut_down = True
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._threads.shutdown(wait)

    def _run(self, work: Callable[[], Result]) -> Result:
        """A worker that is running is the first choice, since this process also has Dagster's records to keep."""
        with self._guard:
            is_here = self._idle[_HERE] > 0 and not (self._pool and self._idle[_WORKER])
            place = _HERE if is_here else _WORKER
            self._idle[place] -= 1
            work = partial(_on_a_share_of_the_cores, self.size - sum(self._idle.values()), work)
        try:
            return work() if is_here else self._on_a_worker(work)
        finally:
            with self._guard:
                self._idle[place] += 1

    def _on_a_worker(self, work: Callable[[], Result]) -> Result:
        for _ in range(_ATTEMPTS):
            pool = self.start()
            with suppress(BrokenExecutor):
                return pool.submit(work).result()
            with self._guard:
                if self._pool is pool:
                    self._pool = None
                    self.warn("A worker process died. A new one takes over its work.")
        raise UserError(
            "A block kept killing its worker process. If memory ran out, lower compute.block_readings or "
            "compute.processes, and run again."
        )


def workers_for(settings: Settings, prepare: Callable[[], object] = object) -> Workers:
    if address := settings.compute.scheduler:
        return DaskWorkers(address)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    usable = int(os.environ.get("NUMBA_NUM_THREADS") or cores)
    return Workers(settings.compute.processes or min(usable, _MOST_PROCESSES), prepare)


def _on_a_share_of_the_cores(running: int, work: Callable[[], Result]) -> Result:
    """More threads in the blocks' kernels than there are cores would only get in each other's way."""
    import numba

    numba.set_num_threads(max(numba.config.NUMBA_NUM_THREADS // running, 1))  # type: ignore[attr-defined]
    return work()


def _process_pool(size: int, prepare: Callable[[], object]) -> Executor:
    """loky's, because the standard library's would run the caller's script again in each worker."""
    import loky

    pool = loky.ProcessPoolExecutor(size, initializer=_start_worker, initargs=[os.getpid(), prepare], env=_ENVIRONMENT)
    # The first task starts the workers. They inherit this mask, which leaves Ctrl+C to this process.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        pool.submit(os.getpid)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return pool


def _start_worker(parent: int, prepare: Callable[[], object]) -> None:
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    tune_memory()
    importlib.import_module("meter_assets.engine.build")
    prepare()
    gc.freeze()  # loky collects garbage between blocks, and would go through every imported module


def _end_with(parent: int) -> None:
    """A run that is killed can't stop its workers."""
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)


class DaskWorkers(Workers):
    """They read and write the site's folder themselves. Dask gives a dead worker's blocks to another."""

    def __init__(self, address: str) -> None:
        if not importlib.util.find_spec("distributed"):
            raise UsageError(
                "compute.scheduler is set, but Dask isn't installed. Install the extra: meter-assets[dask]."
            )
        super().__init__(size=1)
        self._address = address
        self._client: Any = None

    @property
    def size(self) -> int:
        self._connected()
        return self._size

    def start(self) -> None:
        """Do nothing: Dask's workers are started by their owner."""

    def submit(self, work: Callable[..., Result], /, *arguments: Any, **options: Any) -> Future[Result]:
        return self._connected().get_executor(pure=False).submit(work, *arguments, **options)

    def results(self, futures: Sequence[Future[Result]]) -> list[Result]:
        import distributed

        try:
            for future in futures:
                while wait([future], _DASK_POLL_SECONDS).not_done:
                    self._require_a_worker()  # Dask would wait for ever for one to come back
                future.result()
        except (CancelledError, distributed.comm.CommClosedError):
            raise UserError(f"The Dask scheduler at {self._address} went away. Start it, and run again.") from None
        except distributed.KilledWorker as error:
            raise UserError(f"A block kept killing its Dask worker. Lower compute.block_readings. ({error})") from None
        return super().results(futures)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        if self._client:
            self._client.close()

    def _connected(self) -> Any:
        import distributed

        if not self._client:
            try:
                self._client = distributed.Client(self._address, timeout=_DASK_PATIENCE_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise UserError(
                    f"No Dask scheduler answers at {self._address} ({error}). Start it, or unset compute.scheduler."
                ) from None
            self._require_a_worker()
            self._size = sum(self._client.nthreads().values())
        return self._client

    def _require_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_DASK_PATIENCE_SECONDS)
        except TimeoutError:
            raise UserError(
                f"The Dask scheduler at {self._address} has no workers. Start one with `dask worker {self._address}`."
            ) from None


def tune_memory() -> None:
    """For a process of our own: the command's, or a worker."""
    # Imports make millions of lasting objects. Searching them for cycles is a tenth of a daily run.
    gc.set_threshold(200_000, 20, 100)
    if glibc := _glibc():  # or it asks the system for each large array afresh
        glibc.mallopt(_M_TRIM_THRESHOLD, 2**28)
        glibc.mallopt(_M_MMAP_THRESHOLD, 2**25)


def release_memory_if_large() -> None:
    """The allocators keep what each thread has freed, where the run's other processes can't use it."""
    import psutil
    import pyarrow as pa

    if psutil.Process().memory_info().rss > _LARGE_PROCESS_BYTES:
        pa.default_memory_pool().release_unused()
        if glibc := _glibc():
            glibc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
