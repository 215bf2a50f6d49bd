"""Norway's Elhub. What it calls production is what the meter saw leave: export."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.formats.records import role
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("malenavn") is None or table.find("volum") is None:
        return None
    return Profile("Elhub", zone="Europe/Oslo", columns={"malenavn": role("label")}, production_is_export=True)
