"""Ausgrid's solar home data: a row for each customer, category and day, always with 48 values."""

from meter_assets.ingest.cells.meaning import Quality
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.layout.profile import Profile


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("consumptioncategory") is None or table.find("customer") is None:
        return None
    return Profile("Ausgrid solar homes", zone="Australia/Sydney", day_first=True, unit="kWh", quality=_quality)


def _quality(text: str) -> Quality:
    return "estimated" if text.upper() == "NA" else "actual"
