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
UNMETERED_CUSTOMERS = Table(
    "unmetered_customers",
    "One row for each week and customer with no smart meter: a consumer in meters.csv that is not on the roster, and "
    "has an annual_kwh or register reads at least two weeks apart.",
    (
        WEEK,
        METER_ID,
        *(column for column in ROSTER.columns if column.name in ("feeder_id", "building_id")),
        Column("customer_class", "VARCHAR", "From meters.csv.", nullable=True, made_from=("meters.customer_class",)),
        Column(
            "annual_kwh",
            "DOUBLE",
            "From meters.csv, or else its register's last year, pro rata.",
            at_least=0,
            made_from=("meters.annual_kwh", "registers.register_kwh"),
        ),
        Column("first_read_on", "DATE", "The first of those reads; NULL if meters.csv gave it.", nullable=True),
        Column("last_read_on", "DATE", "The last of them.", nullable=True),
    ),
    key=("meter_id",),
)
