"""What Dagster shows as stale, by its own reckoning and by our checks."""

import asyncio
import shutil
from collections import Counter
from datetime import timedelta

import dagster as dg
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.execution.api import execute_run
from dagster._core.loader import LoadingContextForTest
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage, polling_event_watcher

from meter_assets.definitions import build_definitions
from meter_assets.engine import build
from meter_assets.engine.intake import take_in
from meter_assets.engine.plan import plan_of
from meter_assets.errors import UserError
from meter_assets.orchestration.assets import IN_PROCESS
from meter_assets.orchestration.checks import publish_status
from meter_assets.orchestration.event_log import PooledEventLog
from meter_assets.orchestration.instance import open_instance
from meter_assets.orchestration.naming import RANGE_END, RANGE_START, Names
from meter_assets.orchestration.update import update
from meter_assets.warehouse.layout import table_file
from meter_assets_tests.sites import deliver, make_site, materialize
from meter_assets_tests.small_fleet import WEEKS, readings, week


def not_fresh(site, only=None):
    """(table, week or None): the status that the UI's own resolver gives, for the last three weeks of `only` or all."""
    graph, found = build_definitions(site).resolve_asset_graph(), {}
    with open_instance(site) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        for key in [dg.AssetKey(only)] if only else graph.materializable_asset_keys:
            partitions = graph.get(key).partitions_def
            for partition in partitions.get_partition_keys()[-3:] if partitions else [None]:
                found[key.path[-1], partition] = resolver.get_status(key, partition).value
    assert only or len(found) > 20 * 3
    return {place: status for place, status in found.items() if status != "FRESH"}


def out_of_date(site):
    """Table: what its failing up_to_date check says."""
    keys = [key for key in build_definitions(site).resolve_asset_graph().asset_check_keys if key.name == "up_to_date"]
    with open_instance(site) as instance:
        latest = instance.event_log_storage.get_latest_asset_check_execution_by_key(keys)
    return {
        key.asset_key.path[-1]: latest[key].evaluation.description for key in keys if not latest[key].evaluation.passed
    }


def versions(site, table):
    with open_instance(site) as instance:
        records = instance.fetch_materializations(dg.AssetKey(table), limit=1000, ascending=True).records
    return {record.partition_key: record.asset_materialization.tags["dagster/data_version"] for record in records}


def test_a_correction_shows_as_out_of_date_until_the_update(copied):
    corrected, before = str(week(12)), versions(copied, "raw_readings")
    deliver(copied, "readings/fix.csv", readings(week(12) + timedelta(days=2), 2, factor=2).query("meter_id == 'm00'"))
    update(copied, ["deliveries"])
    assert not_fresh(copied) == {
        ("raw_readings", corrected): "STALE",
        ("reporting_meters", corrected): "STALE",
        ("report", None): "STALE",
    }
    said = out_of_date(copied)
    assert said["raw_readings"] == f"Out of date. {corrected}: delivered readings changed."
    assert f"to {week(WEEKS - 1)}: may change with" in said["feeder_balance"] and "report" in said

    update(copied, ["raw_readings"])
    after = versions(copied, "raw_readings")
    assert [key for key in before if before[key] != after[key]] == [corrected]
    assert not_fresh(copied, "data_quality")["data_quality", corrected] == "STALE"
    assert "raw_readings" not in out_of_date(copied) and "raw_readings changed" in out_of_date(copied)["data_quality"]

    update(copied)
    assert (not_fresh(copied), out_of_date(copied)) == ({}, {})


def test_an_update_is_one_run_and_its_failure_is_blamed_only_on_weeks_that_were_stale(copied, monkeypatch):
    def full(*_):
        raise UserError("The disk is full.")

    deliver(copied, "readings/fix.csv", readings(week(12) + timedelta(days=2), 2, factor=2).query("meter_id == 'm00'"))
    key = dg.AssetKey("raw_readings")
    partitions = build_definitions(copied).resolve_asset_graph().get(key).partitions_def
    with open_instance(copied) as instance:
        runs = instance.get_runs_count()
    monkeypatch.setattr("meter_assets.orchestration.io_manager.commit", full)
    with pytest.raises(UserError, match="disk is full"):
        update(copied)
    with open_instance(copied) as instance:
        assert instance.get_runs_count() == runs + 1
        assert instance.get_runs(limit=1)[0].tags[RANGE_END] == str(week(WEEKS - 1))
        shown = instance.get_status_by_partition(key, partitions.get_partition_keys(), partitions)
    assert [day for day, status in shown.items() if status.value != "MATERIALIZED"] == [str(week(12))]


