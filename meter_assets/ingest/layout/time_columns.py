"""Which columns tell the time."""

import re
from dataclasses import dataclass, replace

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.meaning import unit_in
from meter_assets.ingest.cells.numbers import parse_number
from meter_assets.ingest.cells.stamps import has_time, is_date
from meter_assets.ingest.cells.times import parse_minutes, parse_offset, parse_ordinal, parse_time, split_range
from meter_assets.ingest.cells.words import joined, mentions
from meter_assets.ingest.layout.headed_sheet import HeadedSheet, is_written_date
from meter_assets.ingest.layout.profile import Profile
from meter_assets.ingest.refusal import NotReadings, by_rule
from meter_assets.ingest.series.rows import Label
from meter_assets.settings.ingest import Rule


@dataclass(frozen=True)
class Moment:
    """A date, or a date and time, in one column or as year, month and day; and perhaps a time of day apart."""

    date: tuple[int, ...]
    time: int | None = None


@dataclass(frozen=True)
class TimeColumns:
    """`ordinal` numbers the intervals of each day. `passed_over` are further dates and times, which hold no values."""

    stamp: Moment
    label: Label = "unstated"
    end: Moment | None = None
    ordinal: int | None = None
    duration: int | None = None
    offset: int | None = None
    updated: int | None = None
    passed_over: tuple[int, ...] = ()

    @property
    def stamp_columns(self) -> list[int]:
        return [n for n in (*self.stamp.date, self.stamp.time, self.ordinal) if n is not None]

    @property
    def used(self) -> set[int]:
        end = (*self.end.date, self.end.time) if self.end else ()
        return {
            n
            for n in (*self.stamp_columns, *end, self.duration, self.offset, self.updated, *self.passed_over)
            if n is not None
        }


def find_time_columns(table: HeadedSheet, rule: Rule, profile: Profile, among: list[int]) -> TimeColumns:
    dates = [n for n in among if _holds_dates(table, n)]
    times = [n for n in among if n not in dates and _holds_times(table, n)]
    rest = [n for n in among if n not in dates and n not in times]
    updated = next((n for n in dates if mentions(table.names[n], words.UPDATED) and len(dates) > 1), None)
    duration = next((n for n in [*rest, *times] if _holds_durations(table, n)), None)
    passed_over = (*dates, *times)
    dates, times = [n for n in dates if n != updated], [n for n in times if n != duration]
    if rule.time_columns:
        date, *time = (table.named(name, "time_columns") for name in rule.time_columns)
        stamp, end = Moment((date,), *time), None
    elif profile.time_column is not None:
        stamp, end = Moment((profile.time_column,)), None
    else:
        stamp, end = _stamp_and_end(table, dates, times)
    ordinal = _ordinal(
        table, stamp, [n for n in rest if n != duration and n not in stamp.date], profile, bool(rule.time_columns)
    )
    if ordinal is not None:
        stamp, end = replace(stamp, time=None), None
    offset = next(
        (
            n
            for n in rest
            if mentions(table.names[n], words.ZONE) and table.mostly(n, lambda c: parse_offset(c) is not None)
        ),
        None,
    )
    named = table.names[stamp.date[0] if stamp.time is None else stamp.time]
    label = (
        "start"
        if end
        else rule.stamp or profile.label or _side(named) or _side(table.names[stamp.date[0]]) or "unstated"
    )
    return TimeColumns(stamp, label, end, ordinal, duration, offset, updated, passed_over)


