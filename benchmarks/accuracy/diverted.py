"""Thefts in which part of a load is moved off the meter. The balance was tuned on them. Each takes days (M, D, 48)."""

import numpy as np
from numpy.random import Generator

_HOUR = np.arange(48) / 2


def steady_part(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.maximum(days - np.quantile(days, rng.uniform(0.2, 0.5)), 0.1 * days)


def base_load(days: np.ndarray, rng: Generator) -> np.ndarray:
    return days - 0.9 * days.min(axis=2, keepdims=True)


def switched_part(days: np.ndarray, rng: Generator) -> np.ndarray:
    is_on = ((_HOUR - rng.integers(24)) % 24 < rng.integers(5, 12)) & (rng.random((*days.shape[:2], 1)) < 0.8)
    return np.where(is_on, np.maximum(days - np.quantile(days, 0.7), 0.15 * days), days)


def every_third_reading(days: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(np.arange(48) % 3 == rng.integers(3), np.minimum(days, np.quantile(days, 0.02)) / 4, days)


TAMPERING = (steady_part, base_load, switched_part, every_third_reading)
