"""The part that each of a table's columns plays."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.identifiers import clean_id, id_fault
from meter_assets.ingest.layout.day_rows import DayColumns
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.layout.profile import Profile
from meter_assets.ingest.layout.time_columns import TimeColumns, find_time_columns
from meter_assets.ingest.layout.value_columns import (
    Descriptors,
    ValueColumn,
    find_descriptors,
    find_meter_column,
    find_temperature_column,
    find_value_columns,
)
from meter_assets.settings.ingest import Rule


@dataclass(frozen=True)
class ColumnRoles:
    """With a row for each day, `values` holds one entry that stands for all the `numeric` columns."""

    time: TimeColumns
    days: DayColumns | None
    descriptors: Descriptors
    values: list[ValueColumn]
    numeric: list[int]
    unused: list[int]
    stated_meter: str | None
    has_ids: bool

    @classmethod
    def of(cls, table: HeadedSheet, profile: Profile, rule: Rule, kind: str) -> "ColumnRoles":
        meter = None if kind == "weather" else find_meter_column(table, rule)
        days = DayColumns.find(table, rule) if kind == "readings" else None
        free = _without(range(len(table.names)), {meter, *(days.columns if days else ())})
        time = find_time_columns(table, rule, profile, free)
        free = _without(free, time.used)
        descriptors = Descriptors() if kind == "weather" else find_descriptors(table, rule, meter, free)
        free = _without(free, descriptors.used)
        stated = profile.meter_id or _meter_above_header(table)
        if days:
            values = [ValueColumn(days.columns[0], days.quantity)]
        elif kind == "weather":
            values = [find_temperature_column(table, rule, free)]
        else:
            values = find_value_columns(table, rule, free, has_meter=meter is not None or bool(stated))
        numeric = days.columns if days else [value.index for value in values]
        unused = [column for column in _without(free, set(numeric)) if table.names[column]]
        has_ids = bool(values[0].meter) or (meter is not None and not all(map(id_fault, table.filled(meter))))
        return cls(time, days, descriptors, values, numeric, unused, stated, has_ids)


def _without(columns: Iterable[int], taken: Collection[int | None]) -> list[int]:
    return [column for column in columns if column not in taken]


def _meter_above_header(table: HeadedSheet) -> str | None:
    """An id given as in "Meter number: 123". An account or customer number is not taken."""
    for cells in table.preamble:
        parts = [part for cell in cells for part in map(clean_id, cell.split(":")) if part]
        if len(parts) == 2 and any(words.joined(parts[0]) in known for known in words.METER_NAMES[:-1]):
            return parts[1]
    return None
