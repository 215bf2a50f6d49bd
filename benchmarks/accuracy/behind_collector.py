"""Thefts that neither the catalogue nor the balance was built or tuned on. Each takes days (M, D, 48).

If one of them is ever learnt from or tuned on, replace it with another.
"""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import grey_opening, uniform_filter1d


def _at(days: np.ndarray, share: float) -> np.ndarray:
    return np.quantile(days, share, axis=(1, 2), keepdims=True)


def long_running_loads_rewired(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Most of whatever runs for two hours on end is fed from before the meter."""
    return days - rng.uniform(0.6, 0.9) * grey_opening(days, (1, 1, 4))


def magnet_while_someone_is_up(days: np.ndarray, rng: Generator) -> np.ndarray:
    activity = uniform_filter1d(days, 8, axis=2)
    return np.where(activity > _at(activity, 0.55), days * rng.uniform(0.25, 0.5), days)


def saturating_sensor(days: np.ndarray, rng: Generator) -> np.ndarray:
    knee = _at(days, rng.uniform(0.6, 0.8)) + 0.001
    return knee * np.tanh(days / knee)


def jumper_in_for_spells(days: np.ndarray, rng: Generator) -> np.ndarray:
    """It is fitted or taken out about once a day, at any hour."""
    is_in = np.cumsum(rng.random(days[0].size) < 1 / 48).reshape(days[0].shape) % 2 == 0
    return np.where(is_in, days * rng.uniform(0.05, 0.3), days)


def restored_for_the_meter_reader(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Only a fridge is metered, but for ten days in each month."""
    is_restored = (np.arange(days.shape[1])[:, None] + rng.integers(30)) % 30 < 10
    return np.where(is_restored, days, np.minimum(days, _at(days, 0.25)))


def upstairs_rewired(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Its share of the load depends on the hour, and differs from day to day."""
    usual = rng.uniform(0.15, 0.85, 12).repeat(4)
    return days * (1 - rng.beta(3 * usual, 3 * (1 - usual), days.shape))


def pulses_dropped(days: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.binomial(np.round(days / 0.01).astype(int), rng.uniform(0.4, 0.7)) * 0.01


def quiet_days_replayed(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Each day sends the readings of one of the home's quietest, a little trimmed."""
    quietest = np.argsort(days.sum(axis=(0, 2)))[: max(days.shape[1] // 5, 1)]
    return days[:, rng.choice(quietest, days.shape[1])] * rng.uniform(0.7, 0.9)


TAMPERING = (
    long_running_loads_rewired,
    magnet_while_someone_is_up,
    saturating_sensor,
    jumper_in_for_spells,
    restored_for_the_meter_reader,
    upstairs_rewired,
    pulses_dropped,
    quiet_days_replayed,
)
