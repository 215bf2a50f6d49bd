"""The site's own Dagster instance, shared by the command line and the UI."""

import glob
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import dagster as dg
import yaml
from dagster_shared.check import CheckError

from meter_assets.errors import UsageError
from meter_assets.orchestration.liveness import abandoned_runs, alive
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, write_text

LOCATION = "meter_assets"  # the code location's name, here and in the checkout's workspace.yaml


@contextmanager
def open_instance(site: Site) -> Iterator[dg.DagsterInstance]:
    """Open the instance in the site's dagster folder, making it on first use."""
    with _as_dagster_home(site.dagster_home) as home:
        with lock(site, "instance"):
            if not (home / "dagster.yaml").exists():
                write_text(home / "dagster.yaml", resources.files(__package__).joinpath("dagster.yaml").read_text())
            try:
                instance = dg.DagsterInstance.from_config(str(home))
            except (dg.DagsterError, CheckError, yaml.YAMLError) as error:
                config = site.dagster_home / "dagster.yaml"
                raise UsageError(f"{config}: {error}\nCorrect it, or delete it to get the default.") from None
        with instance:
            yield instance


@contextmanager
def _as_dagster_home(folder: Path) -> Iterator[Path]:
    """Set DAGSTER_HOME, for this process and those it starts."""
    before = os.environ.get("DAGSTER_HOME")
    folder.mkdir(exist_ok=True)
    try:
        with tempfile.TemporaryDirectory() as links:
            # Dagster takes the path for a pattern. It would miss dagster.yaml, and so turn telemetry on.
            if glob.escape(str(folder)) != str(folder):
                Path(links, "home").symlink_to(folder)
                folder = Path(links, "home")
            os.environ["DAGSTER_HOME"] = str(folder)
            yield folder
    finally:
        if before is None:
            os.environ.pop("DAGSTER_HOME", None)
        else:
            os.environ["DAGSTER_HOME"] = before


def fail_abandoned_runs(site: Site, instance: dg.DagsterInstance) -> None:
    """Close the runs whose process died. Left open, they would hold the queue's places for ever."""
    for run_id in abandoned_runs(site):
        with alive(site, run_id):
            if (run := instance.get_run_by_id(run_id)) and not run.is_finished:
                instance.report_run_failed(run, "Its process died. The next update repairs what it left unfinished.")
