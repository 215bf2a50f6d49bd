"""Which days of the history stand in for a date outside it."""

import numpy as np

from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.draws import YEAR_STREAM, uniforms

YEAR_DAYS = 365.2425


def same_date_in_history(position: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights and places, (candidates, days), in a history of `length` days, for days counted from its start.

    A day inside the history stands for itself. Any other is the same date in each year seen, each year counting
    half as much as the next. A date never seen lies between the history's end and its start a year on, and blends
    the two: they are the last two candidates.
    """
    years = np.arange(int(length / YEAR_DAYS) + 1)[:, None]
    latest_year = np.ceil((position - (length - 0.5)) / YEAR_DAYS)
    places = np.rint(position - (latest_year + years) * YEAR_DAYS).astype(int)
    is_inside = (position >= 0) & (position < length)
    weights = np.where(places >= 0, 0.5**years, 0.0) * ~is_inside
    is_unseen = ~is_inside & (places[0] < 0)
    towards_end = is_unseen * np.clip(-places[0] / max(YEAR_DAYS - length, 1), 0, 1)
    weights = np.vstack([weights, is_inside, towards_end, is_unseen - towards_end])
    places = np.vstack([places, position, np.full_like(position, length - 1), np.zeros_like(position)])
    return weights / weights.sum(axis=0), np.clip(places, 0, length - 1)


def borrowed_days(calendar: Calendar, first_day: int, length: int, key: np.uint64) -> np.ndarray:
    """The day of history whose weather and fleet swing each day takes.

    It is the day itself, or the same date in a year drawn with `key`. Dates never seen run through the history in
    order from a drawn day, so that cold spells keep their length.
    """
    position = calendar.days - first_day
    weights, places = same_date_in_history(position, length)
    year = np.floor(calendar.days / YEAR_DAYS).astype(int)
    draw = uniforms(np.array([key]), YEAR_STREAM, int(year[0]), int(year[-1] - year[0]) + 1)[0, year - year[0]]
    is_option = weights[:-2] > 0
    choice = (is_option.cumsum(axis=0) > draw * is_option.sum(axis=0)).argmax(axis=0)
    anywhere = (position + (draw * length).astype(int)) % length
    return np.where(is_option.any(axis=0), places[choice, np.arange(len(position))], anywhere)
