"""Every table's declaration. Any Table in a module here is found."""

import difflib
from collections.abc import Sequence
from functools import cache

from meter_assets.discovery import instances
from meter_assets.errors import UsageError
from meter_assets.warehouse.table import Table


@cache
def all_tables() -> dict[str, Table]:
    return {table.name: table for table in instances(__name__, Table)}


def require_tables(tables: Sequence[str]) -> None:
    """Refuse a name that is no table's, with the nearest that is."""
    for name in tables:
        if name not in all_tables():
            close = difflib.get_close_matches(name, all_tables(), n=1)
            public = sorted(table.name for table in all_tables().values() if not table.internal)
            cure = f"Did you mean '{close[0]}'?" if close else f"The tables are: {', '.join(public)}."
            raise UsageError(f"There is no table '{name}'. {cure}")
