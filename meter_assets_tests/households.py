"""Simulated homes with the texture that loss detection relies on, and the feeders that supply them."""

import numpy as np


def households(count, weeks, slots=48, seed=0):
    """kWh as (meters, days, slots): standby, a cycling fridge, and appliances that are used mostly when awake."""
    rng = np.random.default_rng(seed)
    shape, hour = (count, 7 * weeks, slots), np.arange(slots) * 24 / slots
    standby, fridge, appetite = rng.uniform([0.06, 0.04, 0.4], [0.25, 0.12, 1.0], (count, 3)).T[..., None, None]
    busy = 0.06 + 0.3 * (hour >= 7) + 0.4 * (hour >= 17)
    mood = rng.lognormal(0, 0.15, (count, weeks, 1)).repeat(7, axis=1)
    appliances = (rng.random(shape) < busy) * rng.exponential(appetite * mood, shape)
    kw = (standby + fridge * (rng.random(shape) < 0.4)) * rng.normal(1, 0.03, shape) + appliances
    return (kw * 24 / slots).round(3)


def line_loss(used, share=0.04):
    """The losses of one radial line with the homes (meters, intervals) along it."""
    loss = (np.cumsum(used, axis=0) ** 2).sum(axis=0)
    return loss * share * used.sum() / loss.sum()


def supply(used, seed=0):
    """What a collector reads: the homes, line losses, 1% of unmetered load, and 0.5% of noise."""
    total = used.sum(axis=0)
    return (total + line_loss(used) + 0.01 * total.mean()) * np.random.default_rng(seed).normal(1, 0.005, len(total))
