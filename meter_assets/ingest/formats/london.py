"""The Low Carbon London trial's readings."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("lclid") is None or table.find("kwhhhperhalfhour", "kwhhh", "energykwhhh") is None:
        return None
    return Profile("Low Carbon London", zone="UTC", label="end", day_first=True, minutes=30)
