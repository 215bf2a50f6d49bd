from datetime import date

import numpy as np
import pytest

from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import holiday_mask


@pytest.mark.parametrize(
    ("monday", "size"), [(date(2024, 3, 25), 334), (date(2024, 6, 3), 336), (date(2024, 10, 21), 338)]
)
def test_a_week_has_as_many_half_hours_as_its_clock(monday, size):
    assert Grid("Europe/London", 30, monday, 7).size == size


@pytest.mark.parametrize("zone", ["Europe/London", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"])
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_days_keep_their_energy_both_ways(zone, minutes):
    grid = Grid(zone, minutes, date(2024, 1, 1), 364)
    kwh = np.random.default_rng(0).gamma(2, 0.2, (2, grid.size))
    days = grid.to_days(kwh)
    assert days.shape == (2, 364, 1440 // minutes)
    np.testing.assert_allclose(days.sum(axis=2), grid.daily_totals(kwh))
    np.testing.assert_allclose(grid.daily_totals(grid.from_days(days)), grid.daily_totals(kwh))


@pytest.mark.parametrize("day", [date(2024, 3, 31), date(2024, 10, 27)])
def test_a_clock_change_is_neither_a_spike_nor_an_outage(day):
    grid = Grid("Europe/London", 60, day, 1)
    evening = np.where(grid.slot == 19, 5.0, 1.0)
    assert grid.to_days(evening, keep_energy=False)[0].tolist() == [1] * 19 + [5] + [1] * 4


def test_holidays_follow_the_zone_unless_a_country_is_set():
    days = np.array(["2024-04-01", "2024-07-04", "2024-07-05"], "datetime64[D]")
    assert holiday_mask(days, None, "Europe/London").tolist() == [True, False, False]
    assert holiday_mask(days, "US", "Europe/London").tolist() == [False, True, False]
    assert not holiday_mask(days, "none", "Europe/London").any()
    assert not holiday_mask(days, None, "UTC").any()
