"""Which columns hold the values. Of several that could, the numbers themselves often show which restate the others."""

import re
from itertools import combinations

import numpy as np

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.meaning import channel_in, is_foreign, measure_in, register_in, unit_in
from meter_assets.ingest.cells.numbers import parse_number
from meter_assets.ingest.cells.words import joined, mentions, words_in
from meter_assets.ingest.guess.draft import Draft
from meter_assets.ingest.guess.meters import stated_meter
from meter_assets.ingest.refusal import GAS_REFUSAL, NotReadings, Question, by_rule
from meter_assets.settings.ingest import Column

_VALUE_WORDS = frozenset().union(
    words.IMPORT, words.EXPORT, words.GENERATION, words.NET, words.ENERGY, words.VALUE, words.POWER, words.CUMULATIVE,
    words.READING,
)  # fmt: skip
_METER_HEADING = re.compile(
    r"(.+?)((?:[ _](?:import|export|generation))?(?:\s*[(\[]\s*[km]?wh?\s*[)\]]|[ _](?:[km]wh?|wh))?)", re.I
)
_NOT_THE_AIR = frozenset({"max", "min", "maximum", "minimum", "dew", "feels", "apparent", "soil", "wet"})
_ROUNDING = 0.011  # by which a total may differ from its parts
_MOST_ROWS = 0.9  # the share that must agree, which leaves room for gaps and glitches


def take_listed(draft: Draft, columns: list[int]) -> None:
    """The columns of a rule's `value_columns`. Whether they are meters is settled with the rest."""
    draft.assign("ignore", *draft.having("value"))
    draft.assign("value", *columns)


def find_values(draft: Draft) -> None:
    names = draft.names
    has_meter = bool(draft.having("meter") or stated_meter(draft))
    usable = [n for n in draft.free if names[n] and _holds_numbers(draft, n) and not mentions(names[n], words.NOTES)]
    has_gas = any(mentions(names[n], words.GAS) for n in usable)
    usable = [n for n in usable if not is_foreign(names[n])]
    worded = [n for n in usable if unit_in(names[n]) or mentions(names[n], _VALUE_WORDS) or channel_in(names[n])]
    if stated := draft.having("value"):
        if draft.rule.value_columns and len(stated) > 1 and not has_meter and not _are_of_one_meter(draft, stated):
            _one_for_each_meter(draft, stated)
        _mention_unused(draft, [] if draft.rule.value_columns or draft.profile.name else worded)
    elif not usable:
        raise NotReadings(
            GAS_REFUSAL if has_gas else f"No column of energy or power was found among {draft.table.listing()}."
        )
    elif not has_meter and (meters := _meters_among(draft, usable, worded)):
        _one_for_each_meter(draft, meters)
        _mention_unused(draft, usable)
    else:
        candidates = worded or usable
        filled = [n for n in candidates if draft.table.filled(n)]
        restating = _one_set_for_each_channel(
            draft, [n for n in candidates if n in filled or not filled or channel_in(names[n])]
        )
        if not any(channel_in(names[n]) in (None, "import", "net") for n in draft.having("value")):
            _ask_for_import(
                draft, [n for n in usable if n in draft.free and n not in restating and draft.table.filled(n)]
            )
        measured = [n for n in usable if n in worded or _has_fractions(draft.numbers(n))]
        _mention_unused(draft, [n for n in measured if n not in restating])


def find_temperature(draft: Draft) -> None:
    names = draft.names
    if not draft.having("value"):
        numeric = [n for n in draft.free if names[n] and draft.table.filled(n) and _holds_numbers(draft, n)]
        found = [n for n in numeric if mentions(names[n], words.TEMPERATURE) or "°" in names[n]] or numeric
        found = [n for n in found if not mentions(names[n], _NOT_THE_AIR)]
        if not found:
            raise NotReadings(f"No column of air temperatures was found among {draft.table.listing()}.")
        if len(found) > 1:
            doubt = f"It is not clear which of {draft.table.listing(found)} is the air temperature."
            raise Question(doubt, {names[found[0]]: Column()})
        draft.assign("value", *found)
    column, *others = draft.having("value")
    draft.assign("ignore", *others)
    texts = f"{names[column]} {draft.table.filled(column, 1)}"
    named = (unit for unit, spellings in words.TEMPERATURE_UNITS.items() if mentions(texts, spellings))
    draft.complete(column, unit=draft.rule.unit or next(named, None))


def _ask_for_import(draft: Draft, unexplained: list[int]) -> None:
    """With only export or generation found, any other column of numbers may be the import."""
    if unexplained := [n for n in unexplained if len(draft.table.filled(n)) > 1]:
        answer = {draft.names[n]: draft.columns[n] for n in draft.having("value")}
        name = draft.names[unexplained[0]]
        raise Question(
            f"No column is named as import, and it is not known what '{name}' is.", answer | {name: Column()}
        )


def _holds_numbers(draft: Draft, column: int) -> bool:
    """A column with no value yet counts, as does one named as energy that has at least one."""
    cells = [re.sub(r"(?i)\s*(?:[km]?wh?|°\s?[cf]?)$", "", cell) for cell in draft.table.filled(column, 20)]
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return 2 * numbers >= len(cells) or bool(unit_in(draft.names[column]))


def _own_words(name: str) -> list[str]:
    """What is left of a name without the words for quantities."""
    if re.fullmatch(r"(?i)as[_ ]k ?wh", name):
        return []
    known = _VALUE_WORDS | words.TARIFF | words.FILLER
    return [word for word in words_in(re.sub(r" #\d+$", "", name)) if word not in known]


