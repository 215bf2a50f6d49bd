"""Which columns hold values, and which say whose they are and what they mean."""

import re
from dataclasses import dataclass

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.meaning import channel_in, is_foreign, quality_in, register_in, says_cumulative, unit_in
from meter_assets.ingest.cells.numbers import parse_number
from meter_assets.ingest.cells.words import joined, mentions, words_in
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.refusal import NotReadings, Refusal, by_rule
from meter_assets.settings.ingest import Rule

_VALUE_WORDS = (
    words.IMPORT
    | words.EXPORT
    | words.GENERATION
    | words.NET
    | words.ENERGY
    | words.VALUE
    | words.POWER
    | words.CUMULATIVE
    | words.READING
)
_METER_HEADING = re.compile(
    r"(.+?)((?:[ _](?:import|export|generation))?(?:\s*[(\[]\s*[km]?wh?\s*[)\]]|[ _](?:[km]wh?|wh))?)", re.I
)
GAS_REFUSAL = "It holds gas or water readings. Only electricity is analysed."


@dataclass(frozen=True)
class Descriptors:
    """Columns that describe each row."""

    meter: int | None = None
    device: int | None = None
    unit: int | None = None
    quality: int | None = None
    channels: tuple[int, ...] = ()

    @property
    def used(self) -> set[int]:
        return {n for n in (self.meter, self.device, self.unit, self.quality, *self.channels) if n is not None}


@dataclass(frozen=True)
class ValueColumn:
    """`name` is the text that tells the unit and channel. In a table with a column for each meter, `meter` is set."""

    index: int
    name: str
    meter: str | None = None


def find_meter_column(table: HeadedSheet, rule: Rule) -> int | None:
    if rule.meter_column:
        return table.named(rule.meter_column, "meter_column")
    names = [joined(name) for name in table.names]
    known = [n for spellings in words.METER_NAMES for n, name in enumerate(names) if name in spellings]
    keys = [n for n, name in enumerate(table.names) if len(words_in(name)) > 1 and words_in(name)[-1] in words.KEY]
    likely = [
        n
        for spellings in (*words.METER_NAMES, words.PLACE)
        for n in keys
        if mentions(" ".join(words_in(table.names[n])[:-1]), spellings)
    ]
    return next(
        (
            n
            for n in (*known, *likely)
            if names[n] != "id" or not _counts_rows(table.samples[n]) or _times_repeat(table)
        ),
        None,
    )


def _counts_rows(cells: list[str]) -> bool:
    return (
        len(cells) > 2
        and all(cell.isdecimal() and len(cell) < 19 for cell in cells)
        and int(cells[-1]) - int(cells[0]) == len(cells) - 1
    )


def _times_repeat(table: HeadedSheet) -> bool:
    times = [
        cells
        for name, cells in zip(table.names, table.samples, strict=True)
        if mentions(name, words.DATE, words.TIME, words.START, words.END)
    ]
    return len(set(zip(*times, strict=True))) < len(table.samples[0])


def find_descriptors(table: HeadedSheet, rule: Rule, meter: int | None, among: list[int]) -> Descriptors:
    def is_text(column: int) -> bool:
        return not table.mostly(column, lambda cell: parse_number(cell) is not None)

    def first(*tests: list[int]) -> int | None:
        return next((n for found in tests for n in found), None)

    names = table.names
    texts = [n for n in among if is_text(n)]
    unit = first(
        [n for n in texts if mentions(names[n], words.UNIT) and table.filled(n) and not is_foreign(names[n])],
        [
            n
            for n in texts
            if table.mostly(n, lambda cell: len(words_in(cell)) == 1 and len(cell) > 1 and unit_in(cell))
        ],
    )
    quality = first(
        [n for n in among if is_estimate_flag(names[n])],
        [n for n in texts if any(len(cell) > 1 and quality_in(cell) == "estimated" for cell in table.filled(n))],
        [
            n
            for n in texts
            if mentions(names[n], words.QUALITY) or (quality_in(names[n]) == "estimated" and not is_foreign(names[n]))
        ],
        [
            n
            for n in texts
            if mentions(names[n], words.CHANNEL)
            and table.mostly(n, lambda cell: quality_in(cell) in ("actual", "estimated"))
        ],
        [n for n in texts if mentions(names[n], words.NOTES)],
    )
    if rule.channel_column:
        channels = [table.named(rule.channel_column, "channel_column")]
    else:
        named = [
            n
            for n in texts
            if n not in (unit, quality)
            and mentions(names[n], words.CHANNEL)
            and not mentions(names[n], frozenset({"meter", "customer", "building", "site"}))
        ]
        channels = [
            n
            for n in named
            if any(channel_in(c) or register_in(c) or mentions(c, words.GAS, words.ENERGY) for c in table.filled(n))
        ]
    device = first([n for n in among if joined(names[n]) in words.SERIAL_NAMES])
    return Descriptors(meter, device, unit, quality, tuple(channels))


def is_estimate_flag(name: str) -> bool:
    return joined(name) in ("estimated", "isestimated", "estimate", "isestimate")


