"""What the level of the unexplained gap says, once the swings have named every meter that they can.

A load that no meter records raises the gap. If a meter's readings fell on the same day, by as much and at the same
hours, the load is probably that home's. Series here are kW as (days, 24), with NaN for a day that was not measured.
"""

from typing import NamedTuple

import numpy as np

_LEAST_BEFORE, _LEAST_AFTER, _NEAR_DAYS = 7, 5, 21
_SAME_ONSET_DAYS = 3
_DAYS_ALIKE = 1.5  # widens an error, since one day's gap is like the last's
_CLEAR = 4.0  # standard errors
_LEAST_FALL = 0.15
_SAME_SIZE = 2.0  # the gap's rise and the meter's fall may differ by this factor
_SAME_HOURS = 0.85  # cosine of their profiles, in three-hour bands
_FLEET_FOR_A_SEASON = 5
# Street lights draw a few percent of a feeder's mean load, and their hours drift by about 1% of its energy a quarter.
_NEW_SHARE, _STREET_LIGHTS, _STANDING_SHARE = 0.01, 0.05, 0.015
_LEAST_KW = 0.15  # as a mean of the day: a small flat's use


class Step(NamedTuple):
    """A change in a series, measured over the weeks on each side of its day."""

    day: int
    before: np.ndarray
    """(24,)"""
    rise: np.ndarray
    """(24,)"""
    error: float
    """Of the rise's mean."""


class HiddenLoad(NamedTuple):
    day: int | None
    """None if it is older than the window."""
    kw: float
    """While it is on."""
    hours: tuple[int, int]
    """Both are 0 for all day."""


class Shortfalls(NamedTuple):
    matched: dict[int, Step]
    """By meter, the rise in the gap that is its fall."""
    may_be_hidden: np.ndarray
    """(N,) Its use fell, and the gap can't show that the fall was real."""
    rest: np.ndarray
    """The gap without the matched rises."""


def match_shortfalls(gap: np.ndarray, use: np.ndarray) -> Shortfalls:
    """`use` is (N, days, 24), and NaN for a meter's day that was not measured."""
    falls = _falls(use)
    matched: dict[int, Step] = {}
    while fits := [
        (distance, meter, step)
        for meter, fall in falls.items()
        if meter not in matched
        and (step := _step_at(gap, fall.day))
        and (distance := _mismatch(gap, step, fall)) is not None
    ]:
        _, meter, step = min(fits)
        matched[meter] = step
        gap = gap - step.rise * (np.arange(len(gap)) >= step.day)[:, None]
    may_be_hidden = np.zeros(len(use), bool)
    for meter, fall in falls.items():
        rise = _step_at(gap, fall.day)
        may_be_hidden[meter] = rise is None or rise.rise.mean() + 2 * rise.error > -fall.rise.mean() / 2
    return Shortfalls(matched, may_be_hidden, gap)


def rise_on(gap: np.ndarray, day: int) -> float:
    """The gap's mean change on a day, in kW, or 0 unless it is clear."""
    step = _step_at(gap, day)
    return float(step.rise.mean()) if step and abs(step.rise.mean()) > _CLEAR * step.error else 0.0


def hidden_load(gap: np.ndarray, guessed: np.ndarray, mean_kw: float, *, is_restless: bool) -> HiddenLoad | None:
    """A load that began in the window, or an older one that is too large for street lights.

    `guessed` is the usual use of meters that sent nothing, which the gap may owe as much to. A gap that
    `is_restless` swings as a home's load does, and street lights don't.
    """
    days = np.flatnonzero(np.isfinite(gap[:, 0]))
    if len(days) < _LEAST_BEFORE:
        return None
    lately = np.median(gap[days[-7:]], axis=0)
    (day,), _ = _best_splits(gap.mean(axis=1)[None])
    if (step := _step_at(gap, day)) and (doubt := _step_at(guessed, day)):
        rise, abrupt = step.rise.mean(), _step_at(gap, day, _LEAST_BEFORE)
        is_large = rise - abs(doubt.rise.mean()) > max(_NEW_SHARE * mean_kw, _LEAST_KW, _CLEAR * step.error)
        # Dusk moves a little each day, and a load that has stopped is no finding.
        if is_large and abrupt and abrupt.rise.mean() > rise / 2 and (lately - step.before).mean() > rise / 2:
            return HiddenLoad(day, *_when_on(step.rise))
    # A home's load is in its peaks, which a median misses. But one odd day is no standing load.
    usual_days = days[-7:][np.argsort(gap[days[-7:]].sum(axis=1))[1:-1]]
    standing, lights = gap[usual_days].mean(axis=0), _STREET_LIGHTS * mean_kw / (3 if is_restless else 1)
    excess = np.maximum(standing - guessed[usual_days].mean(axis=0) - lights, 0)
    if excess.mean() > max(_STANDING_SHARE * mean_kw, _LEAST_KW):
        return HiddenLoad(None, *_when_on(standing))
    return None


