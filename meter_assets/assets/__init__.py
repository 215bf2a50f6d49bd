"""Dagster wiring: assets, the IO manager, checks, jobs, the schedule and the sensor."""
