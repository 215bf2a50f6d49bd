"""What each value column measures: its channel, register and unit, and whether it is a running total."""

import re

import numpy as np

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.meaning import UNITS, channel_in, measure_in, register_in, unit_in
from meter_assets.ingest.cells.words import mentions
from meter_assets.ingest.guess.draft import Draft
from meter_assets.ingest.layout.layout import Meaning
from meter_assets.ingest.refusal import Question, Refusal, by_rule

_TOO_LARGE_KWH = 50.0  # for a typical interval, to take kWh on trust
_FACTORS = {"万": 1e4, "千": 1e3, "gwh": 1e6, "mj": 1 / 3.6, "kj": 1 / 3600, "gj": 1000 / 3.6}
_MULTIPLE = re.compile(r"(?i)(?:[x\u00d7*(\[] ?(10+|0[.,]0*1) ?|10\^(\d) ?|([^\x00-\x7f\s]))[km]?wh?\b")


def explain_values(draft: Draft) -> None:
    """A rule's own keys, such as `unit`, stand in for what a column leaves open."""
    rule, days, values = draft.rule, draft.days, draft.having("value")
    if rule.unit and rule.unit.lower() not in UNITS:
        raise Refusal(f"The rule's unit is {rule.unit}, which is for weather. Narrow its files pattern.")
    said = [Meaning.parse(text) for n in draft.having("label") for text in draft.columns[n].words.values()]
    unnamed = []
    for column in values:
        name = days.quantity if days else draft.names[column].removeprefix(draft.columns[column].meter_id or "")
        named = channel_in(name)
        channel = rule.channel or (None if named in ("import", "net") else named)
        measure = rule.values or measure_in(name)
        measure = measure or ("interval" if draft.profile.name else "either" if mentions(name, words.READING) else None)
        draft.complete(column, channel=channel or draft.profile.channel or "import", values=measure)
        draft.complete(column, register_name=register_in(name), unit=rule.unit)
        if not draft.columns[column].unit:
            draft.complete(column, unit=_named_unit(draft, column, name))
        if not (draft.columns[column].unit or any(one.unit for one in said)):
            unnamed.append(column)
        is_stated = named or rule.channel or draft.profile.channel or said or draft.columns[column].channel != "import"
        if not is_stated and mentions(draft.stem, words.GENERATION, words.EXPORT - {"export", "exports", "exported"}):
            doubt = "The file's name suggests generation or feed-in, but its values are read as import."
            draft.account.warn(f"{doubt} {by_rule('channel')}")
    if unnamed:
        unit = _presumed_unit(draft, unnamed)
        for column in unnamed:
            draft.complete(column, unit=unit)


def _named_unit(draft: Draft, column: int, name: str) -> str | None:
    texts = [name, draft.profile.unit or "", *draft.table.filled(column, 1)]
    unit = next(filter(None, map(unit_in, texts)), None)
    if mentions(name, words.ODD_UNITS) or _MULTIPLE.search(name):
        guess = {"unit": unit.name if unit else "kWh", "scale": _scale_in(name)}
        answer = {draft.names[column]: draft.columns[column].model_copy(update=guess)}
        raise Question(f"The unit of '{name}' is not plain kWh, Wh, MWh, kW, W or MW. Give it with a scale.", answer)
    return unit.name if unit else None


def _scale_in(name: str) -> float:
    """A guess at the factor that a heading states."""
    # Japanese headings arrive as Windows-1252 unless a rule names their encoding.
    name = name.encode("cp1252", "ignore").decode("cp932", "ignore") + " " + name
    if not (match := _MULTIPLE.search(name)):
        return next((_FACTORS[word] for word in words.words_in(name) if word in _FACTORS), 1.0)
    factor, power, sign = match.groups()
    if factor:
        return float(factor.replace(",", "."))
    return 10.0 ** int(power) if power else _FACTORS.get(sign, 1.0)


def _presumed_unit(draft: Draft, columns: list[int]) -> str:
    """From the titles or the file's name. Failing that kWh, unless the values don't look like it."""
    titles = [cell for cells in draft.table.preamble if not mentions(cells[0], words.PERSONAL) for cell in cells]
    # A loose W is more often a word than a unit.
    units = {unit.name for text in (*titles, draft.stem) if (unit := unit_in(text)) and unit.name != "W"}
    units |= {"W" for text in titles if re.search(r"[(\[]W[)\]]|^W$|\bin W\b", text.strip())}
    if len(units) == 1 or draft.intake.kind == "registers":
        return units.pop() if len(units) == 1 else "kWh"
    is_large = draft.columns[columns[0]].values != "cumulative" and _typical(draft, columns) >= _TOO_LARGE_KWH
    is_power = any(mentions(draft.names[n], words.POWER) for n in columns)
    if units or is_large or is_power:
        guess = min(units, default=("W" if is_large else "kW") if is_power else "Wh")
        raise Question("The file does not say whether the values are kWh, Wh, kW or W.", unit=guess)
    draft.account.warn(f"The file names no unit, so the values are taken as kWh. {by_rule('unit')}")
    return "kWh"


def _typical(draft: Draft, columns: list[int]) -> float:
    """The median of the first values that are not zero; for values that only rise, of their rises."""
    sample = np.abs(np.concatenate([draft.numbers(n) for n in columns[:50]]))
    sample = sample[sample > 0]
    rises = np.diff(sample)
    typical = rises if len(rises) > 1 and (rises >= 0).all() and rises.any() else sample
    return float(np.median(typical)) if len(typical) else 0.0
