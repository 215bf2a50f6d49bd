"""What is planted in the simulated fleet: theft, faults, real changes, and innocent things that resemble theft."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from meter_assets.demo.customers import car_charging
from meter_assets.demo.world import World

Effect = Callable[[np.ndarray, World, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Plant:
    """An effect on one customer's kW for the last `weeks`. Theft and faults alter the reading; the rest, the use."""

    kind: Literal["theft", "fault", "change", "innocent"]
    description: str
    customer: str
    on_feeder: bool
    weeks: int
    effect: Effect
    event: str | None = None
    """What the utility declares at its start."""
    is_read_daily: bool = False

    @property
    def alters_use(self) -> bool:
        return self.kind in ("change", "innocent")


def _bypassed(kw: np.ndarray, world: World, rng: np.random.Generator) -> np.ndarray:
    is_bypassed = (rng.random(world.grid.n_days) < 0.8)[world.grid.day] & world.between(17, 23)
    return np.where(is_bypassed, 0, kw)


def _with_battery(kw: np.ndarray, world: World, _: np.random.Generator) -> np.ndarray:
    """5 kWh, spent from 07:00 and put back between 01:00 and 04:00."""
    hours, day = world.grid.minutes / 60, world.grid.day
    wanted = np.where(world.hour >= 7, kw * hours, 0)
    so_far = pd.Series(wanted).groupby(day).cumsum().to_numpy()
    spent = np.minimum(so_far, 5) - np.minimum(so_far - wanted, 5)
    recharge = np.roll(np.bincount(day, spent), 1)[day] / 0.9 / 3
    return np.maximum(kw - spent / hours, 0) + recharge * world.between(1, 4)


def _with_power_cuts(kw: np.ndarray, world: World, _: np.random.Generator) -> np.ndarray:
    return np.where(world.is_street_cut, 0, kw)


PLANTS = (
    Plant("theft", "reads 45% of its use", "house, in by day", True, 14, lambda kw, *_: 0.45 * kw),
    Plant(
        "theft",
        "reads 40% of its use from 08:00 to 20:00",
        "shop",
        True,
        12,
        lambda kw, world, _: np.where(world.between(8, 20), 0.4 * kw, kw),
    ),
    Plant("theft", "bypassed on most evenings", "restaurant", False, 8, _bypassed, event="tamper_alarm"),
    Plant("theft", "has read half of its use for over a year", "house, out by day", False, 56, lambda kw, *_: 0.5 * kw),
    Plant(
        "theft",
        "is read daily, and reads 35% of its use",
        "shop",
        False,
        11,
        lambda kw, *_: 0.35 * kw,
        is_read_daily=True,
    ),
    Plant(
        "theft",
        "never reads above its median",
        "house, out by day",
        False,
        7,
        lambda kw, *_: np.minimum(kw, np.median(kw)),
    ),
    Plant("fault", "reads 150% of its use", "house, out by day", True, 15, lambda kw, *_: 1.5 * kw),
    Plant("fault", "stuck at one value", "flat", False, 3, lambda kw, *_: np.full_like(kw, 0.16)),
    Plant("fault", "reads zero", "house, in by day", False, 4, lambda kw, *_: 0 * kw),
    Plant("fault", "sends nothing", "flat", False, 3, lambda kw, *_: np.nan * kw),
    Plant(
        "change",
        "charges a car at night",
        "house, out by day",
        True,
        16,
        lambda kw, *more: kw + car_charging(*more),
        event="ev",
    ),
    Plant(
        "change",
        "works five hours later",
        "office",
        False,
        15,
        lambda kw, world, _: np.roll(kw, 300 // world.grid.minutes),
    ),
    Plant("change", "uses 70% more", "shop", True, 18, lambda kw, *_: 1.7 * kw),
    Plant(
        "innocent",
        "stands empty",
        "house, out by day",
        True,
        5,
        lambda kw, _, rng: np.quantile(kw, 0.2) * rng.uniform(0.8, 1.2, len(kw)),
        event="vacant",
    ),
    Plant(
        "innocent", "has new solar panels", "house, in by day", True, 17, lambda kw, world, _: kw - 3.5 * world.sunshine
    ),
    Plant("innocent", "has a new battery", "house, in by day", False, 13, _with_battery),
    *[Plant("innocent", "shares its street's power cuts", "flat with storage heaters", False, 9, _with_power_cuts)] * 4,
)
