"""How much each meter leaves unbilled: in the last week, and on average since it began."""

import numpy as np

from meter_assets.methods.losses.balance.feeder import Coefficients, Feeder
from meter_assets.methods.losses.balance.misreports import Misreports
from meter_assets.methods.losses.balance.window import Window

_ALL_DAY = np.ones((1, 2))
_NINETY_FIVE = 1.96 * np.array([0, -1, 1])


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


def _monday(window: Window, day: np.ndarray | int) -> np.ndarray:
    return np.maximum(day - (day + window.first_day) % 7, 0)


def _hours_from(window: Window, day: np.ndarray | int) -> np.ndarray:
    """In which the collector was measured."""
    return np.maximum(window.has_supply.sum(axis=1)[::-1].cumsum()[::-1][day], 1) * 24 / window.slots
