"""The weeks on each side of a change, net of the season and of what the meters most like it did."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from meter_assets.datasets.changes.history import FIGURES, LEVELS, NEAR_WEEKS, SIDE_WEEKS, Changes, History
from meter_assets.methods.arrays import mean, median, medians_of_rows, pick
from meter_assets.methods.kernels import kernel, over_rows
from meter_assets.methods.summaries import BAND_HOURS, Figure

# The stretches of weeks round a change, whose means are compared.
LONG_BEFORE, BEFORE, JUST_BEFORE, JUST_AFTER, AFTER, LATELY, NOW = range(7)
_STRETCHES = 7
_LONG_WEEKS = 26
_LATELY_DAYS, _NEAR_DAYS = 28, 10

LEAST_PEERS = 15  # for a fleet's movement
_LEAST_FOR_LOOK_ALIKES = 40
_FEWEST_ALIKE, _MOST_ALIKE = 7, 21  # their median shrugs off the thieves among them
# Log load rises with each degree below the first temperature, and above each of the others. Where a fleet does not show
# by how much, it is taken to be what is typical.
_COLD_C, _WARM_C, _HOT_C = 15.5, 18.0, 22.0
_PER_DEGREE = np.array([0.025, 0, 0.025])
_WEATHER_PRIOR = 4.0  # the sum of squared weekly steps in degrees at which the fleet's own response counts half
_SENSITIVITY_PRIOR = 0.08  # the season's sum of squares at which a meter's own response counts half
_STAND_INS = np.r_[: Figure.HOUR, np.arange(Figure.BAND, Figure.BAND_LOW).repeat(BAND_HOURS)]
_SHAPE = slice(Figure.TYPICAL, Figure.HOUR)


class Comparison(NamedTuple):
    """For each change, the mean of each figure (N, stretches, FIGURES) net of the season, and how that was removed."""

    means: np.ndarray
    sensitivity: np.ndarray
    """(N,) The meter's response to the season, where the fleet's is 1."""

    @property
    def looks(self) -> np.ndarray:
        """What the meter was like before: its size, shape and texture, and how it was moving."""
        before, level = self.means[:, BEFORE], self.means[:, :, Figure.MEAN]
        trends = 2 * (level[:, [LONG_BEFORE, JUST_BEFORE]] - level[:, [BEFORE]])
        shape = 0.6 * (before[:, _SHAPE] - level[:, [BEFORE]])
        return np.column_stack([level[:, BEFORE], self.sensitivity / 2, trends, shape, 2 * before[:, LEVELS:]])

    @property
    def steps(self) -> np.ndarray:
        """(N, stretches, FIGURES) Each stretch less the weeks before."""
        return self.means - self.means[:, [BEFORE]]


class SharedChange(NamedTuple):
    """A change that much of the fleet made: its first week, the week after its last, and -1 or 1, or 0 for a shape."""

    onset: int
    stop: int
    sign: int


@dataclass(frozen=True)
class Peers:
    """A sample of the fleet over the same weeks, and their mean temperatures and the year before's, if known."""

    history: History
    temperature: np.ndarray | None = None
    temperature_before: np.ndarray | None = None
    shared: tuple[SharedChange, ...] = ()

    @cached_property
    def basis(self) -> str:
        """What shows the season: `peers`, or else the `weather`, or else nothing but a meter's `own_past`."""
        if self._is_shown.any():
            return "peers"
        return "weather" if self.temperature is not None and np.isfinite(self.temperature).any() else "own_past"

    @cached_property
    def movement(self) -> np.ndarray:
        """(W, FIGURES) What the season, the weather and holidays did to the typical meter.

        Through weeks with too few peers it goes on from those before, as the weather would move it.
        """
        typical, weather = self._typical_weeks.copy(), _in_levels(self.by_weather)
        for week in np.flatnonzero(~self._is_shown):
            earlier = np.flatnonzero(self._is_shown[:week])[-SIDE_WEEKS:]
            typical[week] = weather[week] + (median((typical - weather)[earlier].T) if len(earlier) else 0)
        return typical

    @cached_property
    def by_weather(self) -> np.ndarray:
        """(W,) What the weather did to the typical meter's log load; 0 where it is not known."""
        if self.temperature is None:
            return np.zeros(self.history.n_weeks)
        effect = _degrees(self.temperature) @ self._per_degree
        return np.nan_to_num(effect - mean(effect))

    @cached_property
    def heating_season(self) -> np.ndarray:
        """(W,) The typical meter's log load by the weather alone, or as the fleet shows it where that is not known."""
        if self.temperature is None or np.isnan(self.temperature[:-1]).any():
            return self.movement[:, Figure.MEAN]
        return _degrees(self.temperature) @ _PER_DEGREE

    @cached_property
    def weather_on_year(self) -> np.ndarray:
        """(W,) How much of the typical meter's difference from a year before is the weather's."""
        if self.temperature is None or self.temperature_before is None:
            return np.zeros(self.history.n_weeks)
        return np.nan_to_num((_degrees(self.temperature) - _degrees(self.temperature_before)) @ self._per_degree)

    @cached_property
    def year_on_year(self) -> np.ndarray:
        """(W, FIGURES) How the typical meter's week differs from the same week a year before."""
        before, by_weather = self.history.last_year(slice(None)), _in_levels(self.weather_on_year)
        if before is None:
            return by_weather
        growth = self.history.values - before.values
        return np.where(_are_enough(growth[..., [Figure.MEAN]]), _typical(growth), by_weather)

    @property
    def seasonal(self) -> "Peers":
        """Without the weeks of a shared change, so that only the season and the weather move what is expected."""
        return self._without_shared if self.shared else self  # to cache itself would keep it from being freed

    @cached_property
    def _without_shared(self) -> "Peers":
        values, days = self.history.values.copy(), self.history.days.copy()
        for change in self.shared:
            values[:, change.onset : change.stop], days[:, change.onset : change.stop] = np.nan, 0
        return replace(self, history=replace(self.history, values=values, days=days))

    def is_shared(self, onset: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
        """(N,) Whether each change began with one of the fleet's, and did not go against it."""
        is_with = [(abs(onset - one.onset) <= NEAR_WEEKS) & (sign * one.sign >= 0) for one in self.shared]
        return np.any([np.zeros(len(onset), bool), *is_with], axis=0)

    @cached_property
    def _is_shown(self) -> np.ndarray:
        return _are_enough(self.history.values[..., Figure.MEAN])

    @cached_property
    def _typical_weeks(self) -> np.ndarray:
        return _typical(self.history.values - mean(self.history.values, axis=1)[:, None])

    @cached_property
    def _per_degree(self) -> np.ndarray:
        """Fitted to the steps from each week to the next, which a lasting change hardly affects."""
        level = np.where(self._is_shown, self._typical_weeks[:, Figure.MEAN], np.nan)
        steps = np.diff(np.column_stack([level, _degrees(np.asarray(self.temperature))]), axis=0)
        level, degrees = np.hsplit(steps[np.isfinite(steps).all(axis=1)], [1])
        prior = _WEATHER_PRIOR * np.eye(len(_PER_DEGREE))
        return np.linalg.solve(degrees.T @ degrees + prior, degrees.T @ level[:, 0] + prior @ _PER_DEGREE)

    @cached_property
    def nobody(self) -> "Peers":
        """The same weather, with no fleet to follow."""
        return replace(self, history=self.history.pick(slice(0)))

    def compare(self, history: History, changes: Changes) -> Comparison:
        count = len(changes.meter)
        means, sensitivity = np.empty((count, _STRETCHES, FIGURES), np.float32), np.empty(count, np.float32)
        contiguous = map(np.ascontiguousarray, changes)  # or the kernel is compiled again for each layout
        over_rows(_compare, (history.values, history.days, self.movement), (*contiguous, means, sensitivity))
        return Comparison(means, sensitivity)

    def shared_steps(self, own: Comparison, onset: np.ndarray) -> np.ndarray:
        """(N, stretches, LEVELS) The steps that each meter's look-alikes took at the same time; 0 if it has none."""
        shared = np.zeros((len(onset), 2, Figure.HOUR), np.float32)
        looks = own.looks
        for week in np.unique(onset):
            rows = np.flatnonzero(onset == week)
            if alike := self._at(week):
                shared[rows] = _median_of(alike.steps, alike.nearest(looks[rows]))
        # Two stretches and the bands stand for the rest, which would cost four times as much.
        steps = np.zeros((len(onset), _STRETCHES, LEVELS), np.float32)
        steps[:, AFTER], steps[:, LATELY] = shared[:, 0, _STAND_INS], shared[:, 1, _STAND_INS]
        steps[:, NOW] = steps[:, LATELY]
        return steps

    def season(self, own: Comparison, onset: np.ndarray) -> np.ndarray:
        """(N, W) What the season did to each meter's log load: its own share of the fleet's, and its look-alikes'."""
        moved, looks = own.sensitivity[:, None] * self.movement[:, Figure.MEAN], own.looks
        for week in np.unique(onset):
            rows = np.flatnonzero(onset == week)
            if alike := self._at(week):
                moved[rows] += _median_of(alike.departures, alike.nearest(looks[rows]))
        return moved

    def _at(self, onset: int) -> "_Candidates | None":
        if onset not in self._by_onset:
            everyone = np.arange(len(self.history))
            theirs = self.compare(self.history, Changes(everyone, np.full_like(everyone, onset), 0 * everyone))
            usable = np.flatnonzero(np.isfinite(theirs.means[:, [BEFORE, AFTER], Figure.MEAN]).all(axis=1))
            loads = self.history.values[usable, :, Figure.MEAN]
            are_enough, season = len(usable) >= _LEAST_FOR_LOOK_ALIKES, self.movement[:, Figure.MEAN]
            self._by_onset[onset] = _Candidates(pick(theirs, usable), loads, season) if are_enough else None
        return self._by_onset[onset]

    @cached_property
    def _by_onset(self) -> dict[int, "_Candidates | None"]:
        return {}


class _Candidates:
    """The peers that have readings on both sides of one week, and so may be a meter's look-alikes there."""

    def __init__(self, compared: Comparison, mean_loads: np.ndarray, season: np.ndarray) -> None:
        means = compared.means[..., : Figure.HOUR]
        self.steps = np.ascontiguousarray(means[:, [AFTER, LATELY]] - means[:, [BEFORE]])
        # Week by week, from each one's level before and its own share of the season.
        self.departures = mean_loads - (means[:, BEFORE, [Figure.MEAN]] + compared.sensitivity[:, None] * season)
        self._looks = np.ascontiguousarray(compared.looks.T)

    def nearest(self, looks: np.ndarray) -> np.ndarray:
        return _nearest(looks, self._looks, int(np.clip(len(self.steps) // 25, _FEWEST_ALIKE, _MOST_ALIKE)))


def _are_enough(values: np.ndarray) -> np.ndarray:
    """Where enough of the meters (P, ...) have a value to speak for a fleet."""
    return np.isfinite(values).sum(axis=0) >= LEAST_PEERS


def _typical(values: np.ndarray) -> np.ndarray:
    """The median over the meters (P, ...); 0 where they are too few."""
    medians = median(np.moveaxis(values, 0, -1).astype(np.float32, order="C"))
    return np.where(_are_enough(values), medians, np.float32(0))


def _degrees(temperature: np.ndarray) -> np.ndarray:
    """(W, 3) Of cold, of warmth and of heat."""
    return np.maximum(np.column_stack([_COLD_C - temperature, temperature - _WARM_C, temperature - _HOT_C]), 0)


def _in_levels(move: np.ndarray) -> np.ndarray:
    """(W, FIGURES) Each week's move of the log load, in all the figures that are in kW."""
    movement = np.zeros((len(move), FIGURES), np.float32)
    movement[:, :LEVELS] = move[:, None]
    return movement


def _median_of(values: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """For each row of `nearest`, the median of those peers' `values` (P, ...), or 0 if none is known."""
    medians = medians_of_rows(np.ascontiguousarray(values).reshape(len(values), -1), nearest)
    return np.where(np.isnan(medians), np.float32(0), medians).reshape(len(nearest), *values.shape[1:])


@kernel(error_model="numpy")
def _nearest(looks: np.ndarray, peers: np.ndarray, count: int) -> np.ndarray:
    """`peers` is (dimensions, P). What a peer's readings can't show counts as a difference of one."""
    nearest = np.empty((len(looks), count), np.int64)
    distance, best = np.empty(peers.shape[1], np.float32), np.empty(count, np.float32)
    for row in range(len(looks)):
        distance[:] = 0
        for d in range(len(peers)):
            own = looks[row, d]
            if not np.isnan(own):
                for p in range(len(distance)):
                    square = (own - peers[d, p]) * (own - peers[d, p])
                    distance[p] += square if square == square else np.float32(1)
        best[:], nearest[row] = np.inf, 0
        for p in range(len(distance)):
            place = count - 1
            if 0 < distance[p] < best[place]:  # at no distance, it is the meter itself
                while place and distance[p] < best[place - 1]:
                    best[place], nearest[row, place] = best[place - 1], nearest[row, place - 1]
                    place -= 1
                best[place], nearest[row, place] = distance[p], p
    return nearest


@kernel()
def _compare(
    values: np.ndarray,
    days: np.ndarray,
    movement: np.ndarray,
    meter: np.ndarray,
    onset: np.ndarray,
    first: np.ndarray,
    means: np.ndarray,
    sensitivity: np.ndarray,
) -> None:
    for n in range(len(meter)):
        sensitivity[n] = _compare_one(values[meter[n]], days[meter[n]], movement, onset[n], first[n], means[n])


@kernel(error_model="numpy")
def _compare_one(
    values: np.ndarray, days: np.ndarray, movement: np.ndarray, onset: int, first: int, means: np.ndarray
) -> np.float32:
    n = len(days)
    sensitivity = _sensitivity(values[first:onset, 0], days[first:onset], movement[first:onset, 0])
    stretches = (
        (max(onset - _LONG_WEEKS, first), onset),
        (max(onset - SIDE_WEEKS, first), onset),
        (_reach_back(days, onset, first, _NEAR_DAYS), onset),
        (onset, min(onset + 2, n)),
        (onset, min(onset + SIDE_WEEKS, n)),
        (_reach_back(days, n, onset, _LATELY_DAYS), n),
        (_reach_back(days, n, onset, _NEAR_DAYS), n),
    )
    # Plain loops over arrays of its own, so that the compiler can take several figures at once.
    response, totals, weights = (
        np.ones(FIGURES, np.float32),
        np.empty(FIGURES, np.float32),
        np.empty(FIGURES, np.float32),
    )
    response[:LEVELS] = sensitivity
    for number, (start, stop) in enumerate(stretches):
        totals[:], weights[:] = 0, 0
        for week in range(start, stop):
            figures, season, held = values[week], movement[week], days[week]
            for f in range(len(figures)):
                net = figures[f] - season[f] * response[f]
                totals[f] += held * net if net == net else np.float32(0)
                weights[f] += held if net == net else np.float32(0)
        for f in range(FIGURES):
            means[number, f] = totals[f] / weights[f]
    return sensitivity


@kernel()
def _reach_back(days: np.ndarray, stop: int, first: int, wanted: int) -> int:
    """The latest week from which the weeks up to `stop` hold the wanted days, but not before `first`."""
    start, held = stop, 0.0
    while start > first and held < wanted:
        start -= 1
        held += days[start]
    return start


@kernel(error_model="numpy")
def _sensitivity(level: np.ndarray, days: np.ndarray, season: np.ndarray) -> np.float32:
    """The slope of log load on the season, drawn towards the fleet's when the past has seen little of the seasons."""
    count = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for week in range(len(days)):
        if days[week] > 0:
            weight, x, y = days[week] / 7, season[week], level[week] - season[week]
            count, sum_x, sum_y = count + weight, sum_x + weight * x, sum_y + weight * y
            sum_xx, sum_xy = sum_xx + weight * x * x, sum_xy + weight * x * y
    count = max(count, 1e-9)
    return np.float32(1 + (sum_xy - sum_x * sum_y / count) / (sum_xx - sum_x * sum_x / count + _SENSITIVITY_PRIOR))
