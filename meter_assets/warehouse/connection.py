"""In-memory DuckDB connections, set up the same way everywhere."""

import os
from pathlib import Path

import duckdb


def connect(spill_folder: Path | None = None, memory_limit: str = "1GB") -> duckdb.DuckDBPyConnection:
    """A connection that works in UTC, prints nothing and downloads nothing. It spills to `spill_folder` if given."""
    config: dict = {"autoinstall_known_extensions": False}
    if spill_folder:
        config |= {"temp_directory": str(spill_folder / f"spill-{os.urandom(4).hex()}"), "memory_limit": memory_limit}
    connection = duckdb.connect(config=config)
    connection.execute("set TimeZone = 'UTC'; set enable_progress_bar = false; set enable_external_file_cache = false")
    return connection


def literal(text: object) -> str:
    """Text as an SQL string, for the places where DuckDB takes no parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def exact_path(path: Path) -> str:
    """A path that DuckDB's readers won't take for a pattern."""
    return "".join(f"[{character}]" if character in "*?[" else character for character in str(path))
