"""Every table's declaration. Each module here lists its own in TABLES."""

from functools import cache

from meter_assets.discovery import gather
from meter_assets.warehouse.table import Table


@cache
def all_tables() -> dict[str, Table]:
    return {table.name: table for table in gather(__name__, "TABLES")}
