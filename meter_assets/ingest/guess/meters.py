"""Which column, or which line above the table, names the meter."""

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.identifiers import clean_id
from meter_assets.ingest.cells.words import joined, mentions, words_in
from meter_assets.ingest.guess.draft import Draft
from meter_assets.ingest.layout.headed_sheet import HeadedSheet

_MOST_DIGITS = 18  # that fit a 64-bit integer


def find_meter_column(draft: Draft) -> None:
    if draft.having("meter"):
        return
    names = {n: words_in(draft.names[n]) for n in draft.free}
    known = [n for spellings in words.METER_NAMES for n, name in names.items() if "".join(name) in spellings]
    keys = {n: " ".join(name[:-1]) for n, name in names.items() if len(name) > 1 and name[-1] in words.KEY}
    likely = [n for spellings in (*words.METER_NAMES, words.PLACE) for n, of in keys.items() if mentions(of, spellings)]
    ids = (n for n in (*known, *likely) if names[n] != ("id",) or not _numbers_the_rows(draft.table, n))
    draft.assign("meter", next(ids, None))


def stated_meter(draft: Draft) -> str | None:
    """An id given as in "Meter number: 123". An account or customer number is not taken."""
    if draft.profile.meter_id:
        return draft.profile.meter_id
    for cells in [*draft.table.preamble, *list(zip(*draft.table.samples, strict=True))[:1]]:
        parts = [part for cell in cells for part in map(clean_id, cell.split(":")) if part]
        if len(parts) == 2 and any(joined(parts[0]) in known for known in words.METER_NAMES[:-1]):
            return parts[1]
    return None


def _numbers_the_rows(table: HeadedSheet, column: int) -> bool:
    """Ids that count up are a database's own, unless the rows share their times."""
    cells = table.samples[column]
    if len(cells) <= 2 or not all(cell.isdecimal() and len(cell) <= _MOST_DIGITS for cell in cells):
        return False
    named = zip(table.names, table.samples, strict=True)
    times = [sample for name, sample in named if mentions(name, words.DATE, words.TIME, words.START, words.END)]
    return int(cells[-1]) - int(cells[0]) == len(cells) - 1 and len(set(zip(*times, strict=True))) == len(cells)