def test_a_week_has_one_event_and_keeps_its_version_however_it_is_run(copied):
    with open_instance(copied) as instance:
        records = instance.fetch_materializations(dg.AssetKey("data_quality"), limit=1000).records
    assert Counter(record.partition_key for record in records) == {str(week(number)): 1 for number in range(WEEKS)}
    before = versions(copied, "roster")
    assert update(copied, ["roster"], first=week(3), last=week(3), full=True).materialized["roster"] == {week(3)}
    assert versions(copied, "roster") == before and len(set(before.values())) == WEEKS


def test_a_delivery_leaves_an_event_on_the_source_that_it_changed_and_on_no_other(copied):
    def events():
        with open_instance(copied) as instance:
            weather = instance.fetch_observations(dg.AssetKey("weather"), limit=1000, ascending=True).records
            counts = {name: len(instance.fetch_materializations(dg.AssetKey(name), limit=9).records) for name in whole}
        return [record.partition_key for record in weather], counts

    whole = ["meters", "buildings"]
    weeks, counts = events()
    deliver(copied, "weather/late.csv", f"time,temperature_c\n{week(4)},-3\n{week(4) + timedelta(1)},-4\n")
    deliver(copied, "meters.csv", "meter_id,feeder_id\nm19,g\n")
    update(copied, ["deliveries"])
    assert events() == ([*weeks, str(week(4)), None], counts | {"meters": counts["meters"] + 1})


def test_a_new_instance_learns_what_is_built_without_recomputing(copied):
    shutil.rmtree(copied.dagster_home)
    (copied.report / "index.html").unlink()
    assert update(copied).materialized == {}
    assert (not_fresh(copied), out_of_date(copied)) == ({}, {})


def test_a_changed_setting_is_named_by_the_check(copied):
    site = make_site(copied.root, 'balance.method = "cvlr_etdm"')
    update(site, ["roster"], first=week(0), last=week(0), full=True)
    said = out_of_date(site)
    assert said["feeder_balance"] == f"Out of date. {week(0)} to {week(WEEKS - 1)}: setting balance changed."
    assert "imputed_profiles" not in said


def shown(site, table, check):
    """The answer that the UI shows. It says "Not evaluated" of one that doesn't target the latest materialization."""
    with open_instance(site) as instance:
        record = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey(table), check))

        async def is_shown():
            return await record.targets_latest_materialization(LoadingContextForTest(instance))

        assert asyncio.run(is_shown())
    return record.evaluation


def test_every_table_shows_that_pandera_validated_it(built):
    plan = plan_of(built)
    for table in ("deliveries", *plan.graph.makers):
        answer = shown(built, table, "schema")
        assert (answer.passed, answer.metadata["figure"].value) == (True, plan.ledger.row_count(table))
    assert f"{week(0)} to {week(WEEKS - 1)} passed pandera" in shown(built, "raw_readings", "schema").description


def test_the_schema_check_on_its_own_validates_the_stored_rows_again(copied):
    def failures():
        definitions = build_definitions(copied)
        keys = {key for key in definitions.resolve_asset_graph().asset_check_keys if key.name == "schema"}
        job = definitions.resolve_implicit_global_asset_job_def()
        result = job.get_subset(asset_selection=set(), asset_check_selection=keys).execute_in_process()
        answers = result.get_asset_check_evaluations()
        assert len(answers) == len(keys) > 30
        return {one.asset_key.path[-1]: one.description for one in answers if not one.passed}

    assert failures() == {}
    path = table_file(copied, "roster", week(3))
    pq.write_table(pa.concat_tables([pq.read_table(path)] * 2), path)
    ((table, said),) = failures().items()
    assert table == "roster" and str(week(3)) in said and "fails 'unique (meter_id)'" in said
    (answer,) = (
        one
        for one in materialize(copied, ["roster"], week(0)).get_asset_check_evaluations()
        if one.check_name == "schema"
    )
    assert not answer.passed and f"{week(3)} is not what pandera validated" in answer.description


