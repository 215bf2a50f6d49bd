"""Compile kernels in a process of their own, while a first run is still reading its inbox.

Otherwise each of the crew's processes would stop to compile the same kernel at the same time.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from meter_assets.engine.crew import process_count
from meter_assets.engine.helper import Helper, HelperFailed
from meter_assets.engine.spares import Spares, keeping_spares
from meter_assets.settings import Settings

_busy = threading.Lock()  # one is enough, however many callers ask


@contextmanager
def compiling_ahead(settings: Settings) -> Iterator[None]:
    """It only saves time: whatever it has not finished, or fails at, is compiled where it is needed."""
    if process_count(settings) == 1 or settings.compute.scheduler or not _busy.acquire(blocking=False):
        yield
        return
    try:
        with keeping_spares() as spares:
            helper = Helper()
            waiting = threading.Thread(target=_see_through, args=(helper, settings, spares), daemon=True)
            waiting.start()
            try:
                yield
            finally:
                helper.stop()
                waiting.join()
    finally:
        _busy.release()


def _see_through(helper: Helper, settings: Settings, spares: Spares) -> None:
    try:
        helper.call(partial(_rehearse, settings))
        helper.wait_until_ready()
    except HelperFailed:
        helper.close()
    else:
        spares.offer(helper)


def _rehearse(settings: Settings) -> None:
    from meter_assets.engine.rehearsal import rehearse

    rehearse(settings)
