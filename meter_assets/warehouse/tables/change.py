"""The tables of change detection."""

from meter_assets.warehouse.table import METER_ID, WEEK, Column, SqlType, Table

_LOAD = ("imputed_profiles.kwh", "weekly_shapes.hourly_kw", "weather.temperature_c")
STATUSES = ("ok", "short_history", "too_few_weeks", "no_recent_readings", "no_consumption", "no_shape")


def _finding(name: str, kind: SqlType, description: str, one_of: tuple[str, ...] = ()) -> Column:
    return Column(name, kind, description, nullable=True, one_of=one_of, made_from=_LOAD)


WEEKLY_SHAPES = Table(
    "weekly_shapes",
    "One row for each meter and week that readings cover well enough: its typical working day and day off.",
    (
        WEEK,
        METER_ID,
        Column(
            "hourly_kw",
            "FLOAT[]",
            "Mean kW in each local hour of the working days, then of the weekend and holidays: 48 values.",
            made_from=("raw_readings.kwh",),
        ),
        Column(
            "has_shape", "BOOLEAN", "The readings were hourly or finer.", made_from=("raw_readings.interval_minutes",)
        ),
    ),
    key=("meter_id",),
)
CHANGE_CENTROIDS = Table(
    "change_centroids",
    "One row for each of Chen's annual load profiles, in the weeks of a fit. Empty under the default method.",
    (
        WEEK,
        Column("cluster", "INTEGER", "The profile's number."),
        Column("centroid", "FLOAT[]", "A pattern vector, or 52 z-scored weeks of hours in a fixed 52-week cycle."),
    ),
    key=("cluster",),
    internal=True,
)
CHANGE_FLAGS = Table(
    "change_flags",
    "One row for each consumer and week: whether its use has changed for good against the year before.",
    (
        WEEK,
        METER_ID,
        _finding("level_changed", "BOOLEAN", "It has used clearly more, or less, for ten weeks or longer."),
        _finding("shape_changed", "BOOLEAN", "It has used energy at other hours for ten weeks or longer."),
        _finding("since_week", "DATE", "The week in which the change began. The level's, if both changed."),
        _finding("is_provisional", "BOOLEAN", "A change has shown for four weeks or more, and none is confirmed yet."),
        _finding(
            "direction",
            "VARCHAR",
            "Of a confirmed or provisional change: `up`, `down`, or `shifted` to other hours.",
            ("up", "down", "shifted"),
        ),
        _finding("level_change", "DOUBLE", "Energy since then over what was expected, less 1: -0.4 is a fall of 40%."),
        _finding("change_kwh_per_week", "DOUBLE", "The same difference in kWh a week."),
        _finding("moved_share", "DOUBLE", "Share of the energy that is used at other hours than before."),
        _finding("hours_up", "VARCHAR", "Local hours in which the load rose most, such as `22:00-03:00`."),
        _finding("hours_down", "VARCHAR", "Local hours in which it fell most."),
        _finding("is_away", "BOOLEAN", "The week looks like a short absence, which the default method leaves out."),
        Column(
            "status",
            "VARCHAR",
            "`ok`; `short_history` until the site has a year and ten weeks; `too_few_weeks` of this meter to compare; "
            "`no_recent_readings`; `no_consumption`; or `no_shape` when only the level could be judged.",
            one_of=STATUSES,
        ),
        _finding(
            "likely_cause",
            "VARCHAR",
            "Of a confirmed or provisional change. NULL if the meter itself is likelier at fault: see inspection_list.",
            ("solar", "battery", "car", "heating", "vacancy", "new_routine"),
        ),
    ),
    key=("meter_id",),
)
