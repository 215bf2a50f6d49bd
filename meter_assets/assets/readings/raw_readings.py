"""raw_readings: each week of every delivery, with duplicates and conflicts settled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.ingest.frames import categories, reading_columns
from meter_assets.ingest.series.conflicts import Losses
from meter_assets.ingest.series.rows import KEY_SEPARATOR, Rows, run_starts
from meter_assets.ingest.store.catalogue import deliveries_folder
from meter_assets.ingest.store.weeks import Week
from meter_assets.warehouse.ledger import DELIVERED
from meter_assets.warehouse.tables.ingest import RAW_READINGS, REPORTING_METERS


@weekly_asset(
    RAW_READINGS,
    REPORTING_METERS,
    needs=[Need(DELIVERED)],
    site_settings=["timezone"],
    split="fleet",
    uses_roster=False,
)
def raw_readings(block: Block) -> Iterator[TableRows]:
    """Every delivered reading at its own resolution, with duplicates dropped and conflicts settled."""
    root = deliveries_folder(block.site)
    for monday in block.weeks:
        if (week := Week.load(root, "readings", monday)) is None:
            continue
        names, day, losses = [name for _, name in week.sources], np.datetime64(monday, "s"), Losses()
        for keys, rows in week.settled(root, losses):
            losses.clear()
            columns = {"week": day, **reading_columns(keys, rows), "source": categories(names, rows.source)}
            yield "raw_readings", pd.DataFrame(columns, copy=False)
            is_exporting = _exporters(keys, rows)
            yield (
                "reporting_meters",
                pd.DataFrame(
                    {"week": day, "meter_id": list(is_exporting), "is_exporting": list(is_exporting.values())}
                ),
            )


def _exporters(keys: list[str], rows: Rows) -> dict[str, bool]:
    """Whether each meter exported or generated anything. Many meters report an export channel of zeros."""
    starts = run_starts(rows.series)
    is_exporting: dict[str, bool] = {}
    for series, peak in zip(rows.series[starts].tolist(), np.maximum.reduceat(rows.kwh, starts).tolist(), strict=True):
        meter, channel, _ = keys[series].split(KEY_SEPARATOR)
        is_exporting[meter] = is_exporting.get(meter, False) or (channel != "import" and peak > 0)
    return is_exporting