def _stamp_and_end(table: HeadedSheet, dates: list[int], times: list[int]) -> tuple[Moment, Moment | None]:
    calendar = tuple(
        table.find(*names.split())
        for names in ("year jahr annee jaar ano anno", "month monat mois maand mes mese", "day tag jour dag dia giorno")
    )
    if not dates and None not in calendar:
        return Moment(tuple(n for n in calendar if n is not None), times[0] if times else None), None
    if not dates:
        raise NotReadings(
            f"No column of dates was found among {table.listing()}. {by_rule('time_columns', 'date_format')}"
        )

    def best(columns: list[int], is_end: bool) -> int | None:
        chosen = [n for n in columns if (_side(table.names[n]) == "end") == is_end]
        return max(chosen, key=lambda n: _merit(table, n), default=None)

    def moment(date: int, time: int | None) -> Moment:
        cells = table.filled(date)
        is_whole = len(cells) > 1 and any(map(has_time, cells)) and len({cell[10:16] for cell in cells}) > 1
        return Moment((date,), None if is_whole else time)

    start_date, end_date, start_time, end_time = (
        best(dates, False),
        best(dates, True),
        best(times, False),
        best(times, True),
    )
    if start_date is None:
        return moment(dates[0] if end_date is None else end_date, start_time if end_time is None else end_time), None
    start = moment(start_date, start_time)
    if start.time is None and end_time is not None and not any(map(has_time, table.filled(start_date))):
        return Moment((start_date if end_date is None else end_date,), end_time), None
    # An end that hardly varies is the end of the whole export.
    if end_date is not None and (
        end_time is not None
        or (start.time is None and 2 * len(table.filled(end_date)) >= len(table.filled(start_date)))
    ):
        return start, moment(end_date, end_time)
    return start, None if end_time is None else Moment((start_date,), end_time)


def _merit(table: HeadedSheet, column: int) -> tuple[bool, bool, bool, int]:
    """Prefer a column that varies, then one that cannot be misplaced in the repeated hour."""
    cells, name = table.filled(column), table.names[column]
    is_exact = mentions(name, frozenset({"utc", "gmt"})) or bool(re.search(r":\d\d ?(Z|[-+]\d\d(:?\d\d)?)$", cells[0]))
    return len(cells) > 1 and any(map(has_time, cells)), is_exact, _side(name) == "start", len(cells)


def _side(name: str) -> Label | None:
    is_start, is_end = mentions(name, words.START), mentions(name, words.END)
    return "start" if is_start else "end" if is_end else None


def _names_time(name: str) -> bool:
    return mentions(name, words.DATE, words.TIME, words.START, words.END) and not unit_in(name)


def _holds_dates(table: HeadedSheet, column: int) -> bool:
    name = table.names[column]
    if _names_time(name) or joined(name) in words.DATE:
        return table.mostly(column, lambda cell: is_date(cell, numbers=True)) or any(
            map(is_written_date, table.filled(column))
        )
    cells = table.filled(column, 3)
    return any(parse_number(cell) is None for cell in cells) and table.mostly(column, is_date)


def _holds_times(table: HeadedSheet, column: int) -> bool:
    name = table.names[column]
    if (_names_time(name) or mentions(name, words.HOUR)) and not unit_in(name) and not mentions(name, words.ZONE):
        is_fraction = (
            all(0 <= (parse_number(cell) or -(cell != "0")) <= 1 for cell in table.filled(column))
            and len(table.filled(column)) > 2
        )
        return is_fraction or table.mostly(column, lambda cell: parse_time(cell) or split_range(cell))
    return any(":" in cell for cell in table.filled(column, 3)) and table.mostly(
        column, lambda cell: parse_time(cell) or split_range(cell)
    )


def _holds_durations(table: HeadedSheet, column: int) -> bool:
    name = table.names[column]
    is_named = mentions(name, words.DURATION) or (joined(name) == "interval" and len(table.filled(column)) == 1)
    return is_named and not unit_in(name) and table.mostly(column, parse_minutes)


def _ordinal(table: HeadedSheet, stamp: Moment, rest: list[int], profile: Profile, is_told: bool) -> int | None:
    def counts(column: int) -> bool:
        return table.mostly(column, lambda cell: ":" not in cell and parse_ordinal(cell) >= 0)

    if stamp.time is not None:
        is_hourly = profile.hours_are_ordinals and all(
            cell.endswith(":00") and len(cell) <= 5 for cell in table.filled(stamp.time)
        )
        return stamp.time if is_hourly or (is_told and counts(stamp.time)) else None
    if is_told or (len(stamp.date) == 1 and any(map(has_time, table.filled(stamp.date[0])))):
        return None
    named = (
        n
        for n in rest
        if mentions(table.names[n], words.HOUR, words.PERIOD, words.TIME) and not unit_in(table.names[n])
    )
    return next((n for n in named if counts(n)), None)
