"""Tampering and honest changes that are not in the catalogue, and that no threshold of the list was chosen on.

The balance was tuned on these thefts, so it is measured on those in behind_collector.py.

Each takes days (M, D, 48). If one of them is ever learnt from or tuned on, replace it with another.
"""

import numpy as np
from numpy.random import Generator

_HOUR = np.arange(48) / 2


def _level(days: np.ndarray, share: float) -> np.ndarray:
    return np.quantile(days, share, axis=(1, 2), keepdims=True)


def _by_hour(days: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.random((*days.shape[:2], 24)).repeat(2, axis=2)


def one_phase_lost(days: np.ndarray, rng: Generator) -> np.ndarray:
    base = np.minimum(days, _level(days, 0.25))
    return base * rng.uniform(0.4, 0.8) + (days - base) * (_by_hour(days, rng) > 0.45)


def slowed_every_other_week(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(np.arange(days.shape[1])[:, None] // 7 % 2 == 0, days * rng.uniform(0.1, 0.4), days)


def least_of_three_days(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.min([np.roll(days, back, axis=1) for back in range(3)], axis=0)


def rounded_down(days: np.ndarray, rng: Generator) -> np.ndarray:
    step = _level(days, 0.6) + 0.001
    return np.floor(days / step) * step


def daily_allowance(days: np.ndarray, rng: Generator) -> np.ndarray:
    allowance = days.mean(axis=(1, 2), keepdims=True) * 48 * rng.uniform(0.4, 0.7)
    return np.diff(np.minimum(days.cumsum(axis=2), allowance), axis=2, prepend=0)


def slowed_slightly(days: np.ndarray, rng: Generator) -> np.ndarray:
    return days * rng.uniform(0.72, 0.85)


def slowed_on_a_daily_curve(days: np.ndarray, rng: Generator) -> np.ndarray:
    return days * (0.55 + 0.4 * np.cos((_HOUR - rng.uniform(0, 8)) * np.pi / 12))


def shuffled_and_trimmed(days: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.permuted(days, axis=2) * rng.uniform(0.4, 0.7)


def voltage_lowered(days: np.ndarray, rng: Generator) -> np.ndarray:
    return days * rng.uniform(0.88, 0.95)


def demand_response(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Everyone sheds load in the same two hours of some days, and makes up for most of it afterwards."""
    is_called = ((_HOUR - rng.integers(7, 19, (days.shape[1], 1))) % 24 < 2) & (rng.random((days.shape[1], 1)) < 0.6)
    shed = 0.8 * days * is_called
    return days - shed + 0.8 * np.roll(shed, 4, axis=2)


def out_of_credit(days: np.ndarray, rng: Generator) -> np.ndarray:
    """A prepayment meter cuts off from some evenings until midnight."""
    return days * ~((rng.random((*days.shape[:2], 1)) < 0.12) & (rng.integers(15, 22, (*days.shape[:2], 1)) <= _HOUR))


def small_fuel_cell(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.maximum(days - 0.8 * _level(days, 0.2), 0)


def one_fewer_at_home(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(_by_hour(days, rng) < 0.5, np.minimum(days, np.roll(days, 1, axis=1)), days)


def clock_drifting(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.stack([np.roll(days[:, day], day // 4, axis=1) for day in range(days.shape[1])], axis=1)


def hourly_values_halved(days: np.ndarray, rng: Generator) -> np.ndarray:
    """A new head-end system reads each hour, and sends half of it twice."""
    return days.reshape(*days.shape[:2], 24, 2).mean(axis=3).repeat(2, axis=2)


def off_grid_evenings(days: np.ndarray, rng: Generator) -> np.ndarray:
    """A car powers the home through the evening, and is charged at night."""
    lent = days * ((_HOUR >= 16) & (_HOUR < 22)) * (rng.random((*days.shape[:2], 1)) < 0.8)
    return days - lent + (_HOUR < 1) * lent.sum(axis=2, keepdims=True) / 1.7


TAMPERING = (
    one_phase_lost,
    slowed_every_other_week,
    least_of_three_days,
    rounded_down,
    daily_allowance,
    slowed_slightly,
    slowed_on_a_daily_curve,
    shuffled_and_trimmed,
)
INNOCENT = (
    voltage_lowered,
    demand_response,
    out_of_credit,
    small_fuel_cell,
    one_fewer_at_home,
    clock_drifting,
    hourly_values_halved,
    off_grid_evenings,
)
