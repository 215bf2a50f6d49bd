"""Smart Meter Texas, and the Pecan Street research homes."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.formats.records import role
from meter_assets.ingest.layout.headed_sheet import HeadedSheet

_ZONE = "America/Chicago"


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if table.find("esiid") is not None and table.find("usagekwh") is not None:
        flow = role("label", words={"Consumption": "import", "Surplus Generation": "export"})
        return Profile("Smart Meter Texas", zone=_ZONE, day_first=False, columns={"consumptionsurplusgeneration": flow})
    if table.find("dataid") is not None and table.find("grid") is not None:
        # The other columns are circuits inside the home. A negative draw from the grid is export.
        columns = {"dataid": role("meter"), "grid": role("value", unit="kW")}
        return Profile("Pecan Street", label="start", columns=columns)
    return None
