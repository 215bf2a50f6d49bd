"""How a year to come may differ from those seen: in its weather, and in how each customer's use drifts."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.draws import LASTING_STREAM, PASSING_STREAM, WEATHER_STREAM, uniforms
from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS

# Deviations of log energy a year on. In London homes and Cambridge buildings, the lasting and the passing part were
# each about this floor plus this share of the meter's scatter from day to day.
_LEAST_DRIFT, _DRIFT_FOR_SCATTER, _MOST_DRIFT = 0.05, 0.3, 0.2
_FLEET_DRIFT = 0.05  # prices, habits and appliances move everyone together
_PASSING_DAYS = 28
_MOST_YEARS = 10  # the lasting part grows as a random walk does, up to this far ahead
_MOST_SHIFT_DAYS = 10  # a cold spell could as well have come this much earlier or later
_YEAR_TO_YEAR_C = 1.0  # about how much a season's mean temperature varies; a longer record shows this by itself


def drift(scatter: np.ndarray, keys: np.ndarray, fleet_key: np.uint64, days: np.ndarray, seen: range) -> np.ndarray:
    """Factors, (profiles, days), on the use of days outside those `seen`. `scatter` is each one's, from day to day."""
    years = np.maximum(days - seen.stop, seen.start - days) / YEAR_DAYS
    own = np.minimum(_LEAST_DRIFT + _DRIFT_FOR_SCATTER * scatter, _MOST_DRIFT)
    lasting = np.sqrt(0.5 + np.clip(years, 0, _MOST_YEARS))
    factors = _wandering(own, keys, days, lasting) * _wandering(
        np.array([_FLEET_DRIFT]), np.array([fleet_key]), days, lasting
    )
    return np.where((days >= seen.start) & (days < seen.stop), 1.0, factors)


def with_weather_year(calendar: Calendar, record: Calendar, key: np.uint64) -> Calendar:
    """Days of unknown weather take that of about the same dates in a year of `record`, drawn with `key`.

    The year turns at the start of the record's warmest month, so that no winter is cut in two.
    """
    is_known = ~np.isnan(record.temperature_c)
    if not is_known.any():
        return calendar
    months = record.month[is_known]
    warmest = max(np.unique(months), key=lambda month: record.temperature_c[is_known][months == month].mean())
    year = np.floor(calendar.days / YEAR_DAYS - warmest / 12).astype(int)
    draws = uniforms(np.array([key]), WEATHER_STREAM, 3 * int(year[0]), 3 * int(year[-1] - year[0] + 1))
    choice, shift, severity = draws.reshape(-1, 3)[year - year[0]].T

    position = calendar.days - record.first_day + np.rint((2 * shift - 1) * _MOST_SHIFT_DAYS)
    places = np.rint(position % YEAR_DAYS + YEAR_DAYS * np.arange(int(len(record) / YEAR_DAYS) + 1)[:, None])
    options = np.append(record.temperature_c, np.nan)[np.minimum(places.astype(int), len(record))]
    count = np.isfinite(options).cumsum(axis=0)
    drawn = options[(count > choice * count[-1]).argmax(axis=0), np.arange(len(calendar))]
    drawn += ndtri(severity) * _YEAR_TO_YEAR_C / np.sqrt(np.maximum(count[-1], 1))
    return replace(calendar, temperature_c=np.where(np.isnan(calendar.temperature_c), drawn, calendar.temperature_c))


def _wandering(deviation: np.ndarray, keys: np.ndarray, days: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """Lognormal factors with a mean of 1: a part that lasts, and one that passes in a month."""
    knot, part = np.divmod(days / _PASSING_DAYS, 1)
    first = int(knot[0])
    knots, left = ndtri(uniforms(keys, PASSING_STREAM, first, int(knot[-1]) - first + 2)), knot.astype(int) - first
    passing = knots[:, left] * np.cos(part * np.pi / 2) + knots[:, left + 1] * np.sin(part * np.pi / 2)
    score = ndtri(uniforms(keys, LASTING_STREAM, 0, 1)) * lasting + passing
    return np.exp(deviation[:, None] * score - deviation[:, None] ** 2 * (lasting**2 + 1) / 2)
