"""Writing Dagster events: the event log that sites use, against the stock one that it extends."""

import tempfile
from pathlib import Path

import dagster as dg
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage

from benchmarks.timing import Ratio, best_seconds
from meter_assets.orchestration.event_log import PooledEventLog

_EVENTS = 200


def measure(_: Path) -> list[Ratio]:
    ours, stock = (1000 * _seconds(log) / _EVENTS for log in (PooledEventLog, ConsolidatedSqliteEventLogStorage))
    return [Ratio("Writing an event, times as fast", stock / ours, f"{ours:.1f} ms; stock {stock:.1f} ms", at_least=2)]


def _seconds(log: type) -> float:
    def write() -> None:
        for number in range(_EVENTS):
            instance.report_runless_asset_event(dg.AssetMaterialization("table", partition=str(number)))

    with tempfile.TemporaryDirectory() as folder:
        storage = {"module": log.__module__, "class": log.__name__, "config": {"base_dir": folder}}
        with dg.DagsterInstance.local_temp(folder, {"event_log_storage": storage}) as instance:
            return best_seconds(write)
