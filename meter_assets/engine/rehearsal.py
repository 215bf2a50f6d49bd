"""Run the slowest kernels to compile on a toy fleet, which leaves them in numba's cache."""

from datetime import date

import numpy as np

from meter_assets.methods.clock import Grid
from meter_assets.methods.imputation.fill import fill_gaps
from meter_assets.methods.imputation.profiles import Surroundings
from meter_assets.methods.losses.days.base_load import score_history
from meter_assets.methods.losses.days.unusual import unusual_days
from meter_assets.methods.losses.summaries import summarise_weeks
from meter_assets.methods.segments.features import weekly_features
from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.generators import synthesize_days
from meter_assets.settings import Settings

_GRID = Grid("UTC", 60, date(2024, 1, 1), 28)


def rehearse(settings: Settings) -> None:
    """Only those that the settings use, in about the order in which a run needs them."""
    days = np.random.default_rng(0).gamma(2, 0.1, (2, _GRID.n_days, _GRID.slots_per_day))
    gappy = days.reshape(len(days), -1).copy()
    gappy[0, -2] = np.nan
    fill_gaps(gappy, Surroundings.of(_GRID, gappy), settings.imputation)
    summarise_weeks(days.astype(np.float32))
    weekly_features(days[:, :7])
    if settings.synthesis.method == "calendar":
        calendar = Calendar.plain(_GRID.first_day, _GRID.n_days)
        synthesize_days(days, calendar, calendar)
    if settings.day_outliers.method == "base_load":
        score_history(days.astype(np.float32))
    unusual_days(days, np.zeros(_GRID.n_days, int), np.full(_GRID.n_days, np.nan))
