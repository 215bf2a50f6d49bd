"""Dagster wiring: the assets' definitions, the IO manager, checks, the schedule, sensors and the UI."""
