"""The site's own Dagster instance, shared by the command line and the UI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources

import dagster as dg

from meter_assets.pipeline.liveness import abandoned_runs, alive
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, write_text


@contextmanager
def open_instance(site: Site) -> Iterator[dg.DagsterInstance]:
    """Open the instance in the site's dagster folder, making it on first use."""
    home, before = site.dagster_home, os.environ.get("DAGSTER_HOME")
    os.environ["DAGSTER_HOME"] = str(home)
    try:
        with lock(site, "instance"):
            if not (home / "dagster.yaml").exists():
                write_text(home / "dagster.yaml", resources.files(__package__).joinpath("dagster.yaml").read_text())
            instance = dg.DagsterInstance.from_config(str(home))
        with instance:
            yield instance
    finally:
        if before is None:
            del os.environ["DAGSTER_HOME"]
        else:
            os.environ["DAGSTER_HOME"] = before


def fail_abandoned_runs(site: Site, instance: dg.DagsterInstance) -> None:
    """Close the runs whose process died. Left open, they would hold the queue's places for ever."""
    for run_id in abandoned_runs(site):
        with alive(site, run_id):
            if (run := instance.get_run_by_id(run_id)) and not run.is_finished:
                instance.report_run_failed(run, "Its process died. The next update repairs what it left unfinished.")
