"""Put staged table-weeks in place, so that a crash at any moment leaves whole weeks and a ledger that knows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from meter_assets.site import Site
from meter_assets.warehouse import ledger
from meter_assets.warehouse.layout import lock, put_in_place, table_file


class Part(NamedTuple):
    """Validated rows of one table-week, in a scratch file."""

    table: str
    week: date | None
    path: Path
    digest: int
    rows: int


@dataclass(frozen=True)
class Staged:
    """New contents for some weeks of some tables. A table-week with no part becomes empty."""

    tables: tuple[str, ...]
    weeks: Sequence[date | None]
    parts: Sequence[Part] = ()
    step: str | None = None
    recipes: Mapping[date | None, ledger.Recipe] = field(default_factory=dict)


def commit(site: Site, staged: Staged) -> set[date | None]:
    """Replace the table-weeks whose rows differ from those stored, and return their weeks."""
    parts = {(part.table, part.week): part for part in staged.parts}
    with lock(site, "commit"):
        changes = {}
        # First record that the weeks are in doubt, so that a crash among the renames gets them rebuilt.
        with ledger.transaction(site) as database:
            for table in staged.tables:
                for week in staged.weeks:
                    content = _content(parts.get((table, week)))
                    if ledger.stored_content(site, database, table, week)[:2] != content[:2]:
                        changes[table, week] = content
                        ledger.record_content(database, table, week, ledger.UNKNOWN)
        for table, week in changes:
            if part := parts.get((table, week)):
                put_in_place(part.path, table_file(site, table, week))
            else:
                table_file(site, table, week).unlink(missing_ok=True)
        with ledger.transaction(site) as database:
            for (table, week), content in changes.items():
                ledger.record_content(database, table, week, content)
            for week in staged.weeks if staged.step else ():
                ledger.record_build(database, str(staged.step), week, staged.recipes.get(week))
    return {week for _, week in changes}


def _content(part: Part | None) -> ledger.Content:
    return ledger.Content(f"{part.digest:x}", part.rows, part.path.stat().st_size) if part else ledger.EMPTY
