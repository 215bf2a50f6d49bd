"""Each meter's own history against its peers: the week its readings changed, and how."""

from dataclasses import dataclass

import numpy as np
from numba import njit, prange

from meter_assets.methods.losses.summaries import LEAST_KW, Figure

LATELY, EARLIER = range(12), range(12, 36)
"""The weeks ago in which a change is looked for."""
SIDE_WEEKS = 10
_LEAST_DAYS_BEFORE = 12
_LEAST_DAYS_AFTER = 6
_NEAR_DAYS = 10
_LEAST_PEERS = 15
_LEVELS = Figure.ZERO_SHARE.value
_FIGURES = Figure.DAYS.value
_LEAST_NOISE = 0.04


@dataclass(frozen=True)
class Change:
    """The likeliest lasting change of each of M meters. Arrays of (M, figures) are on the scale of `comparable`."""

    weeks_ago: np.ndarray
    """(M,) 0 if it began in the last week; -1 if the history is too short to say."""
    days_before: np.ndarray
    days_after: np.ndarray
    before: np.ndarray
    after: np.ndarray
    recent: np.ndarray
    """The last ten days or so: is it still going on?"""
    jump: np.ndarray
    """The fortnight after less the fortnight before: tampering is sudden, seasons are not."""
    noise: np.ndarray
    """The meter's usual movement from one week to the next."""

    @property
    def step(self) -> np.ndarray:
        """After less before. For a level, the log of the share that the meter now reads."""
        return self.after - self.before


def comparable(summaries: np.ndarray) -> np.ndarray:
    """Summaries (..., N_FIGURES) on scales where a step means the same for any meter: log kW, and roots of shares."""
    return np.concatenate(
        [
            np.log(summaries[..., :_LEVELS] + np.float32(LEAST_KW)),
            np.sqrt(summaries[..., _LEVELS:_FIGURES]),
            np.nan_to_num(summaries[..., _FIGURES:]),
        ],
        axis=-1,
    )


def peer_movement(peers: np.ndarray) -> np.ndarray:
    """(W, figures) What weather and holidays did to everyone in each week, from peers' `comparable` summaries.

    Deviations are clipped, so that a few thieves do not pass for a trend. Too few peers give no movement.
    """
    values = peers[..., :_FIGURES]
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    usual = values.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True, dtype=np.float32), 1)
    count = known.sum(axis=0)
    movement = (np.clip(values - usual, -0.4, 0.4) * known).sum(axis=0) / np.maximum(count, 1)
    return np.where(count >= _LEAST_PEERS, movement, 0).astype(np.float32)


def find_changes(history: np.ndarray, movement: np.ndarray, weeks_ago: range) -> Change:
    """Among `weeks_ago`, find the week that best splits each meter's `comparable` history (M, W, N_FIGURES).

    Up to ten weeks on each side are compared, net of the peers' movement. Falls in level count, and any change in
    texture. Weeks weigh as many days as they hold.
    """
    arrays = np.ascontiguousarray(history, np.float32), np.ascontiguousarray(movement, np.float32)
    place, figures = _find_changes(*arrays, weeks_ago.start, weeks_ago.stop)
    return Change(*place.T, *np.moveaxis(figures, 1, 0))


@njit(cache=True, parallel=True)
def _find_changes(history: np.ndarray, movement: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    place = np.empty((len(history), 3), np.int64)
    figures = np.empty((len(history), 5, _FIGURES), np.float32)
    for m in prange(len(history)):
        _find_change(history[m], movement, start, stop, place[m], figures[m])
    return place, figures


@njit(cache=True, error_model="numpy")
def _find_change(
    history: np.ndarray, movement: np.ndarray, start: int, stop: int, place: np.ndarray, figures: np.ndarray
) -> None:
    n = len(history)
    days, totals, noise = np.zeros(n + 1), np.zeros((n + 1, _FIGURES)), np.zeros(_FIGURES)
    _accumulate(history, movement, days, totals, noise)
    onset, strongest = -1, -1.0
    for week in range(max(n - stop, 0), n - start):
        first, last = max(week - SIDE_WEEKS, 0), min(week + SIDE_WEEKS, n)
        before, after = days[week] - days[first], days[last] - days[week]
        if before < _LEAST_DAYS_BEFORE or after < _LEAST_DAYS_AFTER or days[week + 1] == days[week]:
            continue
        strength = 0.0
        for f in range(_FIGURES):
            step = (totals[last, f] - totals[week, f]) / after - (totals[week, f] - totals[first, f]) / before
            strength += (min(step, 0.0) if f < _LEVELS else step) ** 2 / noise[f] ** 2
        strength *= before * after / (before + after)
        if strength > strongest:
            onset, strongest = week, strength

    week = max(onset, 0)
    first, last = max(week - SIDE_WEEKS, 0), min(week + SIDE_WEEKS, n)
    near_first, near_last, recent = week, week, n
    while near_first > first and days[week] - days[near_first] < _NEAR_DAYS:
        near_first -= 1
    while near_last < last and days[near_last] - days[week] < _NEAR_DAYS:
        near_last += 1
    while recent > week and days[n] - days[recent] < _NEAR_DAYS:
        recent -= 1
    place[0], place[1], place[2] = n - 1 - onset if onset >= 0 else -1, days[week] - days[first], days[n] - days[week]
    for f in range(_FIGURES):
        figures[0, f] = _mean(totals, days, f, first, week)
        figures[1, f] = _mean(totals, days, f, week, last)
        figures[2, f] = _mean(totals, days, f, recent, n)
        figures[3, f] = _mean(totals, days, f, week, near_last) - _mean(totals, days, f, near_first, week)
        figures[4, f] = noise[f]


@njit(cache=True, error_model="numpy")
def _mean(totals: np.ndarray, days: np.ndarray, figure: int, first: int, stop: int) -> float:
    return (totals[stop, figure] - totals[first, figure]) / (days[stop] - days[first])


@njit(cache=True, error_model="numpy")
def _accumulate(
    history: np.ndarray, movement: np.ndarray, days: np.ndarray, totals: np.ndarray, noise: np.ndarray
) -> None:
    """Running sums of days and of day-weighted figures, and the mean move between weeks less the largest one."""
    last, largest, moves = np.zeros(_FIGURES), np.zeros(_FIGURES), -1
    for week in range(len(history)):
        weight = history[week, _FIGURES]
        for f in range(_FIGURES):
            if not np.isfinite(history[week, f]):
                weight = 0
        days[week + 1] = days[week] + weight
        for f in range(_FIGURES):
            totals[week + 1, f] = totals[week, f]
        if weight == 0:
            continue
        moves += 1
        for f in range(_FIGURES):
            value = np.float64(history[week, f]) - movement[week, f]
            totals[week + 1, f] += weight * value
            move = abs(value - last[f]) if moves else 0.0
            noise[f] += move
            largest[f], last[f] = max(largest[f], move), value
    for f in range(_FIGURES):
        noise[f] = (noise[f] - largest[f]) / max(moves - 1, 1) + _LEAST_NOISE
