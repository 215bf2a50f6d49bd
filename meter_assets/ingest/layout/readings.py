"""Read a table of dated values: long, with a column for each meter, or with a row for each day."""

import numpy as np

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.identifiers import clean_id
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
)
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.layout.profile import Profile
from meter_assets.ingest.layout.roles import ColumnRoles
from meter_assets.ingest.layout.value_columns import (
    GAS_REFUSAL,
)
from meter_assets.ingest.refusal import NotReadings, Refusal
from meter_assets.ingest.series.intake import Intake
from meter_assets.ingest.series.rows import ESTIMATED, Rows, Series, compact
from meter_assets.ingest.sheets.sheet import CellBlock, Line, as_text
from meter_assets.ingest.unpack import Member

_LOWEST_CELSIUS, _HIGHEST_CELSIUS = -90, 60


class TableReader:
    """Sends one table's values to the intake, and accounts for the rows that have none."""

    def __init__(self, table: HeadedSheet, profile: Profile, member: Member, intake: Intake) -> None:
        self._table, self._profile, self._member = table, profile, member
        self._intake, self._account = intake, intake.account
        roles = ColumnRoles.of(table, profile, intake.rule, intake.kind)
        self._time, self._days, self._values = roles.time, roles.days, roles.values
        self._cells_in_row = len(roles.numeric)
        self._clock = Clock(table, roles.time, profile, intake, is_dense=bool(roles.days))
        template = Series(
            "weather" if intake.kind == "weather" else clean_id(roles.stated_meter or member.stem),
            member=member.name,
            label=("end" if roles.days.is_end else "start") if roles.days else self._clock.label,
            zone=self._clock.zone_name or "UTC",
            sums_repeated_hour=profile.sums_repeated_hour or bool(roles.days),
            pads_with_zeros=profile.pads_with_zeros,
        )
        self._describer = Describer(table, roles, profile, intake, template, member.stem)
        suffix = r"°?\s?C|°\s?F?" if intake.kind == "weather" else self._unit_suffix(roles.numeric[0])
        survey = table.survey(roles.numeric)
        self._numbers = NumberReader(intake.account, table.sheet.delimiter, intake.rule.decimal, survey, suffix)
        self._report(template, roles.unused)
        intake.may_hide_series |= not roles.has_ids or bool(roles.unused and not profile.name)

    def read(self) -> None:
        series_before = len(self._intake.spool.series)
        for block in self._table.blocks():
            parts, ragged = self._days.widen(block, self._table) if self._days else ([block], block.ragged)
            for line in ragged:
                self._reject_ragged(line)
            for part in parts:
                self._read_block(part)
        if self._describer.has_seen_gas and len(self._intake.spool.series) == series_before:
            raise NotReadings(GAS_REFUSAL)

    def _read_block(self, block: CellBlock) -> None:
        if not len(block.lines):
            return
        stamps = self._clock.read(block)
        if (is_undated := (stamps.flags & UNREADABLE) != 0).any():
            self._reject_undated(block, is_undated)
            self._read_block(block.only(~is_undated))
        elif self._days:
            self._read_days(block, stamps, self._days)
        else:
            self._read_rows(block, stamps)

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
            self._reject_line(line.number, self._table.ragged_reason(line))

    def _reject_undated(self, block: CellBlock, is_undated: np.ndarray) -> None:
        for row in np.flatnonzero(is_undated).tolist():
            cells, line = block.cells(row), block.lines[row]
            if not is_undated[row + 1 : row + 2].all() and self._table.is_other_header(cells):
                raise Refusal(f"Line {line} starts a second table with other columns. Split the file there.")
            if self._table.is_remark(cells):
                self._account.skip_unread()
            elif text := " ".join(cells[n] for n in self._time.stamp_columns).strip():
                self._reject_line(line, f"{_shown(text)} is not a valid date and time")
            else:
                self._reject_line(line, "the time is empty")

    def _reject_line(self, line: int, reason: str) -> None:
        self._account.reject_unread(self._member.name, line, reason, rows=self._cells_in_row)

    def _read_rows(self, block: CellBlock, stamps: Stamps) -> None:
        qualities, updated = self._describer.qualities(block), self._updated(block)
        timed = Rows.of(
            start=stamps.seconds, minutes=stamps.minutes, flags=stamps.flags, updated=updated, line=block.lines
        )
        for value in self._values:
            numbers, is_bad = self._numbers(block.columns[value.index])
            series, exponents = self._describer.series(block, value)
            if self._intake.kind == "weather":
                unit = self._intake.rule.unit or f"{value.name} {self._table.filled(value.index, 1)}"
                numbers, is_bad = _celsius(numbers, is_bad, unit)
            rows = _with_quality(timed.having(series=series, kwh=numbers), qualities)
            self._take(block, rows, exponents, is_bad, np.broadcast_to(value.index, len(rows)))

    def _read_days(self, block: CellBlock, stamps: Stamps, days: DayColumns) -> None:
        columns = days.columns_of(block, self._table)
        parsed = [self._numbers(block.columns[column]) for column in columns]
        numbers, is_bad = (np.column_stack(part) for part in zip(*parsed, strict=True))
        seconds, flags, is_slot, fits = days.place(stamps, numbers, is_bad, self._clock.zone, block.stated_counts)
        for line in block.lines[~fits]:
            self._reject_line(line, "the row has more or fewer values than its day has intervals")
        series, exponents = self._describer.series(block, self._values[0])
        qualities = self._describer.day_qualities(block, columns)
        row, slot = np.nonzero(is_slot & fits[:, None])
        rows = Rows.of(
            series=series[row],
            start=seconds[row, slot],
            minutes=days.minutes,
            flags=flags[row],
            kwh=numbers[row, slot],
            updated=compact(np.broadcast_to(self._updated(block), len(block.lines))[row]),
            line=block.lines[row],
        )
        rows = _with_quality(rows, None if qualities is None else qualities[row, slot])
        self._take(block, rows, exponents[row], is_bad[row, slot], np.array(columns)[slot])

    def _updated(self, block: CellBlock) -> np.ndarray | int:
        if not self._profile.preferred:
            return self._clock.updated(block)
        column, version = self._profile.preferred
        return np.where([version in str(cell) for cell in block.columns[column].to_pylist()], 2, 1)

    def _take(
        self, block: CellBlock, rows: Rows, exponents: np.ndarray, is_bad: np.ndarray, columns: np.ndarray
    ) -> None:
        """`columns` gives each value's column, and `is_bad` marks those that are not numbers."""
        account, is_known = self._account, rows.series >= 0
        for index in np.flatnonzero(rows.series < NOT_ELECTRICITY):
            kwh = float(np.nan_to_num(rows.kwh[index])) * 10.0 ** exponents[index]
            account.reject_unread(
                self._member.name, rows.line[index], self._describer.fault(rows.series[index]), kwh=kwh
            )
        for index in np.flatnonzero(is_bad & is_known):
            cell = as_text(block.columns[columns[index]][int(np.searchsorted(block.lines, rows.line[index]))].as_py())
            name = self._table.names[min(columns[index], len(self._table.names) - 1)]
            quantity = "temperature" if self._intake.kind == "weather" else "number"
            account.reject(self._member.name, rows.line[index], f"{_shown(cell)} in '{name}' is not a {quantity}")
            # Its stamp goes on without a value, as evidence of the step, and must not be counted again.
            account.rows["skipped"] -= 1
        account.skip_unread(int(np.count_nonzero(rows.series == NOT_ELECTRICITY)))
        self._intake.add(rows[is_known], compact(exponents if is_known.all() else exponents[is_known]))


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
