"""Dagster's one-file SQLite event log, on a connection that stays open."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher


class PooledEventLog(ConsolidatedSqliteEventLogStorage):
    """The stock log opens the file and compiles its SQL again for each event, and there is one for each asset-week.

    Sites name this class in their dagster.yaml, so it must keep its name and module.
    """

    @contextmanager
    def _connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    # The schema is asked about for every event. What is there stays there.
    def has_table(self, table_name: str) -> bool:
        return self._is_present(table_name, super().has_table)

    def _has_asset_key_col_on_connection(self, conn: sqlalchemy.Connection, column_name: str) -> bool:
        return self._is_present(column_name, partial(super()._has_asset_key_col_on_connection, conn))

    def _is_present(self, name: str, look: Callable[[str], bool]) -> bool:
        present = self.__dict__.setdefault("_present", set())
        if name not in present and look(name):
            present.add(name)
        return name in present

    # Writes now go to SQLite's write-ahead file, which the stock log's file watcher doesn't see. So poll.
    def watch(self, run_id: str, cursor: str | None, callback: Any) -> None:
        self._watcher.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: Any) -> None:
        self._watcher.unwatch_run(run_id, handler)

    def dispose(self) -> None:
        if watcher := self.__dict__.pop("_watcher", None):
            watcher.close()
        self._engine.dispose()

    @cached_property
    def _watcher(self) -> SqlPollingEventWatcher:
        return SqlPollingEventWatcher(self)

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        engine = sqlalchemy.create_engine(self._conn_string, max_overflow=-1, connect_args={"timeout": 60})
        sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("pragma synchronous = normal"))
        return engine
