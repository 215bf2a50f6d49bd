import numpy as np
import pandas as pd
import pytest

from meter_assets.demo.fleet import LAST_WEEK, simulate_fleet
from meter_assets.demo.site import demo_site
from meter_assets.errors import UsageError
from meter_assets_tests.sites import deliver, make_site, query


def last_week(demo_run, table):
    planted = pd.read_csv(demo_run.site.root / "planted.csv")
    return query(demo_run.site, f"from {table} where week = ?", [LAST_WEEK]).merge(planted, on="meter_id", how="left")


def test_the_planted_thefts_lead_the_list_and_no_honest_meter_is_accused(demo_run):
    leads = last_week(demo_run, "inspection_list")
    assert leads[leads.kind.isin(["theft", "fault"])]["rank"].max() <= 12
    assert set(leads[leads.confidence == "high"].kind) == {"theft", "fault"}


def test_the_planted_changes_are_flagged_and_dated(demo_run):
    changes = last_week(demo_run, "change_flags").query("kind == 'change'")
    assert len(changes) == 3 and (changes.level_changed | changes.shape_changed).all()
    assert (changes.since_week - pd.to_datetime(changes.since)).dt.days.abs().max() <= 14


def test_it_says_that_it_is_simulated_and_what_was_planted(demo_run):
    assert "All of this is simulated" in demo_run.stdout
    assert "theft: reads 45% of its use" in demo_run.stdout
    assert "Warning" not in demo_run.stderr


def test_the_seed_decides_the_fleet():
    first, again, other = (simulate_fleet(seed, weeks=20).kwh for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first[0], other[0], equal_nan=True)


def test_simulated_readings_are_never_mixed_into_real_ones(tmp_path):
    real = deliver(make_site(tmp_path), "readings/real.csv", "meter_id,interval_start,kwh\n")
    with pytest.raises(UsageError, match="isn't simulated"):
        demo_site(tmp_path)
    assert [path for path in (tmp_path / "inbox").rglob("*") if path.is_file()] == [real]
