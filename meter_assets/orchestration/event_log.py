"""Dagster's one-file SQLite event log, on a connection that stays open and with weeks stored many at a time.

The stock log opens the file and compiles its SQL again for each event, and there are two for each table-week. The
`event_log` benchmark measures the difference. Closing it takes private parts of Dagster, so the class tries itself
out, and gives way to the stock log, on the same file, if a Dagster release has changed them.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from inspect import signature
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage, SqlEventLogStorageTable

from meter_assets.orchestration.naming import CHECKS_STEP

_OF_WEEKS = (dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED)
_CHECK_PLANNED = dg.DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED
_MOST_WAITING = 1000


class PooledEventLog(ConsolidatedSqliteEventLogStorage):
    """Sites name this class in their dagster.yaml, so it must keep its name and module."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._waiting: deque[dg.EventLogEntry] = deque()
        self._storing = threading.RLock()
        super().__init__(*arguments, **options)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Mapping[str, Any]) -> Any:
        try:
            pooled = cls(inst_data=inst_data, **config_value)
            pooled._try_out()
        except Exception as error:
            # A fault of the disk or the file is raised again here.
            stock = ConsolidatedSqliteEventLogStorage.from_config_value(inst_data, config_value)
            logging.getLogger(__name__).warning("Using Dagster's slower event log, since ours failed: %r", error)
            return stock
        return pooled

    def _try_out(self) -> None:
        """Use each part that is overridden, without writing anything."""
        self.has_table("event_logs")
        with self.index_connection() as connection:
            self._has_asset_key_col_on_connection(connection, "last_materialization")
        self.get_asset_records([dg.AssetKey("any")])
        self._watcher.has_run_id("any")
        signature(self._event_to_row).bind("event")
        signature(self._store_asset_event).bind("connection", "event", "id")
        with self.index_connection() as connection:
            self._store_asset_event_tags(connection, [], [])

    @contextmanager
    def _connect(self) -> Iterator[sqlalchemy.Connection]:
        self._store_waiting()
        with self._engine.begin() as connection:
            yield connection

    def store_event(self, event: dg.EventLogEntry) -> None:
        """A run's events about weeks come in long series, and wait to be stored with whatever is stored or read next.

        A run always ends with another kind of event. If it dies first, the weeks are vouched for later.
        """
        if event.run_id and event.dagster_event_type in _OF_WEEKS and event.get_dagster_event().partition:
            self._waiting.append(event)
            if len(self._waiting) >= _MOST_WAITING:
                self._store_waiting()
        elif event.dagster_event_type == _CHECK_PLANNED and event.step_key == CHECKS_STEP:
            super().store_event(_for_no_partition(event))
        else:
            super().store_event(event)

    def _store_waiting(self) -> None:
        with self._storing:
            if not (events := [self._waiting.popleft() for _ in range(len(self._waiting))]):
                return
            with self._engine.begin() as connection:
                connection.execute(SqlEventLogStorageTable.insert(), list(map(self._event_to_row, events)))
                # SQLite numbers the rows in order, and lets no other writer in before the transaction ends.
                last_id = connection.execute(sqlalchemy.select(sqlalchemy.func.last_insert_rowid())).scalar_one()
                ids = range(last_id + 1 - len(events), last_id + 1)
                self._store_asset_event_tags(connection, events, ids)
                # Each asset's entry holds only its latest event of each kind.
                kinds = ((event.get_dagster_event().asset_key, event.dagster_event_type) for event in events)
                for last in sorted({kind: number for number, kind in enumerate(kinds)}.values()):
                    self._store_asset_event(connection, events[last], ids[last])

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
        self._store_waiting()
        if watcher := self.__dict__.pop("_watcher", None):
            watcher.close()
        self._engine.dispose()

    @cached_property
    def _watcher(self) -> Any:
        from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher

        return SqlPollingEventWatcher(self)

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        engine = sqlalchemy.create_engine(self._conn_string, max_overflow=-1, connect_args={"timeout": 60})
        sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("pragma synchronous = normal"))
        return engine


def _for_no_partition(event: dg.EventLogEntry) -> dg.EventLogEntry:
    """Our checks judge whole tables. Dagster plans one for each of a run's weeks, and would list those as skipped."""
    planned = event.get_dagster_event()
    check = planned.asset_check_planned_data
    whole = type(check)(asset_key=check.asset_key, check_name=check.check_name)
    return event._replace(dagster_event=planned._replace(event_specific_data=whole))