def _when_on(kw: np.ndarray) -> tuple[float, tuple[int, int]]:
    """The mean load in the run of hours that best stands out, and those hours."""
    is_on = (np.arange(24) - np.arange(24)[:, None, None]) % 24 < np.arange(24, 0, -1)[:, None]
    fits = np.maximum(is_on @ kw, 0) ** 2 / is_on.sum(axis=2)
    start, shorter = np.unravel_index(fits.argmax(), fits.shape)
    hours = (int(start), int(start - shorter) % 24) if shorter else (0, 0)
    return float(kw[is_on[start, shorter]].mean()), hours


def _falls(use: np.ndarray) -> dict[int, Step]:
    """Each meter's clearest fall, if it has one, net of what the feeder's other meters did."""
    daily = use.mean(axis=2)
    is_known = np.isfinite(daily)
    usual = np.nansum(daily, axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    season = np.ones(daily.shape[1])
    if len(use) >= _FLEET_FOR_A_SEASON:
        relative = np.where(is_known & (usual > 0), daily / np.maximum(usual, 1e-9), 1)
        season = np.maximum(np.median(relative, axis=0), 0.1)
    days, sizes = _best_splits(-daily / season)
    steps = {
        int(meter): _step_at(use[meter] / season[:, None], days[meter])
        for meter in np.flatnonzero(sizes > _LEAST_FALL * usual[:, 0])
    }
    return {
        meter: step
        for meter, step in steps.items()
        if step and -step.rise.mean() > max(_LEAST_FALL * step.before.mean(), _CLEAR / _DAYS_ALIKE * step.error)
    }


def _mismatch(gap: np.ndarray, step: Step, fall: Step) -> float | None:
    """How unlike the meter's fall the gap's rise on that day is; None if they are not the same event."""
    if step.rise.mean() <= _CLEAR * step.error:
        return None
    first, daily = max(fall.day - _NEAR_DAYS, 0), gap.mean(axis=1)
    (day,), _ = _best_splits(daily[None, first : fall.day + _NEAR_DAYS])
    rise, lost = (kw.reshape(8, 3).mean(axis=1) for kw in (step.rise, -fall.rise))
    is_same = (
        abs(first + day - fall.day) <= _SAME_ONSET_DAYS
        and 1 / _SAME_SIZE < rise.mean() / lost.mean() < _SAME_SIZE
        and rise @ lost > _SAME_HOURS * np.linalg.norm(rise) * np.linalg.norm(lost)
        and daily[np.isfinite(daily)][-7:].mean() - step.before.mean() > rise.mean() / 3
    )
    return float(np.linalg.norm(rise - lost) / np.linalg.norm(rise)) if is_same else None


def _best_splits(daily: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of (N, days), the day of its clearest rise, and the size of that."""
    count, total = np.isfinite(daily).cumsum(axis=1), np.nancumsum(daily, axis=1)
    after = count[:, -1:] - count
    rise = (total[:, -1:] - total) / np.maximum(after, 1) - total / np.maximum(count, 1)
    rise *= (count >= _LEAST_BEFORE) & (after >= _LEAST_AFTER)
    best = (rise * np.sqrt(count * after)).argmax(axis=1)
    return best + 1, rise[np.arange(len(daily)), best]


def _step_at(series: np.ndarray, day: int, near: int = _NEAR_DAYS) -> Step | None:
    days = np.flatnonzero(np.isfinite(series[:, 0]))
    before, after = series[days[days < day][-near:]], series[days[days >= day][:near]]
    if len(before) < _LEAST_BEFORE or len(after) < _LEAST_AFTER:
        return None
    error = _DAYS_ALIKE * np.sqrt(sum(side.mean(axis=1).var() / (len(side) - 1) for side in (before, after)))
    return Step(int(day), before.mean(axis=0), after.mean(axis=0) - before.mean(axis=0), float(error))
