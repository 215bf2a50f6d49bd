"""warehouse.duckdb: a view of each table's Parquet files, and nothing else."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from meter_assets.site import Site
from meter_assets.warehouse.checksums import checksum
from meter_assets.warehouse.layout import (
    check_format,
    lock,
    make_folder,
    open_store,
    put_in_place,
    read_stamp,
    scratch,
    table_file,
    table_folder,
    write_text,
)
from meter_assets.warehouse.table import Table
from meter_assets.warehouse.table_files import require_whole
from meter_assets.warehouse.tables import all_tables

if TYPE_CHECKING:
    import duckdb

_CATALOGUE_WORDS = re.compile(r"show|pragma|information_schema|duckdb_|sqlite_|pg_", re.IGNORECASE)


def refresh_views(site: Site) -> None:
    """Write warehouse.duckdb if it is missing or damaged, the site has moved, or the tables' columns have changed."""
    site_id, tables = open_store(site), all_tables().values()
    empty_files = _empty_files(site)
    declared = hashlib.sha256(ascii((site.root, list(tables))).encode()).hexdigest()
    if read_stamp(_stamp_file(site)).startswith(f"{declared} ") and not views_are_damaged(site):
        return

    from meter_assets.warehouse.connection import connect, literal

    with scratch(site) as folder, lock(site, "commit"):
        with connect() as connection:
            connection.execute(
                f"attach {literal(folder / 'views.duckdb')} as views (storage_version 'v1.0.0'); use views"
            )
            for table, empty_file in zip(tables, empty_files, strict=True):
                connection.execute(f"copy {_no_rows(table)} to {literal(draft := folder / f'{table.name}.parquet')}")
                if checksum(draft) != checksum(empty_file):
                    # One that a power cut undoes is missed by the stamp, and written again.
                    make_folder(empty_file.parent)
                    draft.replace(empty_file)
                _create_portable_view(connection, table, _table_files(site, table, site_id))
        put_in_place(folder / "views.duckdb", site.warehouse)
        write_text(_stamp_file(site), f"{declared} {_sum_of(empty_files)} {checksum(site.warehouse)}")


def views_are_damaged(site: Site) -> bool:
    """A client may have added to the warehouse, so if its bytes have changed, DuckDB's own checksums decide."""
    _, *written = read_stamp(_stamp_file(site)).split(" ")
    if not written:
        return False
    is_as_written = written[-1] == str(checksum(site.warehouse))
    return written[0] != _sum_of(_empty_files(site)) or not (is_as_written or _has_every_view(site))


def open_warehouse(site: Site, query: str = "") -> "duckdb.DuckDBPyConnection":
    """A private connection with a view of every table, in the site's zone. It locks nothing.

    Given a `query`, it has only the tables that are named there, which are first checked against their checksums.
    """
    from meter_assets.warehouse.connection import connect, exact_path, literal

    check_format(site)
    if named := all_tables().keys() & re.findall(r"\w+", query.lower()):
        require_whole(site, named)
    tables = named if named and not _CATALOGUE_WORDS.search(query) else all_tables()
    if os.access(site.root, os.W_OK):
        with suppress(OSError):  # a copy that can't be written needs no views of its own
            refresh_views(site)
    connection = connect()
    connection.execute(f"set TimeZone = {literal(site.settings.timezone)}")
    for table in (all_tables()[name] for name in tables):
        folder = table_folder(site, table.name)
        files = literal(f"{exact_path(folder)}/*.parquet")
        _create_view(
            connection, table, parquet_rows(files, table) if any(folder.glob("*.parquet")) else _no_rows(table)
        )
    return connection


def read_weeks(site: Site, table: str, weeks: Sequence[date], query: str) -> list[tuple]:
    """Run a query in which `table` holds only some weeks, so that no other file is opened. No rows, no result."""
    from meter_assets.warehouse.connection import cursor, exact_path, literal

    paths = (table_file(site, table, week) for week in weeks)
    if not (files := ", ".join(literal(exact_path(path)) for path in paths if path.exists())):
        return []
    with cursor() as connection:
        connection.execute(f'create temp view "{table}" as from read_parquet([{files}], hive_partitioning = false)')
        return connection.execute(query).fetchall()


def parquet_rows(files: str, table: Table) -> str:
    """SQL for a list of a table's files. A week stored before a column was added has NULL there until it is rebuilt."""
    columns = ", ".join(
        f"'{c.name}': {{name: '{c.name}', type: '{c.type}', default_value: null}}" for c in table.columns
    )
    return f"read_parquet([{files}], hive_partitioning = false, schema = map {{{columns}}})"


def _empty_files(site: Site) -> list[Path]:
    site_id = open_store(site)
    return [table_folder(site, table) / _empty_file(site_id) for table in all_tables()]


def _stamp_file(site: Site) -> Path:
    return site.store / "views.stamp"


def _sum_of(files: list[Path]) -> str:
    return str(sum(checksum(path) or -1 for path in files))


def _has_every_view(site: Site) -> bool:
    import duckdb

    from meter_assets.warehouse.connection import connect, literal

    try:
        with connect() as connection:
            connection.execute(f"attach {literal(site.warehouse)} as stored (type duckdb, read_only)")
            found = connection.execute("select view_name from duckdb_views() where database_name = 'stored'").fetchall()
    except duckdb.Error as error:
        return "conflict" in str(error).lower()  # a client has it open, so it opens
    return all_tables().keys() <= {name for (name,) in found}


def _no_rows(table: Table) -> str:
    columns = ", ".join(f'null::{column.type} as "{column.name}"' for column in table.columns)
    return f"(select {columns} limit 0)"


def _empty_file(site_id: str) -> str:
    """A file with no rows gives an empty table its columns. Its name stops a view from reading another site."""
    return f"empty-{site_id}.parquet"


def _table_files(site: Site, table: Table, site_id: str) -> str:
    from meter_assets.warehouse.connection import exact_path, literal

    # DuckDB resolves relative paths from the client's folder, but names its spill folder after the open file.
    # That finds the tables of a site that was moved or copied. An attached warehouse falls back on the full path.
    spill, suffix = "current_setting('temp_directory')", f"{site.warehouse.name}.tmp"
    beside = rf"regexp_replace(left({spill}, -{len(suffix)}), '([*?[])', '[\1]', 'g')"
    root = f"case when ends_with({spill}, '{suffix}') then {beside} else {literal(exact_path(site.root) + '/')} end"
    folder = table_folder(site, table.name).relative_to(site.root).as_posix()
    return ", ".join(f"{root} || '{folder}/{name}'" for name in (_empty_file(site_id), "*.parquet"))


def _create_portable_view(connection: "duckdb.DuckDBPyConnection", table: Table, files: str) -> None:
    """Like `parquet_rows`, in SQL that older clients know. It opens every file, so a damaged one rules it out."""
    import duckdb

    try:
        _create_view(connection, table, f"read_parquet([{files}], hive_partitioning = false, union_by_name = true)")
    except duckdb.Error:
        _create_view(connection, table, parquet_rows(files, table))


def _create_view(connection: "duckdb.DuckDBPyConnection", table: Table, rows: str) -> None:
    from meter_assets.warehouse.connection import literal

    connection.execute(f'create view "{table.name}" as from {rows}')
    connection.execute(f'comment on view "{table.name}" is {literal(table.description)}')