def find_value_columns(table: HeadedSheet, rule: Rule, among: list[int], *, has_meter: bool) -> list[ValueColumn]:
    names = table.names
    if rule.value_columns:
        told = [table.named(name, "value_columns") for name in rule.value_columns]
        is_wide = len(told) > 1 and not has_meter and not _are_distinct_channels(table, told)
        return _one_for_each_meter(table, told) if is_wide else [ValueColumn(n, names[n]) for n in told]
    numeric = [n for n in among if names[n] and _holds_numbers(table, n) and not mentions(names[n], words.NOTES)]
    usable = [n for n in numeric if not is_foreign(names[n])]
    worded = [n for n in usable if unit_in(names[n]) or mentions(names[n], _VALUE_WORDS) or channel_in(names[n])]
    plain = [n for n in worded if not _own_words(names[n])]
    if not usable:
        if any(mentions(names[n], words.GAS) for n in numeric):
            raise NotReadings(GAS_REFUSAL)
        raise NotReadings(f"No column of energy or power was found among {table.listing()}. {by_rule('value_columns')}")
    if not has_meter and len(usable) > 1 and all(len(names[n]) == 1 for n in usable):
        return _one_for_each_meter(table, usable)  # W is then a letter, not a unit
    if not has_meter and all(mentions(names[n], words.TOTAL) for n in plain):
        meters = [n for n in usable if n not in plain]
        has_units = any(unit_in(names[n]) for n in meters)
        meters = [n for n in meters if unit_in(names[n]) or not has_units]
        if (len(meters) > 1 and not _are_distinct_channels(table, meters)) or (len(meters) == 1 and not worded):
            return _one_for_each_meter(table, meters)
    candidates = worded or usable
    filled = [n for n in candidates if table.filled(n)]
    return [
        ValueColumn(n, names[n])
        for n in _one_for_each_channel(
            table, [n for n in candidates if n in filled or not filled or channel_in(names[n])]
        )
    ]


def find_temperature_column(table: HeadedSheet, rule: Rule, among: list[int]) -> ValueColumn:
    names = table.names
    if rule.value_columns:
        found = [table.named(rule.value_columns[0], "value_columns")]
    else:
        numeric = [n for n in among if names[n] and table.filled(n) and _holds_numbers(table, n)]
        found = [n for n in numeric if mentions(names[n], words.TEMPERATURE) or "°" in names[n]] or numeric
        others = frozenset({"max", "min", "maximum", "minimum", "dew", "feels", "apparent", "soil", "wet"})
        found = [n for n in found if not mentions(names[n], others)]
    if len(found) != 1:
        raise Refusal(f"It is not clear which of {table.listing()} is the air temperature. {by_rule('value_columns')}")
    return ValueColumn(found[0], names[found[0]])


def _holds_numbers(table: HeadedSheet, column: int) -> bool:
    """A column with no value yet counts, as does one named as energy that has at least one."""
    cells = [re.sub(r"(?i)\s*(?:[km]?wh?|°\s?[cf]?)$", "", cell) for cell in table.filled(column, 20)]
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return 2 * numbers >= len(cells) or bool(unit_in(table.names[column]))


def _own_words(name: str) -> list[str]:
    """What is left of a name without the words for quantities."""
    if re.fullmatch(r"(?i)as[_ ]k ?wh", name):
        return []
    return [
        word
        for word in words_in(name)
        if not any(word in known for known in (_VALUE_WORDS, words.TARIFF, words.FILLER))
    ]


def _are_distinct_channels(table: HeadedSheet, columns: list[int]) -> bool:
    kinds = [(channel_in(table.names[n]), register_in(table.names[n])) for n in columns]
    return len(set(kinds)) == len(kinds) and all(channel for channel, _ in kinds)


def _one_for_each_meter(table: HeadedSheet, columns: list[int]) -> list[ValueColumn]:
    """A heading is an id, perhaps followed by a channel and a unit."""
    found = []
    for column in columns:
        match = _METER_HEADING.fullmatch(table.names[column])
        meter, about = (match[1], match[2].strip(" _")) if match else (table.names[column], "")
        found.append(ValueColumn(column, about, meter))
    return found


def _one_for_each_channel(table: HeadedSheet, columns: list[int]) -> list[int]:
    """Within a channel, take energy before power, intervals before registers, and a total before its parts."""
    by_channel: dict[str, list[int]] = {}
    for column in columns:
        by_channel.setdefault(channel_in(table.names[column]) or "import", []).append(column)
    net = by_channel.pop("net", [])
    if "import" not in by_channel and net:
        by_channel["import"] = net
        by_channel.pop("export", None)

    def merit(column: int) -> tuple[bool, ...]:
        name, unit = table.names[column], unit_in(table.names[column])
        is_rate = unit.is_power if unit else mentions(name, words.POWER)
        return (
            bool(table.filled(column)),
            bool(unit),
            not is_rate,
            not says_cumulative(name),
            not register_in(name),
            not mentions(name, words.READING),
            not _own_words(name),
        )

    chosen = []
    for rivals in by_channel.values():
        best = [n for n in rivals if merit(n) == max(map(merit, rivals))]
        if len({register_in(table.names[n]) for n in best}) < len(best):
            raise Refusal(
                f"It is not clear which of {table.listing(best)} holds the readings. {by_rule('value_columns')}"
            )
        chosen += best
    return sorted(chosen)
