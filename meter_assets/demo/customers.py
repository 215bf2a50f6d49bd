"""The demand of each kind of simulated customer, in kW."""

from collections.abc import Callable
from functools import partial

import numpy as np

from meter_assets.demo.world import World

Demand = Callable[[World, np.random.Generator], np.ndarray]


def home(world: World, rng: np.random.Generator, *, size: float, daytime: float, heating: str = "gas") -> np.ndarray:
    """Standby and a fridge, lights, appliances switched on at random while someone is up, and heating."""
    count, size = world.grid.size, size * rng.lognormal(0, 0.2)
    rise, supper = rng.normal(7.2, 0.5), rng.normal(18.8, 0.8)
    workday = 0.7 * world.around(rise, 0.8) + daytime * world.between(rise + 1.5, 17)
    day_off = 0.6 * world.around(rise + 2, 1.2) + 0.45 * world.between(rise + 2, 17)
    is_in = ~trips_away(world, rng)
    activity = (np.where(world.is_day_off, day_off, workday) + world.around(supper, 2) + 0.02) * is_in
    activity *= np.exp(world.wander(rng, 0.2, 0.5))

    standby = size * rng.uniform(0.06, 0.13) * (1 + world.wander(rng, 0.03, 0.95))
    fridge = 0.05 * (1 + 0.015 * (world.temperature_c - 11)) * rng.uniform(0.3, 1.7, count)
    lights = 0.3 * size * activity * (world.sunshine < 0.05)
    bursts = (rng.random(count) < 0.3 * activity) * rng.gamma(2, 0.45 * size, count)
    appliances = np.convolve(bursts, [0.7, 0.3])[:count] + 0.2 * size * activity * rng.gamma(4, 0.25, count)

    cold = np.clip(15 - world.temperature_c, 0, None) * size * np.where(is_in, 1, 0.25) * rng.gamma(12, 1 / 12, count)
    heat = {
        "gas": 0.006 * cold * world.between(6, 22),
        "heat pump": 0.06 * cold * np.where(world.between(5.5, 22.5), 1, 0.4),
        "storage": (0.2 * cold + 0.4 * is_in) * world.between(0.5, 6.5),
    }[heating]
    return standby + fridge + lights + appliances + heat


def business(
    world: World,
    rng: np.random.Generator,
    *,
    kw: float,
    hours: tuple[float, float],
    days: int,
    idle: float,
    in_term: bool = False,
) -> np.ndarray:
    """A steady load when shut, more when open, and heating or cooling with the weather."""
    opens, closes = np.add(hours, rng.choice([-0.5, 0, 0.5], 2))
    is_open = world.between(opens, closes) & (world.weekday < days) & (~world.is_holiday | (days == 7))
    is_open &= world.is_term | (not in_term)
    busy = np.convolve(is_open, [0.6, 0.3, 0.1])[: world.grid.size] * np.exp(world.wander(rng, 0.07, 0.3))
    climate = 1 + 0.02 * np.clip(13 - world.temperature_c, 0, None) + 0.03 * np.clip(world.temperature_c - 19, 0, None)
    noise = rng.gamma(60, 1 / 60, (2, world.grid.size))
    return kw * rng.lognormal(0, 0.25) * (idle * noise[0] + (1 - idle) * busy * climate * noise[1])


def trips_away(world: World, rng: np.random.Generator) -> np.ndarray:
    """About two holidays a year, of three days to a fortnight."""
    is_away = np.zeros(world.grid.n_days, bool)
    for first in rng.integers(world.grid.n_days, size=rng.poisson(world.grid.n_days / 180)):
        is_away[first : first + rng.integers(3, 15)] = True
    return is_away[world.grid.day]


def car_charging(world: World, rng: np.random.Generator) -> np.ndarray:
    """A 7 kW charger, on from just after midnight on most nights."""
    hours = (rng.uniform(1, 2.5, world.grid.n_days) * (rng.random(world.grid.n_days) < 0.7))[world.grid.day]
    return 7.0 * ((world.hour >= 0.5) & (world.hour < 0.5 + hours))


DEMAND: dict[str, Demand] = {
    "flat": partial(home, size=0.6, daytime=0.1),
    "flat with storage heaters": partial(home, size=0.6, daytime=0.2, heating="storage"),
    "house, out by day": partial(home, size=1.2, daytime=0.05),
    "house, in by day": partial(home, size=1.1, daytime=0.55),
    "house with a heat pump": partial(home, size=1.5, daytime=0.3, heating="heat pump"),
    "office": partial(business, kw=4, hours=(8, 18), days=5, idle=0.2),
    "shop": partial(business, kw=3, hours=(9, 18), days=6, idle=0.3),
    "restaurant": partial(business, kw=5, hours=(12, 23), days=7, idle=0.25),
    "bakery": partial(business, kw=5, hours=(3, 13), days=6, idle=0.15),
    "school": partial(business, kw=7, hours=(7.5, 16), days=5, idle=0.15, in_term=True),
}
