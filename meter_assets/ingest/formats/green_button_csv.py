"""Green Button CSV. The name and address above the header are never looked at."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("type") is None or table.find("starttime", "startdate") is None:
        return None
    if table.find("usage", "usagekwh", "usagetherms", "importkwh") is None:
        return None
    return Profile("Green Button CSV", day_first=False if (site_zone or "").startswith(("America/", "US/")) else None)
