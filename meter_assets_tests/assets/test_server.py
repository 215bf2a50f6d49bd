"""The real webserver and daemon, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from datetime import datetime, timedelta
from http.client import HTTPConnection
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from meter_assets.assets.instance import open_instance
from meter_assets.assets.update import update
from meter_assets.pipeline.plan import Plan
from meter_assets_tests.sites import ZONE, command, deliver, make_site, query
from meter_assets_tests.small_fleet import assert_same_tables, contents, files, stocked_site, week

LATE = "readings/part3.parquet"
BACKFILL = """mutation($parameters: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $parameters) {
        ... on LaunchBackfillSuccess { backfillId } ... on Error { message }
    }
}"""
PARTITIONS = '{ assetNodeOrError(assetKey: {path: ["raw_readings"]}) { ... on AssetNode { partitionKeys } } }'


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(1)
    return result


def as_background_job():
    os.setpgrp()
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@pytest.fixture
def served(tmp_path):
    """A site that lacks its last weeks and has nothing built, and a function to ask its UI."""
    site = stocked_site(tmp_path / "site", "compute.weeks_per_run = 6", names=files().keys() - {LATE})
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def graphql(text, **variables):
        connection = HTTPConnection("127.0.0.1", port, timeout=120)
        connection.request(
            "POST",
            "/graphql",
            json.dumps({"query": text, "variables": variables}),
            {"Content-Type": "application/json"},
        )
        return next(iter(json.load(connection.getresponse())["data"].values()))

    words = [sys.executable, "-m", "meter_assets", "ui", "--site", site.root, "--port", str(port)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, preexec_fn=as_background_job) as ui:
        try:
            assert f"http://127.0.0.1:{port}" in ui.stdout.readline()
            yield site, graphql
        finally:
            ui.terminate()
            try:
                ui.wait(90)
            except subprocess.TimeoutExpired:
                os.killpg(ui.pid, signal.SIGKILL)
    assert ui.returncode == 0


def test_a_backfill_and_a_schedule_tick_give_the_one_shot_tables(served, built_tables):
    site, graphql = served
    assert "already running" in command("ui", "--site", site.root).stderr
    weeks = graphql(PARTITIONS)["partitionKeys"]
    assert weeks == [str(week(number)) for number in range(12)]

    assets = [{"path": [name]} for name in ("raw_readings", "roster")]
    launched = graphql(BACKFILL, parameters={"assetSelection": assets, "partitionNames": weeks})
    with open_instance(site) as instance:
        until(lambda: instance.get_backfill(launched["backfillId"]).status.value != "REQUESTED")
        assert instance.get_backfill(launched["backfillId"]).status.value == "COMPLETED_SUCCESS"
        assert all(
            run.tags["dagster/asset_partition_range_start"] < run.tags["dagster/asset_partition_range_end"]
            for run in instance.get_runs()
        )
        assert len(instance.get_runs()) >= 2
        assert query(site, "select count(distinct week) n from roster").n[0] == 12
        assert update(site, ["roster"]).materialized == {}, "the UI's work counts for the command line"

        deliver(site, LATE, *files()[LATE])
        soon = datetime.now(ZoneInfo(ZONE)) + timedelta(seconds=70)
        make_site(site.root, f'schedule.at = "{soon:%H:%M}"')
        scheduled = dg.RunsFilter(tags={"dagster/schedule_name": "daily_update"})
        (run,) = until(lambda: [run for run in instance.get_runs(scheduled) if run.is_finished])
        assert run.is_success

    assert_same_tables(contents(site), built_tables)
    plan = Plan.of(site)
    assert plan.stale(plan.wanted()) == {}
    assert (site.report / "index.html").exists()
    until(lambda: graphql(PARTITIONS)["partitionKeys"][-1] == str(week(14)))
