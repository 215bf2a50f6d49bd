from datetime import timedelta

import dagster as dg
import pandas as pd
import pyarrow.parquet as pq
import pytest

import meter_assets
from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.plan import plan_of
from meter_assets.orchestration.instance import open_instance
from meter_assets.orchestration.update import update
from meter_assets.report.assembly import report
from meter_assets.warehouse.layout import table_file
from meter_assets.warehouse.ledger import transaction
from meter_assets_tests.sites import command, deliver, make_site, query
from meter_assets_tests.small_fleet import WEEKS, assert_same_tables, contents, readings, rewritten, stamps, week

LAST = week(WEEKS - 1)


def next_day(meters=None):
    """Friday of the part week: Thursday's readings again, a day later."""
    rows = readings(LAST + timedelta(days=3), 1)
    rows = rows.assign(interval_start=rows.interval_start + pd.Timedelta(days=1))
    return rows if meters is None else pd.concat([rows, rows[rows.meter_id == "m00"].assign(meter_id=meters)])


def test_a_copied_site_with_nothing_new_does_nothing(copied):
    before = stamps(copied)
    done = update(copied)
    assert (done.materialized, done.inbox.read, rewritten(before, stamps(copied))) == ({}, [], set())


def test_a_new_day_rewrites_only_its_own_week(copied):
    before = stamps(copied)
    deliver(copied, "readings/friday.csv", next_day())
    done = update(copied)
    changed = rewritten(before, stamps(copied))
    assert {changed_week for _, changed_week in changed} == {LAST}
    assert ("imputed_profiles", LAST) in changed
    assert not {"clusters", "synthetic_profiles"} & done.materialized.keys(), "they read nothing of a part week"


def test_a_new_day_also_rewrites_the_weeks_whose_gap_it_closes(copied):
    before = stamps(copied)
    deliver(copied, "readings/friday.csv", next_day("m10"))  # silent since week 13
    update(copied, ["imputed_profiles"])
    assert {w for table, w in rewritten(before, stamps(copied)) if table == "imputed_profiles"} == {week(13), LAST}
    estimated = "select count(*) n from imputed_profiles where meter_id = 'm10' and method <> 'measured'"
    assert query(copied, estimated).n[0] == 11 * 24


def test_a_correction_stops_where_the_output_is_unchanged(copied):
    before = stamps(copied)
    deliver(copied, "readings/again.csv", readings(week(4), 1))  # the same energy, from another source
    done = update(copied)
    assert rewritten(before, stamps(copied)) <= {("raw_readings", week(4))}
    assert "weekly_features" not in done.materialized


def test_a_correction_reaches_what_depends_on_it_and_nothing_earlier(copied):
    before = stamps(copied)
    deliver(copied, "readings/fix.csv", readings(week(12) + timedelta(days=2), 2, factor=2).query("meter_id == 'm00'"))
    update(copied)
    changed = rewritten(before, stamps(copied))
    assert {("weekly_features", week(12)), ("clusters", week(12))} <= changed
    assert min(changed_week for _, changed_week in changed) == week(12)


def test_a_changed_setting_rebuilds_just_its_tables_and_status_says_why(copied):
    site = make_site(copied.root, 'balance.method = "cvlr_etdm"\nschedule.at = "07:00"')
    said = command("status", "--site", site.root).stdout
    assert "balance_coefficients" in said and "setting balance changed" in said
    assert "may change with balance_coefficients" in said and "imputed_profiles" not in said
    before = stamps(site)
    assert command("run", "--site", site.root, "--dry-run").stdout == said
    assert rewritten(before, stamps(site)) == set()
    materialized = update(site).materialized
    assert "balance_coefficients" in materialized
    assert materialized.keys().isdisjoint({"raw_readings", "imputed_profiles", "clusters", "load_summaries"})


def test_a_new_method_version_makes_its_asset_stale(built, monkeypatch):
    plan = plan_of(built)
    asset: WeeklyAsset = plan.graph.assets["clusters"]
    monkeypatch.setitem(asset.__dict__, "version", asset.version + 1)
    stale = plan.stale(plan.wanted())
    assert set(stale["clusters"].values()) == {"the method's version changed"}
    assert "weekly_features" not in stale


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"PAR1")])
def test_a_lost_file_is_rebuilt(copied, built_tables, damage):
    damage(table_file(copied, "weekly_features", week(6)))
    assert update(copied).materialized["weekly_features"] == {week(6)}
    assert_same_tables(contents(copied), built_tables)


def test_a_lost_ledger_is_rebuilt_from_the_deliveries(copied, built_tables):
    (copied.store / "ledger.sqlite").unlink()
    assert len(update(copied, ["weekly_features"]).materialized["weekly_features"]) == WEEKS
    assert_same_tables(contents(copied), built_tables)


def test_full_recomputes_but_rewrites_nothing_that_is_the_same(copied):
    before = stamps(copied)
    done = update(copied, ["roster"], first=week(1), last=week(1), full=True)
    assert done.materialized == {"raw_readings": {week(0), week(1)}, "roster": {week(1)}}
    assert rewritten(before, stamps(copied)) == set()
    with open_instance(copied) as instance:
        metadata = instance.get_latest_materialization_event(dg.AssetKey("roster")).asset_materialization.metadata
    assert (metadata["outcome"].value, metadata["dagster/partition_row_count"].value) == ("recomputed, unchanged", 20)


def test_weeks_stored_before_a_column_was_added_open_whole_and_are_rebuilt(copied, built_tables):
    for path in (copied.store / "tables" / "inspection_list").glob("2*.parquet"):
        pq.write_table(pq.read_table(path).drop_columns(["explanation", "step_minutes"]), path)
    with transaction(copied) as ledger:
        ledger.execute("drop table files")  # storage format 1 had no checksums
    (copied.store / "views.stamp").unlink()
    sql = "select count(*) as n, count(explanation) as explained from inspection_list"
    for ask in (meter_assets.query, query):
        assert ask(copied, sql).values.tolist() == [[len(built_tables["inspection_list"]), 0]]
    assert report(copied).exists()
    update(copied, ["inspection_list"])
    assert_same_tables(contents(copied), built_tables)
