"""The tables of validation and gap filling."""

from meter_assets.warehouse.table import METER_ID, WEEK, Column, Table

IMPUTED_PROFILES = Table(
    "imputed_profiles",
    "One row for each meter and interval of the site's grid. An interval that stays unfilled has no row.",
    (
        WEEK,
        METER_ID,
        Column("interval_start", "TIMESTAMPTZ", "Start of the interval.", made_from=("raw_readings.interval_start",)),
        Column("kwh", "DOUBLE", "Energy imported.", made_from=("raw_readings.kwh",)),
        Column("method", "VARCHAR", "`measured`, or how the value was estimated."),
    ),
    key=("meter_id", "interval_start"),
    within_week="interval_start",
)

TABLES = (IMPUTED_PROFILES,)
