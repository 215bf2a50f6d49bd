"""The tables that come from the inbox."""

from meter_assets.warehouse.table import METER_ID, WEEK, Column, Table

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
)
REPORTING_METERS = Table(
    "reporting_meters",
    "One row for each meter with a reading in the week.",
    (WEEK, METER_ID, Column("is_exporting", "BOOLEAN", "It exported or generated energy in the week.")),
    key=("meter_id",),
    internal=True,
)
REGISTERS = Table(
    "registers",
    "One row for each cumulative register read.",
    (
        WEEK,
        METER_ID,
        Column("read_at", "TIMESTAMPTZ", "When the register was read."),
        Column("register_kwh", "DOUBLE", "What it showed."),
    ),
    key=("meter_id", "read_at"),
    within_week="read_at",
)
WEATHER = Table(
    "weather",
    "One row for each temperature, hourly or daily.",
    (
        WEEK,
        Column("time", "TIMESTAMPTZ", "The instant, or the start of the day."),
        Column("temperature_c", "DOUBLE", "Air temperature in °C."),
    ),
    key=("time",),
    within_week="time",
)
INSPECTIONS = Table(
    "inspections",
    "One row for each visit in inspections.csv.",
    (
        WEEK,
        METER_ID,
        Column("inspected_on", "DATE", "Day of the visit."),
        Column("outcome", "VARCHAR", "What was found.", one_of=("theft", "fault", "clear")),
    ),
    key=("meter_id", "inspected_on"),
    within_week="inspected_on",
)
METERS = Table(
    "meters",
    "One row for each meter in meters.csv.",
    (
        METER_ID,
        Column("feeder_id", "VARCHAR", "The feeder that it is on.", nullable=True),
        Column("role", "VARCHAR", "A collector measures its feeder's supply.", one_of=("consumer", "collector")),
        Column("building_id", "VARCHAR", "The building that it is in.", nullable=True),
    ),
    key=("meter_id",),
)
BUILDINGS = Table(
    "buildings",
    "One row for each building and attribute in buildings.csv.",
    (
        Column("building_id", "VARCHAR", "The building."),
        Column("attribute", "VARCHAR", "The column's name."),
        Column("value", "VARCHAR", "Its value; numbers have a decimal point.", nullable=True),
    ),
    key=("building_id", "attribute"),
)

TABLES = (RAW_READINGS, REPORTING_METERS, REGISTERS, WEATHER, INSPECTIONS, METERS, BUILDINGS)