def _are_of_one_meter(draft: Draft, columns: list[int]) -> bool:
    """Each names a channel or a register of its own."""
    kinds = [(channel_in(draft.names[n]), register_in(draft.names[n])) for n in columns]
    return len(set(kinds)) == len(kinds) and all(map(any, kinds))


def _meters_among(draft: Draft, usable: list[int], worded: list[int]) -> list[int]:
    """The columns that are each a meter, in a table with no column of ids."""
    names = draft.names
    if len(usable) > 1 and all(len(names[n]) == 1 for n in usable):
        return usable  # W is then a letter, not a unit
    plain = [n for n in worded if not _own_words(names[n])]
    if not all(mentions(names[n], words.TOTAL) for n in plain) or any(measure_in(names[n]) for n in worded):
        return []
    meters = [n for n in usable if n not in plain]
    meters = [n for n in meters if unit_in(names[n])] or meters
    return meters if len(meters) > 1 and not _are_of_one_meter(draft, meters) else []


def _one_for_each_meter(draft: Draft, columns: list[int]) -> None:
    """A heading is an id, perhaps followed by a channel and a unit."""
    for column in columns:
        match = _METER_HEADING.fullmatch(draft.names[column])
        draft.columns[column] = Column.model_construct(meter_id=match[1] if match else draft.names[column])


def _one_set_for_each_channel(draft: Draft, columns: list[int]) -> list[int]:
    """Take the value columns, and return those that only restate them."""
    by_channel: dict[str, list[int]] = {}
    for column in columns:
        by_channel.setdefault(channel_in(draft.names[column]) or "import", []).append(column)
    restating = by_channel.pop("net", [])
    if "import" not in by_channel and restating:
        by_channel["import"], restating = restating, by_channel.pop("export", [])
    for rivals in by_channel.values():
        top = max(_merit(draft, n) for n in rivals)
        chosen = _parts_or_whole(draft, [n for n in rivals if _merit(draft, n) == top])
        restating += [n for n in rivals if n not in chosen and _restates(draft, n, chosen)]
    return restating


def _merit(draft: Draft, column: int) -> tuple[bool, ...]:
    """Energy goes before power, intervals before registers, and a whole before its parts."""
    name, unit = draft.names[column], unit_in(draft.names[column])
    return (
        bool(draft.table.filled(column)) or bool(register_in(name)),
        bool(unit),
        not (unit.is_power if unit else mentions(name, words.POWER)),
        measure_in(name) != "cumulative" and not _rises(draft.numbers(column)),
        bool(draft.table.filled(column)) and not register_in(name),
        not mentions(name, words.READING),
        not _own_words(name) or bool(register_in(name)),
    )


def _parts_or_whole(draft: Draft, columns: list[int]) -> list[int]:
    """Of one channel's equally likely columns: the one that is the sum of the rest, or all if they are its parts."""
    names, numbers = draft.names, {n: np.nan_to_num(draft.numbers(n)) for n in columns}
    total = np.sum(list(numbers.values()), axis=0)
    whole = [n for n in columns if total.any() and np.allclose(2 * numbers[n], total, 0, _ROUNDING)]
    take_turns = not any((numbers[a] * numbers[b]).any() for a, b in combinations(columns, 2)) and total.any()
    if len({register_in(names[n]) for n in columns}) == len(columns):
        draft.assign("value", *columns)
    elif whole:
        draft.assign("value", whole[0])
    elif take_turns:
        draft.columns |= {n: Column(register=joined(names[n])) for n in columns}
    else:
        fullest = max(columns, key=lambda n: np.isfinite(draft.numbers(n)).sum())
        answer = {names[n]: Column(role="value" if n == fullest else "ignore") for n in columns}
        raise Question(f"It is not clear which of {draft.table.listing(columns)} holds the readings.", answer)
    return [n for n in columns if n in draft.columns]


def _restates(draft: Draft, column: int, chosen: list[int]) -> bool:
    """A register, a power, a part or a copy. A register also shows which end of its interval a time marks."""
    numbers = draft.numbers(column)
    for other in chosen:
        advance, used = np.diff(numbers), draft.numbers(other)
        fits = [
            np.mean(np.abs(advance - side) < _ROUNDING / 10) > _MOST_ROWS
            for side in (used[:-1], used[1:])
            if len(side) > 2
        ]
        if sum(fits) == 1:
            draft.stamp = "start" if fits[0] else "end"
    is_copy = any(np.allclose(numbers, draft.numbers(other), 0, _ROUNDING, equal_nan=True) for other in chosen)
    is_part = bool(register_in(draft.names[column])) and not (numbers > draft.numbers(chosen[0]) + _ROUNDING).any()
    return is_copy or is_part or _merit(draft, column)[2:4] != _merit(draft, chosen[0])[2:4]


def _has_fractions(numbers: np.ndarray) -> bool:
    """As a measurement has, and a code or a constant doesn't."""
    return len(set(numbers[numbers % 1 > 0])) > 1


def _rises(numbers: np.ndarray, *, least_rises: int = 10) -> bool:
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool((steps >= 0).all() and (steps > 0).sum() >= least_rises)


def _mention_unused(draft: Draft, like_energy: list[int]) -> None:
    unused = [n for n in draft.free if draft.names[n]]
    doubtful = [
        n for n in unused if n in like_energy and draft.table.filled(n) and not mentions(draft.names[n], words.TOTAL)
    ]
    if doubtful:
        listed = draft.table.listing(doubtful)
        draft.account.warn(f"These columns may hold energy, but are not used: {listed}. {by_rule('columns')}")
    if others := [n for n in unused if n not in doubtful]:
        draft.account.assume(f"These columns are not used: {draft.table.listing(others)}.")
