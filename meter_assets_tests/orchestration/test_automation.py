"""The schedule and the sensors, tick by tick. test_server.py has the real daemon."""

import errno
import os
from contextlib import suppress

import dagster as dg
import psutil
import pytest

from meter_assets.definitions import build_definitions
from meter_assets.engine.intake import take_in
from meter_assets.engine.plan import plan_of
from meter_assets.engine.stamps import report_is_stale
from meter_assets.orchestration.instance import open_instance
from meter_assets_tests.sites import deliver, make_site
from meter_assets_tests.small_fleet import FIRST, WEEKS, readings, week


def execute(site, instance, request):
    job = build_definitions(site).resolve_job_def("update_assets")
    return job.execute_in_process(
        instance=instance, asset_selection=request.asset_selection, tags=request.tags, raise_on_error=False
    )


def test_the_schedule_is_local_and_on_by_default(tmp_path):
    definitions = build_definitions(make_site(tmp_path, zone="Australia/Sydney"))
    schedule = definitions.resolve_schedule_def("daily_update")
    assert schedule.execution_timezone == "Australia/Sydney"
    assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    assert definitions.resolve_sensor_def("inbox_arrivals").default_status == dg.DefaultSensorStatus.STOPPED


def test_an_update_stops_at_a_failed_run_and_goes_on_once_it_is_re_executed(copied, monkeypatch):
    definitions = build_definitions(copied)
    follow = definitions.resolve_sensor_def("continue_update")
    deliver(copied, "inspections.csv", f"meter_id,inspected_on,outcome\nm01,{week(WEEKS - 1)},clear\n")
    with open_instance(copied) as instance, dg.build_sensor_context(instance=instance) as context:
        assert "No update" in follow(context).skip_message
        assert execute(copied, instance, definitions.resolve_schedule_def("daily_update")()).success
        request = follow(context)
        assert request.tags["dagster/asset_partition_range_start"] == str(week(WEEKS - 1))
        with monkeypatch.context() as broken:
            broken.setattr("meter_assets.orchestration.io_manager.commit", lambda *_: 1 / 0)
            assert not execute(copied, instance, request).success
        assert "Re-execute it" in follow(context).skip_message
        assert execute(copied, instance, request).success
        assert follow(context).skip_message == "The update is done."
    assert not report_is_stale(copied, plan_of(copied).ledger)
    assert plan_of(copied).stale(plan_of(copied).wanted()) == {}


def test_a_full_disk_during_a_scheduled_run_is_followed_by_a_good_tick(copied, monkeypatch):
    """Twice, since two runs that are left open would fill the queue."""
    definitions = build_definitions(copied)
    tick, follow = definitions.resolve_schedule_def("daily_update"), definitions.resolve_sensor_def("continue_update")
    deliver(copied, "inspections.csv", f"meter_id,inspected_on,outcome\nm01,{week(WEEKS - 1)},clear\n")
    started = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with open_instance(copied) as instance, dg.build_sensor_context(instance=instance) as context:
        for _ in range(2):
            with monkeypatch.context() as disk, suppress(OSError):
                handle = instance.handle_new_event

                def filling(event, handle=handle, disk=disk, **options):
                    handle(event, **options)
                    if event.dagster_event and event.dagster_event.is_step_start:
                        disk.setattr(os, "fsync", full)
                        disk.setattr(instance, "handle_new_event", full)

                disk.setattr(instance, "handle_new_event", filling)
                execute(copied, instance, tick())
        stuck = instance.get_run_ids(started)
        assert len(stuck) == 2
        follow(context)
        assert instance.get_run_ids(started) == stuck, "their process, which is this one, still lives"
        with monkeypatch.context() as ended:
            ended.setattr(psutil.Process, "status", lambda _: psutil.STATUS_ZOMBIE)
            follow(context)
        assert not instance.get_run_ids(started)
        request = tick()
        while isinstance(request, dg.RunRequest):
            assert execute(copied, instance, request).success
            request = follow(context)
    assert plan_of(copied).stale(plan_of(copied).wanted()) == {}


def test_the_job_update_site_does_what_run_does(tmp_path):
    site = make_site(tmp_path)
    deliver(site, "readings/a.csv", readings(FIRST, 2).query("meter_id == 'm00'"))
    assert build_definitions(site).resolve_job_def("update_site").execute_in_process().success
    assert (site.report / "index.html").exists()


def test_the_status_sensor_shows_a_file_that_waits(copied):
    key = dg.AssetCheckKey(dg.AssetKey("deliveries"), "up_to_date")
    sensor = build_definitions(copied).resolve_sensor_def("show_status")
    deliver(copied, "readings/late.csv", readings(FIRST, 1))
    with open_instance(copied) as instance, dg.build_sensor_context(instance=instance) as context:
        assert [sensor(context).skip_message for _ in range(2)] == ["Published the status.", "Nothing has changed."]
        said = instance.get_latest_asset_check_evaluation_record(key).evaluation
    assert (said.passed, said.description) == (False, "Out of date. 1 file to read: `readings/late.csv`.")


def test_the_sensor_waits_for_a_file_that_is_still_growing(tmp_path):
    site = make_site(tmp_path, "schedule.settle_seconds = 0")
    sensor = build_definitions(site).resolve_sensor_def("inbox_arrivals")
    with open_instance(site) as instance, dg.build_sensor_context(instance=instance) as context:
        assert isinstance(sensor(context), dg.SkipReason)
        for days in (1, 2):
            deliver(site, "readings/a.csv", readings(FIRST, days), modified=1_700_000_000)
            assert "Waiting" in sensor(context).skip_message
        assert isinstance(sensor(context), dg.RunRequest)
        take_in(site)
        assert "Nothing is new" in sensor(context).skip_message


@pytest.mark.parametrize("idle_ticks", [0, 1])
def test_a_rule_that_cures_a_refused_file_starts_a_new_update(tmp_path, idle_ticks):
    settings = "schedule.settle_seconds = 0\n"
    site = make_site(tmp_path, settings)
    sensor = build_definitions(site).resolve_sensor_def("inbox_arrivals")
    deliver(site, "readings/a.csv", "meter_id,interval_start,a,b\nm,2024-02-05 00:00,1,2\nm,2024-02-05 01:00,1,2\n")
    with open_instance(site) as instance, dg.build_sensor_context(instance=instance) as context:
        _, refused = sensor(context), sensor(context)
        assert take_in(site).refused
        for _ in range(idle_ticks):
            assert "Nothing is new" in sensor(context).skip_message
        site = make_site(tmp_path, settings + '[[ingest.rules]]\nfiles = "*a.csv"\nvalue_columns = ["a"]\nunit = "kWh"')
        _, cured = sensor(context), sensor(context)
    assert cured.run_key != refused.run_key
    assert take_in(site).read == ["readings/a.csv"]
