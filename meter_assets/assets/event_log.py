"""The name under which the dagster.yaml of a site in storage format 1 may know the event log."""

from meter_assets.orchestration.event_log import PooledEventLog

__all__ = ["PooledEventLog"]
