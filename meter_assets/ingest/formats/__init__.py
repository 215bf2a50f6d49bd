"""Named formats, recognised by content. One that is a table only adds a Profile to the reader of any table."""

from meter_assets.ingest.formats import (
    ausgrid,
    enedis,
    esb,
    fingrid,
    fluvius,
    green_button_csv,
    london,
    octopus,
    spain,
    uci,
)
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.layout.profile import Profile

_TABLE_FORMATS = (ausgrid, enedis, esb, fingrid, fluvius, green_button_csv, london, octopus, spain, uci)


def profile_of(table: HeadedSheet, site_zone: str | None) -> Profile:
    return next(filter(None, (module.recognise(table, site_zone) for module in _TABLE_FORMATS)), Profile())
