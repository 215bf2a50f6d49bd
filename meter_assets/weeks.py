"""Weeks, each known by its Monday."""

from collections.abc import Iterable
from datetime import date, timedelta

_WEEK = timedelta(weeks=1)

YEARS = range(1900, 2200)  # for which profiles and plans can be asked


def monday_of(day: date) -> date:
    return day - timedelta(days=day.weekday())


def shift(week: date, weeks: int) -> date:
    return week + weeks * _WEEK


def weeks_between(first: date, last: date) -> list[date]:
    """Mondays from `first` to `last`, both included."""
    return list(map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1, 7)))


def consecutive_runs(weeks: Iterable[date], longest: int | None = None) -> list[list[date]]:
    """Sort weeks into unbroken runs of at most `longest` weeks."""
    runs: list[list[date]] = []
    for week in sorted(weeks):
        if runs and week == shift(runs[-1][-1], 1) and len(runs[-1]) != longest:
            runs[-1].append(week)
        else:
            runs.append([week])
    return runs


def describe_weeks(weeks: Iterable[date]) -> str:
    """Weeks as ranges, such as "2024-01-01 to 2024-02-05, 2024-03-04"."""
    runs = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in consecutive_runs(weeks)]
    return ", ".join(runs)
