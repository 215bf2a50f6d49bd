"""Fit and apply Chen's published tests, which work on two years of hourly load."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.change import chen
from meter_assets.methods.change.findings import Finding
from meter_assets.methods.change.patterns import (
    PATTERN_WEIGHTS,
    pattern_vectors,
    reclassify,
    unit_mean,
    weighted_kmeans,
)
from meter_assets.methods.change.weeks import YEAR, Weeks, fleet_median, mean
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.job import Job

_DAYS = 7 * YEAR
_METERS_PER_CLUSTER, _MOST_CLUSTERS = 8, 30
_DAYS_RECLASSIFIED = 5  # of a week's seven, for the week to count


def change_centroids(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    """Cluster the earlier of the last two years; while history is shorter, its first year."""
    settings = job.settings.change
    first = max(shift(job.history_end, 1 - 2 * YEAR), job.first_week)
    last = shift(first, YEAR - 1)
    if settings.method != "chen" or last > job.history_end:
        return
    history = _History(job, first, last, job.panel(last, settings.fleet_sample))
    year = history.normalised(slice(None), slice(None))
    year = year[(np.isfinite(year).mean(axis=(1, 2)) >= 0.8) & (np.nansum(year, axis=(1, 2)) > 0)]
    if len(year) < 2:
        return
    clusters = settings.chen_clusters or int(np.clip(len(year) // _METERS_PER_CLUSTER, 2, _MOST_CLUSTERS))
    seed = job.settings.seed
    if settings.chen_shape_test == "yearly":
        patterns, energy = unit_mean(history.patterns(year, slice(None))), np.nansum(year, axis=(1, 2))
        centroids = weighted_kmeans(patterns, clusters, energy=energy, weights=PATTERN_WEIGHTS, seed=seed)
    else:
        weeks = chen.z_scored(year).reshape(len(year), YEAR, -1)
        centroids = weighted_kmeans(weeks.reshape(len(year), -1), clusters, seed=seed).reshape(-1, YEAR, 168)
        centroids = np.roll(centroids, _place_in_cycle(first), axis=1)
    rows = {"cluster": range(len(centroids)), "centroid": [c.ravel().astype(np.float32) for c in centroids]}
    yield "change_centroids", pd.DataFrame({"week": np.datetime64(job.weeks[0], "s"), **rows})


class Chen:
    """A job's hourly load from the week `first` on, and the tests on any two years of it."""

    def __init__(self, job: Job, first: date) -> None:
        self.job, self.first, self.settings = job, first, job.settings.change
        self.history = _History(job, first, job.weeks[-1], job.meters)

    def findings(self, week: date, places: np.ndarray, own: Weeks, fleet: Weeks) -> tuple[Finding, Finding]:
        """The level's and the shape's, for the two years that end with `week`."""
        stop = (week - self.first).days + 7
        days = slice(stop - 2 * _DAYS, stop)
        load = self.history.normalised(places, days).reshape(len(places), 2 * YEAR, 168)
        # A week that is mostly estimates says nothing, nor does one whose holiday has moved to another week.
        holidays = self.history.holidays[days].reshape(2, YEAR, 7)[..., :5].sum(axis=2)
        load[np.isnan(own.level)] = np.nan
        paired = np.where(holidays[0] == holidays[1], 1, np.nan)

        levels = mean(load)
        if np.isnan(self.history.temperature[days]).all():
            logs = np.log(np.where(fleet.level > 0, fleet.level, np.nan))
            levels[:, :YEAR] *= np.exp(fleet_median(logs[:, YEAR:] - logs[:, :YEAR]))
        outside = chen.is_out_of_band(levels[:, :YEAR], levels[:, YEAR:], band=self.settings.chen_band)
        load[np.isnan(own.shape[..., 0])] = np.nan
        return chen.count_weeks(outside * paired, weeks=self.settings.confirm_weeks), self._shape(
            week, load, days, paired
        )

    def _shape(self, week: date, load: np.ndarray, days: slice, paired: np.ndarray) -> Finding:
        settings, count = self.settings, len(load)
        fit = self.job.fit_week(week)
        model = self.job.read("change_centroids", fit) if fit else pd.DataFrame()
        if len(model) < 2:
            return chen.count_weeks(np.full((count, YEAR), np.nan))
        centroids = np.stack(model["centroid"]).astype(np.float64)
        if settings.chen_shape_test == "yearly":
            return self._reclassified(load, days, centroids)
        centroids = np.roll(centroids.reshape(-1, YEAR, 168), -_place_in_cycle(shift(week, 1)), axis=1)
        before, after = chen.z_scored(load[:, :YEAR]), chen.z_scored(load[:, YEAR:])
        if settings.chen_shape_test == "daily":
            by_day = centroids.reshape(-1, _DAYS, 24)
            was, now = (chen.daily_classes(year.reshape(count, _DAYS, 24), by_day) for year in (before, after))
            score = np.abs(np.sign(now - was)).reshape(count, YEAR, 7).sum(axis=2) - (_DAYS_RECLASSIFIED - 1)
        else:
            score = chen.membership_change(before, after, centroids)
            score -= (
                settings.chen_threshold
                or chen.calibrated_thresholds(
                    before, centroids, false_alarm_rate=settings.false_alarm_rate, weeks=settings.confirm_weeks
                )[:, None]
            )
        return chen.count_weeks(np.where(np.isnan(score), np.nan, score > 0) * paired, weeks=settings.confirm_weeks)

    def _reclassified(self, load: np.ndarray, days: slice, centroids: np.ndarray) -> Finding:
        """The method gives no date, so a change is dated at the first week that was compared."""
        years, middle = load.reshape(len(load), 2, _DAYS, 24), days.start + _DAYS
        before = self.history.patterns(years[:, 0], slice(days.start, middle))
        was, now = reclassify(before, self.history.patterns(years[:, 1], slice(middle, days.stop)), centroids)
        is_compared = np.isfinite(load[:, :YEAR] + load[:, YEAR:]).any(axis=2)
        moved = np.where(is_compared, np.abs(np.sign(now - was))[:, None], np.nan)
        return chen.count_weeks(moved, weeks=self.settings.confirm_weeks)


class _History:
    """Hourly load as (meters, days, 24), with each day's temperature and kind."""

    def __init__(self, job: Job, first: date, last: date, meters: np.ndarray) -> None:
        grid, _, kwh, _ = job.load(first, last, meters)
        self.hourly = grid.to_days(kwh).reshape(len(meters), grid.n_days, 24, 60 // grid.minutes).sum(axis=3)
        self.days, self.temperature, self.holidays = grid.days, job.temperature(grid), job.holidays(grid)

    def normalised(self, meters: np.ndarray | slice, days: slice) -> np.ndarray:
        return chen.normalise_temperature(
            self.hourly[meters, days], self.temperature[days], self.days[days], self.holidays[days]
        )

    def patterns(self, hourly: np.ndarray, days: slice) -> np.ndarray:
        return pattern_vectors(hourly, *chen.month_and_day_type(self.days[days], self.holidays[days]))


def _place_in_cycle(week: date) -> int:
    return week.toordinal() // 7 % YEAR
