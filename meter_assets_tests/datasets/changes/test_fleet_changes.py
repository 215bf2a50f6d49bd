"""Changes that much of the fleet makes together."""

import weakref
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from meter_assets.cli.summary import what_was_found
from meter_assets.datasets.changes.comparison import Peers
from meter_assets.datasets.changes.fleet_changes import shared_change, status_of
from meter_assets.datasets.changes.history import History
from meter_assets.methods.clock import Grid
from meter_assets.methods.summaries import summarise_weeks
from meter_assets.orchestration.update import update
from meter_assets.settings.datasets import ChangeSettings
from meter_assets_tests.browsing import write_report
from meter_assets_tests.datasets.inspection.lists import altered
from meter_assets_tests.datasets.reruns import assert_same_alone_as_in_a_range
from meter_assets_tests.households import households
from meter_assets_tests.sites import MONDAY, ZONE, deliver, make_site, plain_rows, query

HOUR = np.arange(24)
TEMPERATURE = 19 - 11 * np.cos(np.arange(104) * np.pi / 26) + np.random.default_rng(0).normal(0, 2, 104)
COOLING = np.exp(0.07 * np.maximum(TEMPERATURE - 19, 0)).repeat(7)[:, None]


@pytest.fixture(scope="module")
def fleet():
    return households(40, 104, 24) * COOLING


def found(days, temperature=TEMPERATURE, onset=None):
    weeks = summarise_weeks(days)
    count = min(weeks.shape[1], 52)
    before = weeks[:, :52] if weeks.shape[1] == 104 else None
    degrees = () if temperature is None else (temperature[: weeks.shape[1]][-count:], temperature[:52])
    return shared_change(Peers(History.of(weeks[:, -count:], before), *degrees), onset, ChangeSettings())


def test_a_summer_of_air_conditioning_is_no_change_in_any_week_of_the_first_year(fleet):
    assert not any(found(fleet[:, : 7 * weeks]) for weeks in [*range(12, 53), 104])


def test_air_conditioning_that_reshapes_the_day_flags_neither_the_fleet_nor_its_homes(tmp_path):
    weeks = [MONDAY + timedelta(weeks=n) for n in range(30)]
    site, grid = make_site(tmp_path, "inspection.use_classifier = false"), Grid.of_weeks(ZONE, 60, weeks[0], weeks[-1])
    rng = np.random.default_rng(0)
    temperature = np.interp(np.arange(210), [60, 130], [12, 28]) + rng.normal(0, 2, 70).repeat(3)
    outside = temperature[:, None] + 6 * np.cos((HOUR - 16) * np.pi / 12)
    days = households(24, 30, 24) + rng.uniform(0.03, 0.25, (24, 1, 1)) * np.maximum(outside - 20, 0)
    days = altered(days, lambda kwh: 0.3 * kwh, 11, 0)
    deliver(site, "readings/all.parquet", plain_rows(grid, grid.from_days(days).round(3)))
    deliver(site, "weather/daily.csv", pd.DataFrame({"time": grid.days, "temperature_c": temperature}))
    update(site, ["change_flags"])
    assert query(site, "from fleet_changes where since_week is not null").empty
    flags = query(site, "select distinct meter_id, direction from change_flags where level_changed or shape_changed")
    assert flags["direction"].tolist() == ["down"]


@pytest.mark.parametrize("weeks", [33, 104])
@pytest.mark.parametrize(("factor", "count", "direction"), [(0.65, 40, "down"), (1.5, 40, "up"), (0.4, 18, "down")])
def test_it_is_found_in_its_fourth_week_with_its_size_and_share(fleet, weeks, factor, count, direction):
    days = altered(fleet[:, : 7 * weeks], lambda kwh: factor * kwh, 4, slice(count))
    change = found(days)
    assert (change.onset, change.direction) == (min(weeks, 52) - 4, direction)
    assert (change.level_change, change.share) == pytest.approx((factor - 1, count / 40), abs=0.12)
    assert not found(altered(fleet[:, : 7 * weeks], lambda kwh: factor * kwh, 3, slice(count)))


def test_a_few_dead_meters_and_a_wrong_clock_are_none_and_a_new_tariff_is_one(fleet):
    assert not found(altered(fleet, np.zeros_like, 5, slice(8)))
    assert not found(altered(fleet, lambda kwh: np.roll(kwh, 5, axis=-1), 5, slice(None)))
    at_night = altered(fleet, lambda kwh: kwh * np.select([HOUR < 4, HOUR >= 17], [3, 0.6], 1), 5, slice(None))
    assert found(at_night).direction == "shifted"


def test_it_stands_until_the_fleet_is_back(fleet):
    days = altered(fleet, lambda kwh: 0.6 * kwh, 20, slice(None))
    back_for = [found(altered(days, lambda kwh: kwh / 0.6, weeks, slice(None)), onset=32) for weeks in (2, 4)]
    assert back_for[0].onset == 32 and not back_for[1]


def test_without_weather_it_takes_ten_weeks_and_a_year_before():
    days = households(40, 104, 24)
    assert [bool(found(altered(days, lambda kwh: 0.6 * kwh, n, slice(None)), None)) for n in (9, 10)] == [False, True]
    assert status_of(Peers(History.of(summarise_weeks(days[:, :140])))) == "season_unknown"


def test_the_run_and_the_report_tell_it_once_and_put_the_meter_that_went_its_own_way_first(tmp_path):
    weeks = [MONDAY + timedelta(weeks=n) for n in range(17)]
    site, grid = make_site(tmp_path, "inspection.use_classifier = false"), Grid.of_weeks(ZONE, 60, weeks[0], weeks[-1])
    days = altered(households(24, 17, 24), lambda kwh: 0.6 * kwh, 6, slice(23))
    days = altered(days, lambda kwh: kwh + 0.2, 6, 23)
    deliver(site, "readings/all.parquet", plain_rows(grid, grid.from_days(days).round(3)))
    deliver(site, "weather/daily.csv", pd.DataFrame({"time": grid.days, "temperature_c": 12.0}))
    update(site, ["change_flags"])
    stood = query(site, "select week, since_week from fleet_changes where since_week is not null order by week")
    assert stood["week"].dt.date.tolist() == weeks[14:] and set(stood["since_week"].dt.date) == {weeks[11]}
    flags = query(site, "from change_flags where week = ?", [weeks[-1]]).set_index("meter_id")
    assert flags["is_shared"].tolist() == [True] * 23 + [False]
    assert flags["level_change"][:23].median() == pytest.approx(-0.4, abs=0.04)
    assert query(site, "from inspection_list where confidence in ('high', 'medium')").empty
    words = "Since the week of 18 March 2024, 96% of the meters have used about 4"
    assert sum(words in line for line in what_was_found(site)) == 1
    write_report(site)
    page = (site.report / "changes.html").read_text()
    assert page.count(words) == 1 and page.index("Its own") < page.index("The fleet&#39;s")
    assert_same_alone_as_in_a_range(site, "fleet_changes", weeks[12:], weeks[-1:], block=None)


def test_peers_are_freed_without_waiting_for_the_garbage_collector():
    peers = Peers(History.of(summarise_weeks(np.ones((2, 14, 24), np.float32))))
    assert peers.seasonal is peers
    alive = weakref.ref(peers)
    del peers
    assert alive() is None
