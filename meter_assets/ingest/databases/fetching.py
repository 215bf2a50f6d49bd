"""Stream a query's new and changed rows into a CSV file."""

import csv
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import sqlalchemy

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.stamps import is_date
from meter_assets.ingest.databases.connection import connected
from meter_assets.ingest.refusal import Refusal
from meter_assets.settings.ingest import Source

_ROWS_AT_ONCE = 10_000
_PARSERS: dict[str, Callable[[str], Any]] = {
    "int": int,
    "float": float,
    "str": str,
    "Decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "bytes": bytes.fromhex,
}


@dataclass(frozen=True)
class Mark:
    """The highest value of the changed column so far, by type and text, and a digest of the rows that have it.

    More rows may yet get the same value, so a fetch starts at it and not after it.
    """

    type: str
    text: str
    rows: str


def fetch(source: Source, since: Mark | None, path: Path) -> Mark | None:
    """Write the rows from `since` on, oldest change first. The mark comes back the same if none is new."""
    with connected(source) as connection, path.open("w", encoding="utf-8", newline="") as file:
        rows = connection.execution_options(yield_per=_ROWS_AT_ONCE).execute(_statement(source, since))
        names, batches = list(rows.keys()), rows.partitions()
        if not (first := next(batches, None)):
            return since
        changed = _position(source, names)
        shown = [n for n in range(len(names)) if n != changed or _tells_the_time(names, first[0], changed)]
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names[n] for n in shown)
        latest, digest = None, 0
        for row in chain(first, chain.from_iterable(batches)):
            if row[changed] is None:
                raise Refusal(
                    f"Some rows have no {source.changed_column}, so nothing would show when they are new. "
                    "Give them one in the query, as with coalesce()."
                )
            cells = [_text(row[n]) for n in shown]
            writer.writerow(cells)
            # A sum, because rows with the same value come in no set order.
            digest = _hashed(cells) + (digest if row[changed] == latest else 0)
            latest = row[changed]
    if type(latest).__name__ not in _PARSERS:
        raise Refusal(f"{source.changed_column} holds neither times, numbers nor text. Choose another changed_column.")
    return Mark(type(latest).__name__, _text(latest), f"{digest:x}")


def _statement(source: Source, since: Mark | None) -> sqlalchemy.Select:
    # A colon in the query, as in '00:30', is not a parameter. The new line ends any comment.
    text = source.query.strip().rstrip(";").replace(":", r"\:") + "\n"
    query = sqlalchemy.text(text).columns(sqlalchemy.column(source.changed_column)).subquery("fetched")
    changed = query.c[source.changed_column]
    statement: sqlalchemy.Select = sqlalchemy.select(sqlalchemy.text("*")).select_from(query).order_by(changed)
    return statement.where((changed >= _PARSERS[since.type](since.text)) | changed.is_(None)) if since else statement


def _position(source: Source, names: list[str]) -> int:
    lowered = [name.lower() for name in names]
    if source.changed_column.lower() not in lowered:
        raise Refusal(f"The query gives no column {source.changed_column}. Add it to the columns that it selects.")
    return lowered.index(source.changed_column.lower())


def _tells_the_time(names: list[str], row: Sequence[object], changed: int) -> bool:
    """Whether the changed column is also the rows' own time. If not, it must not be taken for data."""
    dates = [n for n, value in enumerate(row) if is_date(_text(value), numbers=words.mentions(names[n], words.TIME))]
    return changed in dates and all(words.mentions(names[n], words.UPDATED) for n in dates if n != changed)


def _hashed(cells: list[str]) -> int:
    return int.from_bytes(hashlib.blake2b("\0".join(cells).encode(), digest_size=8).digest())


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, timedelta):
        return f"{value.total_seconds() / 60:g} min"
    if isinstance(value, bytes | memoryview):
        return value.hex()
    return "" if value is None else str(value)
