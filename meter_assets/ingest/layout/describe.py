"""Say of each value whose it is, what it measures and how good it is."""

import re
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.identifiers import clean_id, id_fault, is_rounded
from meter_assets.ingest.cells.lookup import Lookup, text_column
from meter_assets.ingest.cells.meaning import UNITS, Unit, channel_in, is_foreign, register_in, says_cumulative, unit_in
from meter_assets.ingest.cells.numbers import parse_number, tidy
from meter_assets.ingest.cells.words import fold, joined, mentions
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.layout.profile import Profile
from meter_assets.ingest.layout.roles import ColumnRoles
from meter_assets.ingest.layout.value_columns import ValueColumn, is_estimate_flag
from meter_assets.ingest.refusal import Refusal, by_rule
from meter_assets.ingest.series.intake import Intake
from meter_assets.ingest.series.rows import Measure, Series
from meter_assets.ingest.sheets.sheet import CellBlock

NOT_ELECTRICITY = -1  # lower codes number the faults
IS_ESTIMATED, IS_MISSING, IS_ZERO_IF_EMPTY = 1, 2, 3
_JOIN = "\ue000"


class Describer:
    """`template` holds what all the table's series share, with the id to use where no column gives one."""

    def __init__(
        self, table: HeadedSheet, roles: ColumnRoles, profile: Profile, intake: Intake, template: Series, stem: str
    ) -> None:
        columns = self._columns = roles.descriptors
        self._table, self._profile, self._intake, self._template = table, profile, intake, template
        self._account, self._rule, self._stem = intake.account, intake.rule, stem
        self._keys = [n for n in (columns.meter, columns.device, columns.unit, *columns.channels) if n is not None]
        self._lookups: dict[ValueColumn, Callable[[pa.Array], list[np.ndarray]]] = {}
        self._qualities = Lookup(self._quality, 1)
        self._unknown_qualities = 0
        self._meanings: dict[tuple[ValueColumn, str, tuple[str, ...]], tuple[Series, int] | int] = {}
        self._has_ids = columns.meter is not None and bool(table.filled(columns.meter))
        self._faults: list[str] = []
        self._numeric = roles.numeric
        self.has_seen_gas = False

    def series(self, block: CellBlock, value: ValueColumn) -> tuple[np.ndarray, np.ndarray]:
        """Each row's series code, negative if it has none, and the power of ten that gives kWh or kW."""
        if value not in self._lookups:
            self._lookups[value] = Lookup(partial(self._describe, value), 2)
        if not self._keys:
            codes, exponents = (np.broadcast_to(number, len(block.lines)) for number in self._describe(value, ""))
        elif len(self._keys) == 1:
            codes, exponents = self._lookups[value](block.columns[self._keys[0]])
        else:
            codes, exponents = self._lookups[value](
                pc.binary_join_element_wise(*(text_column(block.columns[n]) for n in self._keys), _JOIN)
            )
        return codes, exponents

    def fault(self, code: int) -> str:
        return self._faults[-2 - code]

    def qualities(self, block: CellBlock) -> np.ndarray | None:
        return None if self._columns.quality is None else self._qualities(block.columns[self._columns.quality])[0]

    def day_qualities(self, block: CellBlock, values: list[int]) -> np.ndarray | None:
        """For each row and value column: from a flag after every value, else from the row's."""
        if self._columns.quality == values[0] + 1 and values[-1] + 1 < len(block.columns):
            return np.column_stack([self._qualities(block.columns[column + 1])[0] for column in values])
        by_row = self.qualities(block)
        return None if by_row is None else np.broadcast_to(by_row[:, None], (len(by_row), len(values)))

    def _describe(self, value: ValueColumn, text: str) -> tuple[int, int]:
        cells: dict[int | None, str] = dict(zip(self._keys, text.split(_JOIN), strict=False))
        stated = (
            value,
            tidy(cells.get(self._columns.unit, "")),
            tuple(tidy(cells.get(n, "")) for n in self._columns.channels),
        )
        if stated not in self._meanings:
            self._meanings[stated] = self._meaning(*stated)
        meaning = self._meanings[stated]
        if isinstance(meaning, int):
            return meaning, 0
        series, exponent = meaning
        meter = self._meter(value, cells.get(self._columns.meter, ""))
        if fault := id_fault(meter):
            return self._fault(fault), 0
        device = tidy(cells.get(self._columns.device, "")) if "cumulative" in series.measure else ""
        return self._intake.spool.code(series._replace(meter=meter, device=device)), exponent

    def _meter(self, value: ValueColumn, cell: str) -> str:
        meter = clean_id(value.meter or cell)
        if self._rule.meter_id and value.meter is None:
            return self._rule.meter_id
        if self._profile.has_one_meter and is_rounded(meter):
            self._account.warn(
                f"A spreadsheet has rounded the id to {meter}, so the meter takes the file's name. "
                + by_rule("meter_id")
            )
        elif meter or self._has_ids:
            return meter
        if self._intake.kind != "weather":
            self._account.assume(f"No column gives an id, so the meter is '{self._template.meter}'.")
        return self._template.meter

    def _fault(self, reason: str) -> int:
        self._faults.append(reason)
        return -1 - len(self._faults)

    def _meaning(self, value: ValueColumn, unit_cell: str, channel_cells: tuple[str, ...]) -> tuple[Series, int] | int:
        if self._intake.kind == "weather":
            return self._template._replace(measure="spot"), 0
        if any(map(is_foreign, (unit_cell, *channel_cells))) or any(
            re.fullmatch(r"[QK]\d|V", cell) for cell in (unit_cell, *channel_cells)
        ):
            self.has_seen_gas |= any(mentions(cell, words.GAS) for cell in (unit_cell, *channel_cells))
            self._account.assume("Values that are not active electrical energy or power are skipped.")
            return NOT_ELECTRICITY
        if self._columns.unit is not None and not unit_in(unit_cell or value.name) and not self._rule.unit:
            return self._fault(f"'{unit_cell[:20]}' is not a unit of energy or power")
        texts = [*channel_cells, value.name]
        if (
            any(channel_cells)
            and not self._rule.channel
            and not any(channel_in(c) or register_in(c) or mentions(c, words.ENERGY) for c in channel_cells)
        ):
            return self._fault(
                f"the channel '{' '.join(channel_cells)[:30]}' is not known as import, export or generation"
            )
        stated = [channel for text in texts if (channel := channel_in(text))]
        channel = (
            self._rule.channel or next((c for c in stated if c != "import"), None) or self._profile.channel or "import"
        )
        if self._intake.kind == "registers" and channel not in ("import", "net"):
            return NOT_ELECTRICITY
        if not (stated or self._rule.channel or self._profile.channel) and mentions(self._stem, words.GENERATION):
            self._account.warn(
                f"The file's name suggests generation, but its values are read as import. {by_rule('channel')}"
            )
        unit = self._unit(value, [unit_cell, *texts])
        measure = self._measure(unit, texts)
        register = next(filter(None, map(register_in, texts)), "")
        channel = "import" if channel == "net" else channel
        what = (
            f"'{' '.join(filter(None, (*channel_cells, value.name)))}'"
            if value.meter is None and any(texts)
            else "Each value"
        )
        self._account.assume(f"{what} is {channel} in {unit.name}{' (mean power)' if unit.is_power else ''}.")
        return self._template._replace(channel=channel, register=register, measure=measure), unit.exponent

    def _unit(self, value: ValueColumn, texts: list[str], *, too_large_kwh: float = 50.0) -> Unit:
        if self._rule.unit:
            if self._rule.unit.lower() not in UNITS:
                raise Refusal(f"The rule's unit is {self._rule.unit}, which is for weather. Narrow its files pattern.")
            return UNITS[self._rule.unit.lower()]
        nearby = [*texts, self._profile.unit or "", *self._table.filled(value.index, 1)]
        if unit := next(filter(None, map(unit_in, nearby)), None):
            return unit
        if any(mentions(text, words.ODD_UNITS) for text in texts):
            raise Refusal(f"The unit of '{value.name}' is not one that is read. Export the values as kWh, Wh or MWh.")
        if len(self._title_units) == 1:
            return next(iter(self._title_units))
        if self._intake.kind == "registers":
            return UNITS["kwh"]
        is_large = self._typical_value >= too_large_kwh and self._measure(UNITS["kwh"], texts) != "cumulative"
        if self._title_units or is_large or any(mentions(text, words.POWER) for text in texts):
            raise Refusal(f"The file does not say whether the values are kWh, Wh, kW or W. {by_rule('unit')}")
        self._account.warn(f"The file names no unit, so the values are taken as kWh. {by_rule('unit')}")
        return UNITS["kwh"]

    @cached_property
    def _title_units(self) -> set[Unit]:
        """Units named above the header or in the file's name. A loose W is more often a word than a unit."""
        titles = [cell for cells in self._table.preamble if not mentions(cells[0], words.PERSONAL) for cell in cells]
        found = {unit for text in (*titles, self._stem) if (unit := unit_in(text)) and unit.name != "W"}
        return found | {UNITS["w"] for text in titles if re.search(r"[(\[]W[)\]]|^W$|\bin W\b", text.strip())}

    @cached_property
    def _typical_value(self) -> float:
        """The median of the first values that are not zero; for values that only rise, of their rises."""
        cells = (cell for n in self._numeric[:50] for cell in self._table.samples[n])
        sample = np.abs([number for cell in cells if (number := parse_number(cell, "," if "," in cell else "."))])
        rises = np.diff(sample)
        typical = rises if len(rises) > 1 and (rises >= 0).all() and rises.any() else sample
        return float(np.median(typical)) if len(typical) else 0.0

    def _measure(self, unit: Unit, texts: list[str]) -> Measure:
        if self._intake.kind == "registers":
            return "spot"
        if unit.is_power:
            return "power"
        if self._rule.values:
            return "cumulative" if self._rule.values == "cumulative" else "energy"
        if any(map(says_cumulative, texts)):
            return "cumulative"
        if self._profile.name:
            return "energy"
        return "energy or cumulative" if mentions(texts[-1], words.READING) else "presumed energy"

    def _quality(self, text: str) -> tuple[int]:
        name, text = self._table.names[self._columns.quality or 0], tidy(text)
        if is_estimate_flag(name):
            return (
                IS_ESTIMATED * (fold(text) in ("1", "true", "t", "yes", "y", "x", "ja", "oui", "si", "e", "estimated")),
            )
        if joined(text) in self._profile.zero_statuses:
            self._account.assume(f"An empty value marked '{text}' is an estimated zero.")
            return (IS_ZERO_IF_EMPTY,)
        quality = self._profile.quality(text)
        if mentions(name, words.NOTES):
            return (IS_ESTIMATED * (quality == "estimated" and len(text) > 2),)
        if quality == "unknown" and self._unknown_qualities < 5:
            self._unknown_qualities += 1
            self._account.assume(f"'{text[:20]}' in '{name}' is taken to mean an actual reading.")
        return ({"estimated": IS_ESTIMATED, "missing": IS_MISSING}.get(quality, 0),)
