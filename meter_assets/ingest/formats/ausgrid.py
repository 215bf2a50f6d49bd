"""Ausgrid's solar home data: a row for each customer, category and day, always with 48 values."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("consumptioncategory") is None or table.find("customer") is None:
        return None
    return Profile(
        "Ausgrid solar homes", zone="Australia/Sydney", day_first=True, unit="kWh", qualities={"na": "estimated"}
    )
