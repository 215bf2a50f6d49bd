"""The weather table as a temperature for each day."""

import numpy as np

from meter_assets.engine.block import Block
from meter_assets.engine.calendar import monday_of
from meter_assets.methods.clock import Grid


def daily_temperature(block: Block, grid: Grid) -> np.ndarray:
    """Each day's mean temperature in °C; NaN where the weather is unknown."""
    rows = block.inputs.read_arrow("weather", monday_of(grid.first_day), monday_of(grid.days[-1].item()))
    day = np.searchsorted(grid.midnights, rows["time"].to_numpy(), "right") - 1
    inside = (day >= 0) & (day < grid.n_days)
    total = np.bincount(day[inside], rows["temperature_c"].to_numpy()[inside], grid.n_days)
    count = np.bincount(day[inside], minlength=grid.n_days)
    return np.divide(total, count, out=np.full(grid.n_days, np.nan), where=count > 0)
