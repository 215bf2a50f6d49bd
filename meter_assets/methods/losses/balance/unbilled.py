"""How much each meter leaves unbilled: in the last week, and on average since it began."""

import numpy as np

from meter_assets.methods.losses.balance.feeder import MATCHES_SHORTFALL, UNDER, Coefficients, Feeder
from meter_assets.methods.losses.balance.levels import Shortfalls, Step, rise_on
from meter_assets.methods.losses.balance.misreports import Misreports
from meter_assets.methods.losses.balance.window import Window

_ALL_DAY = np.ones((1, 2))
_NINETY_FIVE = 1.96 * np.array([0, -1, 1])
_SHORTFALL_DRIFT = 0.2  # a rise in the gap is measured near its start, and the home's use moves on
_ALONE_DAYS = 7  # a step in the gap is one meter's if no other began so near it


def from_swings(result: Coefficients, feeder: Feeder, found: Misreports, onset: np.ndarray) -> None:
    window = found.window
    week = found.amounts(np.full(len(window), _monday(window, window.n_days - 1)), _ALL_DAY)
    # Where the collector has a gap, the week's other intervals stand for it.
    whole = (feeder.last_week.sum(axis=1, keepdims=True) + 1e-9) / (week.reported + 1e-9)
    whole = np.where(week.reported > 0, whole, 1)
    result.unbilled = whole * (week.hidden + np.hypot(week.error, week.model_error) * _NINETY_FIVE)
    so_far = found.amounts(onset, _ALL_DAY)
    kwh = np.hstack([so_far.hidden, np.hypot(so_far.error, so_far.model_error)])
    result.unbilled_kw = kwh / _hours_from(window, _monday(window, onset))[:, None]


def from_levels(result: Coefficients, found: Misreports, onset: np.ndarray, shortfalls: Shortfalls) -> None:
    """Swings show how a loss varies, and may misjudge its steady part. The gap's level corrects that."""
    is_accused = result.verdict == UNDER
    for meter in np.flatnonzero(is_accused).tolist():
        is_alone = np.count_nonzero(is_accused & (np.abs(onset - onset[meter]) <= _ALONE_DAYS)) == 1
        if is_alone and (rise := rise_on(shortfalls.rest, onset[meter])) < 0:
            rise = max(rise, -0.75 * result.unbilled_kw[meter, 0])
            _add(result, found.window, meter, rise, abs(rise) / 2)
    for meter, step in shortfalls.matched.items():
        if result.status[meter] not in ("collector_error", "too_few_readings"):
            _add_shortfall(result, found, meter, step, is_accused[meter])


def _add_shortfall(result: Coefficients, found: Misreports, meter: int, step: Step, is_accused: bool) -> None:
    """Count a rise in the gap as the meter's. Unless its swings convict it too, that may be a coincidence."""
    window = found.window
    if not is_accused:
        result.status[meter], result.direction[meter], result.pattern[meter] = MATCHES_SHORTFALL, 0, None
        result.since_day[meter], result.hours[meter] = step.day + window.first_day, np.nan
        # The gap was measured against the meter's readings as its patterns correct them.
        own = found.series(meter)[step.day :].sum() / _hours_from(window, step.day) if meter in found.patterns else 0.0
        result.unbilled_kw[meter] = own, 0
        result.unbilled[meter] = own * _hours_from(window, _monday(window, window.n_days - 1))
    first = _monday(window, result.since_day[meter] - window.first_day)
    kw = step.rise.mean() * _hours_from(window, np.maximum(step.day, first)) / _hours_from(window, first)
    _add(result, window, meter, kw, np.hypot(step.error, _SHORTFALL_DRIFT * kw))


def _add(result: Coefficients, window: Window, meter: int, kw: float, error: float) -> None:
    hours, (kwh, _, high) = _hours_from(window, _monday(window, window.n_days - 1)), result.unbilled[meter]
    week_error = np.hypot((high - kwh) / _NINETY_FIVE[-1], error * hours)
    result.unbilled[meter] = kwh + kw * hours + week_error * _NINETY_FIVE
    result.unbilled_kw[meter] = result.unbilled_kw[meter, 0] + kw, np.hypot(result.unbilled_kw[meter, 1], error)


def _monday(window: Window, day: np.ndarray | int) -> np.ndarray:
    return np.maximum(day - (day + window.first_day) % 7, 0)


def _hours_from(window: Window, day: np.ndarray | int) -> np.ndarray:
    """In which the collector was measured."""
    return np.maximum(window.has_supply.sum(axis=1)[::-1].cumsum()[::-1][day], 1) * 24 / window.slots
