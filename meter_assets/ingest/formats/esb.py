"""ESB Networks' harmonised downloadable file (HDF). Its Read Type column gives the channel and the unit."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("mprn") is None or table.find("readdateandendtime") is None:
        return None
    return Profile("ESB Networks HDF", zone="Europe/Dublin", label="end", day_first=True, has_one_meter=True)
