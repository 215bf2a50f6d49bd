"""Idle helper processes, kept from one part of an update for the next, since each takes seconds to start."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from meter_assets.engine.helper import Helper


class Spares:
    """Once it is closed, it ends any helper that it is given."""

    def __init__(self) -> None:
        self._idle: list[Helper] = []
        self._is_closed = self._has_started_one = False
        self._guard = threading.Lock()

    def take(self) -> Helper | None:
        with self._guard:
            return self._idle.pop() if self._idle else None

    def start(self) -> Helper:
        self._has_started_one = True
        return Helper()

    def keep(self, helper: Helper) -> None:
        """Take back one that came from here."""
        with self._guard:
            if not self._is_closed:
                self._idle.append(helper)
                return
        helper.close()

    def offer(self, helper: Helper) -> None:
        """One that was started for other work. If it comes too late to save a start, it would only hold memory."""
        if self._has_started_one:
            helper.close()
        else:
            self.keep(helper)

    def close(self) -> None:
        with self._guard:
            self._is_closed = True
        while helper := self.take():
            helper.close()


_current: ContextVar[Spares | None] = ContextVar("spares", default=None)


def current_spares() -> Spares:
    """Outside `keeping_spares`, nothing is kept."""
    if not (spares := _current.get()):
        spares = Spares()
        spares.close()
    return spares


@contextmanager
def keeping_spares() -> Iterator[Spares]:
    """A use inside another shares its spares, which end with the outermost."""
    if spares := _current.get():
        yield spares
        return
    token = _current.set(spares := Spares())
    try:
        yield spares
    finally:
        _current.reset(token)
        spares.close()
