"""The tables of readings and of each week's meters."""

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
        Column("is_replaced", "BOOLEAN", "It fell silent as a new meter began on its feeder, as in an exchange."),
        Column("step_minutes", "INTEGER", "The median length of this week's import readings.", nullable=True),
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

RAW_READINGS = Table(
    "raw_readings",
    "One row for each reading, at its own resolution, after duplicates and conflicts are settled.",
    (
        WEEK,
        METER_ID,
        Column("channel", "VARCHAR", "Direction of the energy.", one_of=("import", "export", "generation")),
        Column("interval_start", "TIMESTAMPTZ", "Start of the interval."),
        Column("interval_minutes", "INTEGER", "Length of the interval.", at_least=1),
        Column("kwh", "DOUBLE", "Energy in the interval."),
        Column("quality", "VARCHAR", "What the source says of the reading.", one_of=("actual", "estimated")),
        Column("source", "VARCHAR", "The file that it came from."),
    ),
    key=("meter_id", "channel", "interval_start"),
    within_week="interval_start",
    is_packed=True,
)
REPORTING_METERS = Table(
    "reporting_meters",
    "One row for each meter with a reading in the week.",
    (
        WEEK,
        METER_ID,
        Column("is_exporting", "BOOLEAN", "It exported or generated energy in the week."),
        Column("export_kwh", "DOUBLE", "How much, over both channels."),
        Column("night_export_kwh", "DOUBLE", "What it exported from midnight to 04:00, when no sun shines."),
        Column("first_read_on", "DATE", "The day on which its first reading starts."),
        Column("last_read_on", "DATE", "The last day that a reading covers."),
        Column("step_minutes", "INTEGER", "The median length of its import readings.", nullable=True),
        Column("peak_kw", "DOUBLE", "The highest mean power of any reading, in any channel."),
        Column("held_kw", "DOUBLE", "The highest that two readings in a row both reach."),
        Column("mean_kw", "DOUBLE", "The mean power of its busiest channel."),
        Column("is_whole", "BOOLEAN", "Every reading is a whole number."),
    ),
    key=("meter_id",),
    internal=True,
)

SET_ASIDE_READINGS = Table(
    "set_aside_readings",
    "One row for each stretch of a meter's readings that stays in raw_readings but is not believed.",
    (
        WEEK,
        METER_ID,
        Column("channel", "VARCHAR", "Direction of the energy.", one_of=("import", "export", "generation")),
        Column("interval_start", "TIMESTAMPTZ", "Start of the stretch.", made_from=("raw_readings.interval_start",)),
        Column("interval_minutes", "INTEGER", "Its length.", at_least=1),
        Column(
            "reason", "VARCHAR", "Why it is set aside.", one_of=("impossible", "too_high", "wrong_unit", "catch_up")
        ),
        Column("kwh", "DOUBLE", "The energy that was delivered for it.", made_from=("raw_readings.kwh",)),
        Column("believed_kwh", "DOUBLE", "Its share of a catch-up. Otherwise NULL: it becomes a gap.", nullable=True),
        Column("source", "VARCHAR", "The file that it came from.", made_from=("raw_readings.source",)),
    ),
    key=("meter_id", "channel", "interval_start"),
    within_week="interval_start",
)
