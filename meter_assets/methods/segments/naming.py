"""Plain names for segments, read off their typical weeks."""

from collections import Counter

import numpy as np

_PERIODS = {
    "night": [23, 0, 1, 2, 3, 4, 5],
    "morning": [6, 7, 8],
    "daytime": [9, 10, 11, 12, 13, 14, 15, 16],
    "evening": [17, 18, 19, 20, 21, 22],
}


def name_segments(weeks_kw: np.ndarray) -> list[str]:
    """A different name, such as "weekday daytime", for each mean week shaped (segments, 7, 24 hours).

    Segments with the same timing are told apart by their use.
    """
    names = [_timing(week) for week in weeks_kw]
    for name, count in Counter(names).items():
        if count == 1:
            continue
        alike = sorted((row for row, other in enumerate(names) if other == name), key=lambda row: weeks_kw[row].mean())
        for row, use in zip(alike, _use_words(count), strict=True):
            names[row] = f"{name}, {use}"
    return names


def _use_words(count: int) -> list[str]:
    words = {
        2: ["lower", "higher"],
        3: ["low", "medium", "high"],
        4: ["lowest", "lower", "higher", "highest"],
        5: ["lowest", "low", "medium", "high", "highest"],
    }
    if count in words:
        return [f"{word} use" for word in words[count]]
    return [f"use level {rank} of {count}" for rank in range(1, count + 1)]


def _timing(week: np.ndarray, *, flat: float = 1.35, lopsided: float = 1.35, second_peak: float = 1.15) -> str:
    """`flat`, `lopsided` and `second_peak` are ratios of mean load: between periods, and weekday against weekend."""
    if not week.max() > 0:
        return "idle"
    weekdays, weekend = week[:5].mean(axis=0), week[5:].mean(axis=0)
    days, day = "", week.mean(axis=0)
    if weekdays.mean() > lopsided * weekend.mean():
        days, day = "weekday ", weekdays
    elif weekend.mean() > lopsided * weekdays.mean():
        days, day = "weekend ", weekend
    load = {period: day[hours].mean() for period, hours in _PERIODS.items()}
    busiest = max(load, key=load.__getitem__)
    if load[busiest] < flat * min(load.values()):
        return f"{days}round the clock"
    if min(load["morning"], load["evening"]) > max(load["night"], second_peak * load["daytime"]):
        return f"{days}morning and evening"
    if busiest in ("daytime", "evening") and min(load["daytime"], load["evening"]) * second_peak**2 > load[busiest]:
        return f"{days}day and evening"
    return days + busiest
