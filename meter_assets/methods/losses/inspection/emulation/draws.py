"""The random choices that the emulations share. Each result broadcasts against days (M, D, S)."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Emulation = Callable[[np.ndarray, Generator], np.ndarray]


def each_meter(days: np.ndarray, rng: Generator, low: float = 0, high: float = 1) -> np.ndarray:
    return rng.uniform(low, high, (len(days), 1, 1)).astype(np.float32)


def each_day(days: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.random((*days.shape[:2], 1), np.float32)


def each_reading(days: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.random(days.shape, np.float32)


def clock(days: np.ndarray) -> np.ndarray:
    """The hour at which each slot starts."""
    return np.arange(days.shape[-1], dtype=np.float32) * slot_hours(days)


def slot_hours(days: np.ndarray) -> float:
    return 24 / days.shape[-1]


def hours(days: np.ndarray, start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A span of the clock, which may cross midnight."""
    since = clock(days) - np.floor(start % 24)
    return np.where(since < 0, since + 24, since) < np.ceil(length)


def some_days(days: np.ndarray, rng: Generator) -> np.ndarray:
    """Days at random, or in a cycle of two to seven: every other day, or weekends, say."""
    cycle = np.floor(each_meter(days, rng, 2, 8))
    place = (np.arange(days.shape[1])[:, None] + np.floor(each_meter(days, rng, 0, 7))) % cycle
    in_cycle = place < np.round(cycle * each_meter(days, rng, 0.28, 0.72))
    return np.where(each_meter(days, rng) < 0.6, in_cycle, each_day(days, rng) < each_meter(days, rng, 0.3, 0.8))


def quantile(days: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Of each meter's readings, judged from every fifth."""
    ordered = np.sort(days.reshape(len(days), 1, -1)[..., ::5], axis=-1)
    place = np.broadcast_to(share * ordered.shape[-1], (len(days), 1, 1)).astype(int)
    return np.take_along_axis(ordered, place, axis=-1)


def rolled(days: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Each meter's days turned by its own number of slots."""
    return np.stack([np.roll(meter, int(by), axis=-1) for meter, by in zip(days, slots.ravel(), strict=True)])
