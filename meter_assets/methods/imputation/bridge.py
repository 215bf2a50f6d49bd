"""The default for gaps of a few hours: the meter's typical day, bent to meet the readings on both sides."""

import numpy as np
from numba import njit

from meter_assets.methods.imputation.profiles import Runs, Surroundings
from meter_assets.methods.imputation.simple import learn_typical

_NEIGHBOURS = 3  # readings used on each side
_LEAST_DAYS = 3
_POWER = 0.75  # loads are bursts on a floor; working on a root stops one burst from lifting the whole gap
_FREAK = 3.0  # times the usual daily peak, or the usual departure from the typical day


def bridge(measured: np.ndarray, gaps: Runs, around: Surroundings, *, history_days: int = 28) -> np.ndarray:
    """Estimate short gaps by simple kriging of the departures from the typical day.

    How long a departure lasts is learnt from the meter's own autocorrelation. NaN with under three days of history.
    """
    grid = around.grid
    first_day = grid.day[gaps.first]
    window = np.column_stack(
        [
            grid.day_offsets[np.maximum(first_day - history_days, 0)],
            grid.day_offsets[first_day],
            grid.day_offsets[grid.day[gaps.stop] + 1],
        ]
    )
    values, lags = np.ascontiguousarray(measured, np.float32), int(gaps.lengths.max(initial=0)) + 2 * _NEIGHBOURS
    clock = grid.day, grid.slot, around.is_day_off, grid.slots_per_day
    return _bridge(values, *gaps, window, *clock, lags, int(gaps.lengths.sum()))


@njit(cache=True)
def _bridge(
    kwh: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    window: np.ndarray,
    day: np.ndarray,
    slot: np.ndarray,
    is_day_off: np.ndarray,
    slots: int,
    lags: int,
    size: int,
) -> np.ndarray:
    values, correlation = np.zeros(size), np.zeros(lags)
    model = np.zeros((3, slots))  # the typical working day, the typical day off, and the spread about them
    written, is_known = 0, False
    for n in range(len(row)):
        load, since, until = kwh[row[n]], window[n, 0], window[n, 1]
        if n == 0 or row[n] != row[n - 1] or until != window[n - 1, 1]:
            history = _tamed(load[since:until], slots)
            is_known = learn_typical(history, since, day, slot, is_day_off, model[:2]) >= _LEAST_DAYS * slots
            _learn_departures(history, since, day, slot, is_day_off, model, correlation)
        places, departures, count = np.zeros(2 * _NEIGHBOURS), np.zeros(2 * _NEIGHBOURS), 0
        for at in range(max(first[n] - _NEIGHBOURS, 0), min(stop[n] + _NEIGHBOURS, window[n, 2])):
            if not first[n] <= at < stop[n] and not np.isnan(load[at]):
                usual = model[1 if is_day_off[day[at]] else 0, slot[at]]
                places[count], departures[count] = at, (load[at] ** _POWER - usual) / model[2, slot[at]]
                count += 1
        _to_kriging_weights(places, departures, count, correlation)
        for at in range(first[n], stop[n]):
            value = model[1 if is_day_off[day[at]] else 0, slot[at]]
            for k in range(count):
                value += model[2, slot[at]] * departures[k] * correlation[abs(at - int(places[k]))]
            values[written] = max(value, 0.0) ** (1 / _POWER) if is_known else np.nan
            written += 1
    return values


@njit(cache=True)
def _tamed(load: np.ndarray, slots: int) -> np.ndarray:
    """The load to the power of 3/4, with freak values cut down to a multiple of the third highest daily peak."""
    highest = second = third = 0.0
    for start in range(0, len(load), slots):
        peak = 0.0
        for value in load[start : start + slots]:
            peak = value if value > peak else peak
        highest, second, third = max(highest, peak), max(second, min(highest, peak)), max(third, min(second, peak))
    tamed = np.empty(len(load), np.float32)
    for n in range(len(load)):
        value = _FREAK * third if load[n] > _FREAK * third else load[n]
        tamed[n] = np.sqrt(value * np.sqrt(value))
    return tamed


@njit(cache=True)
def _learn_departures(
    history: np.ndarray,
    since: int,
    day: np.ndarray,
    slot: np.ndarray,
    is_day_off: np.ndarray,
    model: np.ndarray,
    correlation: np.ndarray,
) -> None:
    """Fill the model's spread, and the autocorrelation of departures in units of it."""
    slots = model.shape[1]
    departure, squares = np.zeros(len(history)), np.zeros(slots)
    for n in range(len(history)):
        if not np.isnan(history[n]):
            departure[n] = history[n] - model[1 if is_day_off[day[since + n]] else 0, slot[since + n]]
            squares[slot[since + n]] += departure[n] ** 2
    overall = 1e-12
    for s in range(slots):
        overall += squares[s] / slots
    for s in range(slots):
        nearby = (squares[s - 1] + 2 * squares[s] + squares[(s + 1) % slots]) / 4
        model[2, s] = (nearby / overall + 0.01) ** 0.3  # a variance from a few weeks is only half trusted
    limit = _FREAK * np.sqrt(overall * slots / max(len(history), 1))
    for n in range(len(history)):
        departure[n] = min(max(departure[n] / model[2, slot[since + n]], -limit), limit)
    variance = 1e-12
    for lag in range(len(correlation)):
        product = 0.0
        for n in range(lag, len(history)):
            product += departure[n] * departure[n - lag]
        variance += product if lag == 0 else 0.0
        correlation[lag] = product / variance


@njit(cache=True)
def _to_kriging_weights(places: np.ndarray, values: np.ndarray, count: int, correlation: np.ndarray) -> None:
    """Replace `values` with the solution of (correlations among the places) x weights = values."""
    matrix = np.zeros((count, count))
    for i in range(count):
        for j in range(count):
            matrix[i, j] = 1.01 if i == j else correlation[abs(int(places[i] - places[j]))]
    for i in range(count):
        for j in range(count):
            if j != i:
                factor = matrix[j, i] / matrix[i, i]
                values[j] -= factor * values[i]
                for k in range(count):
                    matrix[j, k] -= factor * matrix[i, k]
    for i in range(count):
        values[i] /= matrix[i, i]
