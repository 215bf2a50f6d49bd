from datetime import date

import numpy as np
import pytest

from meter_assets.methods.change.findings import hours_affected, sizes
from meter_assets.methods.change.lasting import level_change, shape_change
from meter_assets.methods.change.weeks import Weeks, compare_years, typical_hours
from meter_assets.methods.clock import Grid

DAY = 0.2 + np.exp(-((np.arange(24) - 19) ** 2) / 8)
NO_WEATHER = np.full((104, 7), np.nan)


def wandering(rng, *shape):
    """Noise of unit variance along the second axis, correlated 0.4 from week to week."""
    noise = rng.normal(size=shape)
    for week in range(1, shape[1]):
        noise[:, week] = 0.4 * noise[:, week - 1] + np.sqrt(0.84) * noise[:, week]
    return noise


def fleet(count=30, noise=0.06):
    rng = np.random.default_rng(0)
    by_period = wandering(rng, count, 104, 12).repeat(4, axis=2)
    return np.tile(DAY, 2) * np.exp(noise * (wandering(rng, count, 104, 1) + by_period))


def judge(hourly, temperature=NO_WEATHER, **options):
    weeks = Weeks.of(hourly)
    comparison = compare_years(weeks, weeks, temperature)
    return level_change(comparison, **options), shape_change(comparison, **options), comparison


def flagged(finding):
    return np.flatnonzero(finding.is_confirmed | finding.is_provisional).tolist()


def test_a_level_change_is_found_dated_and_measured():
    hourly = fleet()
    hourly[0, -20:] *= 1.5
    hourly[1, -40:] *= 0.6
    hourly[2, -15:] = 0
    hourly[3, -52:] *= 2
    level, shape, comparison = judge(hourly)
    assert (flagged(level), flagged(shape)) == ([0, 1, 2, 3], [])
    assert level.is_confirmed[:4].all()
    assert level.since[:4].tolist() == [32, 12, 37, 0]
    np.testing.assert_allclose(sizes(comparison, level.since).level[:3], [0.5, -0.4, -1], atol=0.08)


def test_a_shape_change_is_found_with_its_hours():
    hourly = fleet()
    hourly[0, -20:] = np.roll(hourly[0, -20:], 6, axis=1)
    level, shape, comparison = judge(hourly)
    assert (flagged(level), flagged(shape), shape.since[0]) == ([], [0], 32)
    extra = sizes(comparison, shape.since).extra_kw[0]
    assert hours_affected(-extra).startswith(("16:00-", "17:00-"))
    assert hours_affected(extra).startswith(("23:00-", "00:00-"))


@pytest.mark.parametrize(("weeks", "state"), [(3, (0, 0)), (4, (1, 0)), (9, (1, 0)), (10, (0, 1))])
def test_a_change_is_provisional_before_it_is_confirmed(weeks, state):
    hourly = fleet()
    hourly[0, -weeks:] *= 1.8
    level, *_ = judge(hourly)
    assert (level.is_provisional[0], level.is_confirmed[0]) == state
    assert weeks == 3 or level.since[0] == 52 - weeks


def test_an_absence_is_no_change_but_a_long_vacancy_is():
    hourly = fleet()
    hourly[0, -6:] = hourly[1, 46:52] = hourly[2, -14:] = 0.15
    level, shape, comparison = judge(hourly)
    assert flagged(level) == flagged(shape) == [2]
    assert np.flatnonzero(comparison.is_away).tolist() == [0]


def test_what_is_over_or_belongs_to_last_year_is_no_change():
    hourly = fleet()
    hourly[0, -30:-10] *= 2
    hourly[1, 36:52] *= 0.5
    hourly[2, 30:] *= 2
    assert flagged(judge(hourly)[0]) == []


def test_the_fleet_s_own_movement_is_no_change():
    hourly = fleet()
    hourly[:, -20:] *= 1.5 * np.tile(np.roll(DAY, 6) / DAY, 2) ** 0.5
    assert [flagged(finding) for finding in judge(hourly)[:2]] == [[], []]
    assert [flagged(finding) for finding in judge(hourly[:1])[:2]] == [[0], [0]]


def test_a_colder_year_is_no_change():
    degrees = np.random.default_rng(1).uniform(5, 12, 104) - 6 * (np.arange(104) >= 84)
    hourly = fleet(1) * np.exp(-0.07 * degrees)[:, None]
    assert flagged(judge(hourly)[0]) == [0]
    assert flagged(judge(hourly, degrees[:, None].repeat(7, axis=1))[0]) == []


@pytest.mark.parametrize("rate", [0.01, 0.1])
def test_noise_alone_stays_under_the_stated_false_alarm_rate(rate):
    for finding in judge(fleet(1500, noise=0.3), false_alarm_rate=rate, at_least=0.01)[:2]:
        assert finding.is_confirmed.mean() <= rate


def test_odd_meters_get_no_flag_and_no_verdict_without_evidence():
    hourly = fleet(4)
    hourly[0], hourly[1], hourly[2], hourly[3, :47] = 0.3, 0, np.nan, np.nan
    for finding in judge(hourly)[:2]:
        assert finding.can_tell.tolist() == [True, False, False, False]
        assert flagged(finding) == []


def test_a_week_s_level_does_not_depend_on_its_holidays_or_its_clock_change():
    grid, off = Grid("Europe/London", 30, date(2024, 3, 25), 7), np.arange(7) >= 4
    kwh = np.where(off[grid.day], 1.0, 4.5)[None]
    assert Weeks.of(typical_hours(kwh, grid, off)[:, None]).level[0, 0] == pytest.approx(7)
