"""Put staged table-weeks in place, so that a crash at any moment leaves whole weeks and a ledger that knows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from meter_assets.site import Site
from meter_assets.warehouse import ledger
from meter_assets.warehouse.layout import lock, make_folder, put_in_place, sync_folder, table_file, table_folder
from meter_assets.warehouse.table_files import record_seal, seal_of


class Written(NamedTuple):
    """A table-week's new contents, in a scratch file; or with no file, if they were found to be stored already."""

    table: str
    week: date | None
    content: ledger.Content
    path: Path | None


@dataclass(frozen=True)
class Staged:
    """New contents for some weeks of some tables. A table-week that is not `written` becomes empty."""

    tables: tuple[str, ...]
    weeks: Sequence[date | None]
    written: Sequence[Written] = ()
    asset: str | None = None
    recipes: Mapping[date | None, ledger.Recipe] = field(default_factory=dict)


def commit(site: Site, staged: Staged) -> set[tuple[str, date | None]]:
    """Replace the table-weeks whose rows differ from those stored, and return them."""
    written = {(new.table, new.week): new for new in staged.written}
    seals = {place: seal_of(new.path) for place, new in written.items() if new.path}
    with lock(site, "commit"):
        changes = []
        # First record that the weeks are in doubt, so that a crash among the renames gets them rebuilt.
        with ledger.transaction(site) as database:
            for table in staged.tables:
                for week in staged.weeks:
                    new = written.get((table, week)) or Written(table, week, ledger.EMPTY, None)
                    if ledger.stored_content(site, database, table, week)[:2] != new.content[:2]:
                        changes.append(new)
                        ledger.record_content(database, table, week, ledger.UNKNOWN)
                        record_seal(database, table, week, None)
        # If another run has replaced a week that had no need of a file, it stays in doubt.
        changes = [new for new in changes if new.path or new.content == ledger.EMPTY]
        for new in changes:
            if new.path:
                put_in_place(new.path, table_file(site, new.table, new.week), is_synced=False)
            else:
                table_file(site, new.table, new.week).unlink(missing_ok=True)
        for folder in {table_folder(site, new.table) for new in changes}:
            make_folder(folder)
            sync_folder(folder)
        with ledger.transaction(site) as database:
            for new in changes:
                ledger.record_content(database, new.table, new.week, new.content)
                record_seal(database, new.table, new.week, seals.get((new.table, new.week)))
            for week in staged.weeks if staged.asset else ():
                ledger.record_build(database, str(staged.asset), week, staged.recipes.get(week))
    return {(new.table, new.week) for new in changes}
