"""Emulated tampering, and innocent changes that resemble it, applied to real days for training.

Each function takes days (M, D, S) and a generator, and draws its own strength for each meter.
"""

from collections.abc import Callable

import numpy as np

Emulation = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def _each(days: np.ndarray, rng: np.random.Generator, low: float, high: float) -> np.ndarray:
    return rng.uniform(low, high, (len(days), 1, 1)).astype(np.float32)


def _hours(days: np.ndarray, start: np.ndarray, length: np.ndarray) -> np.ndarray:
    hour = np.arange(days.shape[-1], dtype=np.float32) * np.float32(24 / days.shape[-1])
    return (hour - np.floor(start)) % 24 < np.ceil(length)


def _quantile(days: np.ndarray, share: np.ndarray) -> np.ndarray:
    ordered = np.sort(days.reshape(len(days), 1, -1), axis=-1)
    return np.take_along_axis(ordered, (share * np.isfinite(ordered).sum(axis=-1, keepdims=True)).astype(int), axis=-1)


def slowed(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A shunt or a magnet: every reading loses the same share."""
    return days * _each(days, rng, 0.1, 0.75)


def slowed_at_set_hours(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A shunt on a time switch."""
    hours = _hours(days, _each(days, rng, 0, 24), _each(days, rng, 4, 16))
    return np.where(hours, days * _each(days, rng, 0, 0.6), days)


def slowed_while_awake(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A device fitted each morning and removed each evening."""
    hours = _hours(days, _each(days, rng, 6, 12), _each(days, rng, 8, 15))
    return np.where(hours, days * _each(days, rng, 0.05, 0.65), days)


def slowed_on_some_days(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A device fitted on some days only."""
    chosen = rng.random((*days.shape[:2], 1)) < _each(days, rng, 0.3, 0.8)
    return np.where(chosen, days * np.maximum(_each(days, rng, -0.1, 0.5), 0), days)


def slowed_unevenly(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Edited readings: a fresh share for each interval, or for each day."""
    draws = rng.random(days.shape, np.float32)
    draws = np.where(_each(days, rng, 0, 1) < 0.3, draws[..., :1], draws)
    return days * (_each(days, rng, 0, 0.4) + _each(days, rng, 0.3, 0.7) * draws)


def bypassed_for_hours(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A jumper, fitted at roughly the same time each day or at any time."""
    start = _each(days, rng, 0, 24) + _each(days, rng, 0, 24) * rng.random((*days.shape[:2], 1), np.float32)
    return days * ~_hours(days, start, _each(days, rng, 1, 12))


def dropped_readings(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Single readings set to zero."""
    return days * (rng.random(days.shape, np.float32) > _each(days, rng, 0.08, 0.5))


def capped(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A saturated current transformer: nothing is recorded above a ceiling."""
    return np.minimum(days, _quantile(days, _each(days, rng, 0.3, 0.85)))


def offset(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A fixed amount taken off every reading."""
    return np.maximum(days - _quantile(days, _each(days, rng, 0.1, 0.6)), 0)


def flattened(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Invented readings: a share of the day's mean, with or without jitter."""
    jitter = np.maximum(_each(days, rng, -0.6, 0.6), 0) * (2 * rng.random(days.shape, np.float32) - 1)
    return days.mean(axis=-1, keepdims=True) * _each(days, rng, 0.2, 0.9) * (1 + jitter)


def reordered(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Edited readings: each day reversed or turned by some hours, to move use off the dear ones, and trimmed."""
    moved = np.where(_each(days, rng, 0, 1) < 0.5, days[..., ::-1], np.roll(days, days.shape[-1] // 3, axis=-1))
    return moved * _each(days, rng, 0.4, 0.9)


def smoothed(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Edited readings: a share of the last three hours' mean."""
    span = days.shape[-1] // 8
    return np.mean([np.roll(days, lag, axis=-1) for lag in range(span)], axis=0) * _each(days, rng, 0.3, 0.8)


def away(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Innocent: nobody is in, so the quietest four hours go on all day."""
    bands = days.reshape(*days.shape[:2], 6, -1)
    quietest = np.take_along_axis(bands, bands.sum(axis=-1).argmin(axis=-1)[..., None, None], axis=2)
    return np.tile(quietest[:, :, 0], 6)


def thrifty(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Innocent: fewer people or less heating, over the same base load."""
    base = _quantile(days, _each(days, rng, 0.2, 0.4))
    return np.minimum(days, base + (days - base) * _each(days, rng, 0.3, 0.8))


TAMPERING: tuple[Emulation, ...] = (
    slowed,
    slowed,  # the commonest kind, and the hardest to tell from an honest fall
    slowed_at_set_hours,
    slowed_while_awake,
    slowed_on_some_days,
    slowed_unevenly,
    bypassed_for_hours,
    dropped_readings,
    capped,
    offset,
    flattened,
    reordered,
    smoothed,
)
INNOCENT: tuple[Emulation, ...] = (away, thrifty)


def emulate(days: np.ndarray, kinds: tuple[Emulation, ...], rng: np.random.Generator) -> np.ndarray:
    """Deal the kinds out evenly among the meters, and round as a meter would, to the watt-hour."""
    dealt = rng.permutation(max(len(days), len(kinds)))[: len(days)] % len(kinds)
    result = np.empty_like(days)
    for number in np.unique(dealt):
        result[dealt == number] = kinds[number](days[dealt == number], rng)
    return result.round(3)
