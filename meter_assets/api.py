"""The `query` and `inspect` commands as functions that give DataFrames."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from meter_assets.errors import UserError
from meter_assets.ingest.frames import reading_columns
from meter_assets.ingest.inspection import Inspection
from meter_assets.ingest.refusal import Refusal, refusing_surprises
from meter_assets.ingest.series.rows import Rows
from meter_assets.site import Site
from meter_assets.warehouse.views import open_warehouse


def query(site: Site, sql: str, parameters: Sequence[object] = ()) -> pd.DataFrame:
    """Query a site's tables, with a parameter for each `?`. Instants are in the site's zone."""
    with open_warehouse(site, sql) as connection:
        return connection.execute(sql, list(parameters)).df()


def read_file(path: str | os.PathLike[str], timezone: str | None = None) -> pd.DataFrame:
    """A meter export's readings, at its own resolution. `timezone` is that of times with no offset."""
    try:
        with refusing_surprises():
            frames = list(Inspection(Path(path), timezone).frames())
        return pd.concat(frames or [pd.DataFrame(reading_columns([], Rows.of(start=[])))], ignore_index=True)
    except Refusal as reason:
        raise UserError(f"{path}: {reason}") from None
