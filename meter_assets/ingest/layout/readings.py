"""Read a table of dated values: long, with a column for each meter, or with a row for each day."""

import numpy as np

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.identifiers import clean_id, id_fault
from meter_assets.ingest.cells.numbers import NumberReader
from meter_assets.ingest.cells.stamps import UNREADABLE
from meter_assets.ingest.cells.words import mentions, words_in
from meter_assets.ingest.layout.clock import Clock, Stamps
from meter_assets.ingest.layout.day_rows import DayColumns
from meter_assets.ingest.layout.describe import (
    IS_ESTIMATED,
    IS_MISSING,
    IS_ZERO_IF_EMPTY,
    NOT_ELECTRICITY,
    Describer,
    stated_meter,
)
from meter_assets.ingest.layout.profile import Profile
from meter_assets.ingest.layout.table import Table
from meter_assets.ingest.layout.time_columns import find_time_columns
from meter_assets.ingest.layout.value_columns import (
    GAS_REFUSAL,
    Descriptors,
    ValueColumn,
    find_descriptors,
    find_meter_column,
    find_temperature_column,
    find_value_columns,
)
from meter_assets.ingest.refusal import NotReadings, Refusal
from meter_assets.ingest.series.intake import Intake
from meter_assets.ingest.series.rows import ESTIMATED, Rows, Series, compact
from meter_assets.ingest.sheets.sheet import Block, Line, as_text
from meter_assets.ingest.unpack import Member

_LOWEST_CELSIUS, _HIGHEST_CELSIUS = -90, 60


