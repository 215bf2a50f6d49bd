"""The table of each week's meters."""

from meter_assets.warehouse.table import METER_ID, WEEK, Column, Table

ROSTER = Table(
    "roster",
    "One row for each meter that has sent a reading in the 26 weeks up to this one.",
    (
        WEEK,
        METER_ID,
        Column(
            "role",
            "VARCHAR",
            "From meters.csv; `consumer` if it isn't there.",
            one_of=("consumer", "collector"),
            made_from=("meters.role",),
        ),
        Column("feeder_id", "VARCHAR", "From meters.csv.", nullable=True, made_from=("meters.feeder_id",)),
        Column("building_id", "VARCHAR", "From meters.csv.", nullable=True, made_from=("meters.building_id",)),
        Column("last_seen_week", "DATE", "The latest week with a reading.", made_from=("raw_readings.week",)),
        Column(
            "is_exporting",
            "BOOLEAN",
            "It exported or generated energy in those weeks.",
            made_from=("raw_readings.channel",),
        ),
    ),
    key=("meter_id",),
)
