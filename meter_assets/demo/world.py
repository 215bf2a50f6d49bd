"""The weather, daylight and calendar that every simulated customer shares."""

from dataclasses import dataclass

import numpy as np

from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import holiday_mask


@dataclass(frozen=True)
class World:
    """One value for each interval of the grid."""

    grid: Grid
    hour: np.ndarray
    temperature_c: np.ndarray
    sunshine: np.ndarray  # 0 at night, 1 at a clear midsummer noon
    weekday: np.ndarray
    is_holiday: np.ndarray
    is_term: np.ndarray
    is_street_cut: np.ndarray  # three hours of most days, for a street on a weak supply

    @property
    def is_day_off(self) -> np.ndarray:
        return (self.weekday >= 5) | self.is_holiday

    def between(self, start_hour: float, end_hour: float) -> np.ndarray:
        """The intervals in a span of the clock, which may cross midnight."""
        return (self.hour - start_hour) % 24 < (end_hour - start_hour) % 24

    def around(self, hour: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((self.hour - hour + 12) % 24 - 12) / width) ** 2)

    def wander(self, rng: np.random.Generator, spread: float, memory: float) -> np.ndarray:
        """A level that drifts about zero from day to day, and keeps `memory` of the day before."""
        level = rng.normal(0, spread * np.sqrt(1 - memory**2), self.grid.n_days)
        for day in range(1, len(level)):
            level[day] += memory * level[day - 1]
        return level[self.grid.day]


def simulate_world(grid: Grid, rng: np.random.Generator) -> World:
    """A maritime climate at about 52° north."""
    hour, day_of_year = grid.slot * grid.minutes / 60, (grid.days - grid.days.astype("datetime64[Y]")).astype(int)
    summer = -np.cos(2 * np.pi * (day_of_year[grid.day] + 10) / 365.25)
    is_term = ~((day_of_year > 203) & (day_of_year < 245) | (day_of_year > 354) | (day_of_year < 4))
    holidays = holiday_mask(grid.days, None, grid.zone)
    cut_at = np.where(rng.random(grid.n_days) < 0.7, rng.integers(6, 21, grid.n_days), np.inf)[grid.day]
    world = World(
        grid,
        hour,
        np.zeros(grid.size),
        np.zeros(grid.size),
        grid.weekday[grid.day],
        holidays[grid.day],
        is_term[grid.day],
        (hour >= cut_at) & (hour < cut_at + 3),
    )

    season = -np.cos(2 * np.pi * (day_of_year[grid.day] - 20) / 365.25)
    world.temperature_c[:] = 11 + 6.5 * season + 3 * np.cos(2 * np.pi * (hour - 15) / 24) + world.wander(rng, 2.8, 0.8)
    height = 0.31 * summer + 0.58 * np.cos(2 * np.pi * (hour - 12.5) / 24)
    world.sunshine[:] = np.clip(height / 0.89, 0, 1) * np.clip(0.6 + world.wander(rng, 0.25, 0.4), 0.1, 1)
    return world