def test_rows_that_pandera_refuses_fail_the_schema_check_until_a_run_succeeds(copied, monkeypatch):
    site, stage = make_site(copied.root, "compute.processes = 1"), build.stage

    def doubled(batches, *rest):
        return stage(((table, pd.concat([rows] * 2) if table == "roster" else rows) for table, rows in batches), *rest)

    with monkeypatch.context() as patch, pytest.raises(UserError, match="roster was not written"):
        patch.setattr(build, "stage", doubled)
        update(site, ["roster"], last=week(0), full=True)
    with open_instance(site) as instance:
        instance.report_runless_asset_event(dg.AssetMaterialization("roster", partition=str(week(1))))
        publish_status(plan_of(site), Names(), instance)
    answer = shown(site, "roster", "schema")
    assert not answer.passed and "fails 'unique (meter_id)'" in answer.description
    update(site, ["roster"], last=week(0), full=True)
    assert shown(site, "roster", "schema").passed


def test_a_refused_file_fails_a_check_with_its_name_and_reason_until_it_is_gone(tmp_path):
    site = make_site(tmp_path)
    deliver(site, "readings/a.csv", readings(week(0), 1))
    update(site, ["raw_readings"])
    assert shown(site, "deliveries", "files_read").passed
    path = deliver(site, "readings/<b>bill.pdf", b"%PDF-1.7")
    update(site, ["raw_readings"])
    answer = shown(site, "deliveries", "files_read")
    assert not answer.passed and "\n    readings/<b>bill.pdf: It is a PDF document." in answer.description
    path.unlink()
    update(site, ["raw_readings"])
    assert shown(site, "deliveries", "files_read").passed


def test_an_ad_hoc_run_says_that_its_upstream_is_stale_and_prints_no_debug_lines(copied, capfd):
    def said():
        with open_instance(copied) as instance:
            run_id = materialize(copied, ["weekly_features"], week(12), instance=instance).run_id
            return [entry.user_message for entry in instance.all_logs(run_id) if not entry.is_dagster_event]

    assert said() == ["Up to date."]
    deliver(copied, "readings/fix.csv", readings(week(12), 2, factor=2))
    take_in(copied)
    (warning,) = said()
    assert warning.startswith("Not up to date") and f"{week(12)}: may change with" in warning
    printed = capfd.readouterr().err
    assert "Not up to date" in printed and "DEBUG" not in printed


def test_a_status_published_while_a_run_is_queued_does_not_hide_its_checks(copied):
    job = dg.Definitions.merge(build_definitions(copied), IN_PROCESS).resolve_implicit_global_asset_job_def()
    keys = {dg.AssetKey("imputed_profiles")}
    with open_instance(copied) as instance:
        tags = dict.fromkeys([RANGE_START, RANGE_END], str(week(3)))
        run = instance.create_run_for_job(job, tags=tags, asset_selection=keys)
        publish_status(plan_of(copied), Names(), instance)
        assert execute_run(InMemoryJob(job), run, instance).success
    assert shown(copied, "imputed_profiles", "up_to_date").passed

    with open_instance(copied) as instance:  # as when a week is vouched for
        instance.report_runless_asset_event(dg.AssetMaterialization("imputed_profiles", partition=str(week(1))))
        publish_status(plan_of(copied), Names(), instance)
    assert all(shown(copied, "imputed_profiles", check).passed for check in ("up_to_date", "schema", "energy_kept"))


def test_the_history_opens_without_our_event_log(copied, monkeypatch, caplog):
    def opened():
        with open_instance(copied) as instance:
            return type(instance.event_log_storage), len(instance.get_materialized_partitions(dg.AssetKey("roster")))

    assert opened() == (PooledEventLog, WEEKS)
    monkeypatch.delattr(polling_event_watcher, "SqlPollingEventWatcher")
    assert opened() == (ConsolidatedSqliteEventLogStorage, WEEKS)
    assert "slower event log" in caplog.text