class TableReader:
    def __init__(self, table: Table, profile: Profile, member: Member, intake: Intake) -> None:
        self._table, self._profile, self._member, self._intake, self._account = (
            table,
            profile,
            member,
            intake,
            intake.account,
        )
        rule, is_weather = intake.rule, intake.kind == "weather"
        meter = None if is_weather else find_meter_column(table, rule)
        self._days = DayColumns.find(table, rule) if intake.kind == "readings" else None
        free = _without(range(len(table.names)), {meter, *(self._days.columns if self._days else ())})
        self._time = find_time_columns(table, rule, profile, free)
        free = _without(free, self._time.used)
        descriptors = Descriptors() if is_weather else find_descriptors(table, rule, meter, free)
        free = _without(free, descriptors.used)
        own_id = profile.meter_id or stated_meter(table)
        if self._days:
            self._values = [ValueColumn(self._days.columns[0], self._days.quantity)]
        elif is_weather:
            self._values = [find_temperature_column(table, rule, free)]
        else:
            self._values = find_value_columns(table, rule, free, has_meter=meter is not None or bool(own_id))
        numeric = self._days.columns if self._days else [value.index for value in self._values]
        self._cells_in_row = len(numeric)
        self._clock = Clock(table, self._time, profile, intake, is_dense=bool(self._days))
        template = Series(
            "weather" if is_weather else clean_id(own_id or member.stem),
            member=member.name,
            label="end" if self._days and self._days.is_end else "start" if self._days else self._clock.label,
            zone=self._clock.zone_name or "UTC",
            sums_repeated_hour=profile.sums_repeated_hour or bool(self._days),
            pads_with_zeros=profile.pads_with_zeros,
        )
        self._describer = Describer(table, descriptors, profile, intake, template, member.stem)
        self._describer.value_columns = numeric
        suffix = r"°?\s?C|°\s?F?" if is_weather else ""
        self._numbers = NumberReader(
            self._account,
            table.sheet.delimiter,
            rule.decimal,
            table.survey(numeric),
            suffix or self._unit_suffix(numeric[0]),
        )
        unused = [n for n in _without(free, set(numeric)) if table.names[n]]
        self._report(template, unused)
        has_ids = self._values[0].meter or (
            meter is not None and any(not id_fault(cell) for cell in table.filled(meter))
        )
        intake.may_hide_series |= not has_ids or bool(unused and not profile.name)

    def read(self) -> None:
        series_before = len(self._intake.spool.series)
        for block in self._table.blocks():
            blocks, ragged = self._days.widen(block, self._table) if self._days else ([block], block.ragged)
            for line in ragged:
                self._reject_ragged(line)
            for part in blocks:
                if len(part.lines):
                    self._read_days(part, self._days) if self._days else self._read_rows(part)
        if self._describer.has_seen_gas and len(self._intake.spool.series) == series_before:
            raise NotReadings(GAS_REFUSAL)

    def _unit_suffix(self, column: int) -> str:
        """A unit written in every cell, as in "0.5 kWh". A cell with another unit is then not a number."""
        last = [word for cell in self._table.filled(column, 1) for word in words_in(cell)[-1:]]
        unit = last[0].lstrip("0123456789") if last else ""
        return unit if unit in ("kwh", "wh", "mwh", "kw", "w") else ""

    def _report(self, template: Series, unused: list[int]) -> None:
        table = self._table
        shape = (
            "a row for each day"
            if self._days
            else "a column for each meter"
            if self._values[0].meter
            else "a row for each reading"
        )
        self._account.found(self._profile.name or f"{table.sheet.kind} with {shape}")
        if self._intake.kind == "readings" and template.label != "unstated" and self._time.ordinal is None:
            source = "The headings" if self._days else f"Times in {table.listing(self._time.stamp_columns)}"
            self._account.assume(f"{source} mark the {template.label} of each interval.")
        if unused:
            # Among columns of meters, one that is left out may be a meter with an unlucky name.
            is_doubtful = self._values[0].meter and not all(mentions(table.names[n], words.TOTAL) for n in unused)
            note = self._account.warn if is_doubtful else self._account.assume
            note(f"These columns are not used: {table.listing(unused)}.")
        if self._intake.kind == "readings" and mentions(self._member.stem, words.GAS):
            self._account.warn("The file's name suggests gas or water, but its values are read as electricity.")

    def _reject_ragged(self, line: Line) -> None:
        if self._table.is_remark(line.cells):
            self._account.skip_unread()
        else:
            self._account.reject_unread(
                self._member.name, line.number, self._table.ragged_reason(line), rows=self._cells_in_row
            )

    def _read_rows(self, block: Block) -> None:
        stamps = self._clock.read(block)
        is_dated = self._dated(block, stamps)
        qualities, updated = self._describer.qualities(block), self._updated(block)
        for value in self._values:
            numbers, is_bad = self._numbers(block.columns[value.index])
            series, exponents = self._describer.series(block, value)
            if self._intake.kind == "weather":
                numbers, is_bad = _celsius(
                    numbers, is_bad, self._intake.rule.unit or f"{value.name} {self._table.filled(value.index, 1)}"
                )
            rows = Rows.of(
                series=series,
                start=stamps.seconds,
                minutes=stamps.minutes,
                flags=stamps.flags,
                kwh=numbers,
                updated=updated,
                line=block.lines,
            )
            self._take(
                block,
                _with_quality(rows, qualities),
                exponents,
                is_dated,
                is_bad,
                np.broadcast_to(value.index, len(rows)),
            )

    def _read_days(self, block: Block, days: DayColumns) -> None:
        stamps = self._clock.read(block)
        is_dated = self._dated(block, stamps)
        columns = days.columns_of(block, self._table)
        numbers, is_bad = (
            np.column_stack(part) for part in zip(*(self._numbers(block.columns[n]) for n in columns), strict=True)
        )
        seconds, flags, is_slot, fits = days.place(stamps, numbers, is_bad, self._clock.zone, block.stated_counts)
        for line in block.lines[is_dated & ~fits]:
            reason = "the row has more or fewer values than its day has intervals"
            self._account.reject_unread(self._member.name, line, reason, rows=self._cells_in_row)
        series, exponents = self._describer.series(block, self._values[0])
        qualities = self._describer.day_qualities(block, columns)
        row, slot = np.nonzero(is_slot & (is_dated & fits)[:, None])
        updated = np.broadcast_to(self._updated(block), len(block.lines))
        rows = Rows.of(
            series=series[row],
            start=seconds[row, slot],
            minutes=days.minutes,
            flags=flags[row],
            kwh=numbers[row, slot],
            updated=compact(updated[row]),
            line=block.lines[row],
        )
        rows = _with_quality(rows, None if qualities is None else qualities[row, slot])
        self._take(block, rows, exponents[row], np.ones(len(rows), bool), is_bad[row, slot], np.array(columns)[slot])

    def _updated(self, block: Block) -> np.ndarray | int:
        if not self._profile.preferred:
            return self._clock.updated(block)
        column, version = self._profile.preferred
        return np.where([version in str(cell) for cell in block.columns[column].to_pylist()], 2, 1)

    def _dated(self, block: Block, stamps: Stamps) -> np.ndarray:
        """Account for the rows with no readable time, and mark the others."""
        is_dated = (stamps.flags & UNREADABLE) == 0
        for row in np.flatnonzero(~is_dated).tolist():
            cells = block.cells(row)
            if is_dated[row + 1 : row + 2].any() and self._table.is_other_header(cells):
                raise Refusal(
                    f"Line {block.lines[row]} starts a second table with other columns. Split the file there."
                )
            if self._table.is_remark(cells):
                self._account.skip_unread()
                continue
            text = " ".join(cells[n].strip() for n in self._time.stamp_columns)
            reason = f"{_shown(text)} is not a valid date and time" if text else "the time is empty"
            self._account.reject_unread(self._member.name, block.lines[row], reason, rows=self._cells_in_row)
        return is_dated

    def _take(
        self,
        block: Block,
        rows: Rows,
        exponents: np.ndarray,
        is_dated: np.ndarray,
        is_bad: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        is_faulty = is_dated & ((rows.series < NOT_ELECTRICITY) | (is_bad & (rows.series >= 0)))
        for index in np.flatnonzero(is_faulty):
            line, code = int(rows.line[index]), int(rows.series[index])
            if code >= 0:
                cell = as_text(block.columns[columns[index]][int(np.searchsorted(block.lines, line))].as_py())
                quantity = "temperature" if self._intake.kind == "weather" else "number"
                name = self._table.names[min(columns[index], len(self._table.names) - 1)]
                self._account.reject(self._member.name, line, f"{_shown(cell)} in '{name}' is not a {quantity}")
                # Its stamp goes on without a value, as evidence of the step, and is not counted again.
                self._account.rows["skipped"] -= 1
            else:
                kwh = float(np.nan_to_num(rows.kwh[index])) * 10.0 ** exponents[index]
                self._account.rows_read += 1
                self._account.reject(self._member.name, line, self._describer.fault(code), kwh=kwh)
        self._account.skip_unread(int(np.count_nonzero(is_dated & (rows.series == NOT_ELECTRICITY))))
        is_good = is_dated & (rows.series >= 0)
        self._intake.add(rows[is_good], compact(exponents if is_good.all() else exponents[is_good]))


def _without(columns: range | list[int], taken: set) -> list[int]:
    return [n for n in columns if n not in taken]


def _shown(text: str, most_letters: int = 10) -> str:
    """A bad cell, quoted unless it is wordy enough to be a name or an address."""
    text = text.strip()
    return "the text" if sum(map(str.isalpha, text)) > most_letters or len(text) > 40 else repr(text)


def _with_quality(rows: Rows, qualities: np.ndarray | None) -> Rows:
    if qualities is None or not qualities.any():
        return rows
    is_zero = (qualities == IS_ZERO_IF_EMPTY) & np.isnan(rows.kwh)
    kwh = np.where(qualities == IS_MISSING, np.nan, np.where(is_zero, 0.0, rows.kwh))
    return rows.having(kwh=kwh, flags=rows.flags | (ESTIMATED * ((qualities == IS_ESTIMATED) | is_zero)))


def _celsius(numbers: np.ndarray, is_bad: np.ndarray, unit_text: str) -> tuple[np.ndarray, np.ndarray]:
    if mentions(unit_text, frozenset({"f", "degf", "fahrenheit"})):
        numbers = (numbers - 32) / 1.8
    elif mentions(unit_text, frozenset({"k", "kelvin"})):
        numbers = numbers - 273.15
    is_bad = is_bad | (numbers < _LOWEST_CELSIUS) | (numbers > _HIGHEST_CELSIUS)
    return np.where(is_bad, np.nan, numbers), is_bad
