"""The tables of day outliers and the energy balance."""

from functools import partial

from meter_assets.warehouse.table import METER_ID, WEEK, Column, Table

_KWH = ("imputed_profiles.kwh",)
_number = partial(Column, type="DOUBLE", nullable=True, made_from=_KWH)
_FEEDER_ID = Column("feeder_id", "VARCHAR", "The feeder.", made_from=("roster.feeder_id",))


def _figure(name: str, description: str) -> Column:
    return _number(name, description=description)


def _status(*reasons: str) -> Column:
    return Column("status", "VARCHAR", "`ok`, or why the row could not be judged.", one_of=("ok", *reasons))


DAY_DETECTORS = Table(
    "day_detectors",
    "One row for each consumer and pattern of day, at each fit. Empty unless `day_outliers.method` is a published one.",
    (
        WEEK,
        METER_ID,
        Column("pattern", "INTEGER", "The pattern's number."),
        Column("true_negative_rate", "DOUBLE", "Cross-validated, on real and shifted days."),
        Column("true_positive_rate", "DOUBLE", "Cross-validated, on slowed and zeroed days."),
        Column("threshold", "DOUBLE", "The chosen decision threshold."),
        Column("neighbours", "INTEGER", "LOF's chosen number of neighbours; 0 for LSA."),
        Column("width", "DOUBLE", "LSA's chosen kernel width, in kWh."),
        Column("penalty", "DOUBLE", "LSA's chosen penalty."),
        Column("days", "FLOAT[]", "The training days' hourly kWh, end to end.", made_from=_KWH),
        Column("weights", "DOUBLE[]", "Each training day's density (LOF) or kernel weight (LSA)."),
        Column("radius", "DOUBLE[]", "Each training day's distance to its last neighbour (LOF)."),
        Column("alphabet", "DOUBLE[]", "The box plot's five bounds and six symbols, if days are encoded."),
    ),
    key=("meter_id", "pattern"),
    internal=True,
)
DAY_OUTLIERS = Table(
    "day_outliers",
    "One row for each consumer and day: does it look as if the meter recorded less than was used, or unusual at all?",
    (
        WEEK,
        METER_ID,
        Column("day", "DATE", "The local day."),
        _figure("score", "How far the day lies beyond the detector's threshold. Above 0 is an outlier."),
        Column("is_outlier", "BOOLEAN", "The day by itself.", nullable=True, made_from=_KWH),
        Column("is_confirmed", "BOOLEAN", "Most of the days up to it are outliers.", nullable=True, made_from=_KWH),
        Column(
            "sign",
            "VARCHAR",
            "For an outlier of the default method: its levels are scaled down, it has hours at or near zero, or it "
            "has hours at its maximum.",
            nullable=True,
            one_of=("slowed", "dropouts", "flat_top"),
        ),
        _status("too_little_history", "too_few_readings"),
        _figure(
            "unusual_score",
            "How unlike the meter's own days it is, in any direction, in standard deviations. It is comparable between "
            "meters, and is given for daily totals too, whatever `status` says.",
        ),
        Column(
            "unusual_kind",
            "VARCHAR",
            "From an unusual_score of 3.5: what is odd about it.",
            nullable=True,
            one_of=("spike", "drop", "flat", "on_all_night", "shifted"),
        ),
        _figure("kwh", "The day's energy to three figures, if all of it was measured."),
        _figure("usual_kwh", "What such a day usually comes to."),
    ),
    key=("meter_id", "day"),
    within_week="day",
)


def _coefficient(name: str, description: str) -> tuple[Column, ...]:
    return (
        _figure(name, description),
        _figure(f"{name}_error", "Its standard error."),
        _figure(f"{name}_t", "Its t statistic."),
        _figure(f"{name}_p", "Its two-sided p value against zero."),
    )


def _hours(of: str) -> tuple[Column, ...]:
    return (
        Column("from_hour", "INTEGER", f"The local hour at which {of} starts each day.", nullable=True),
        Column("to_hour", "INTEGER", "That at which it stops. Both are 0 if it lasts all day.", nullable=True),
    )


_FEEDER_REASONS = ("no_collector", "no_collector_readings", "too_little_data")
BALANCE_COEFFICIENTS = Table(
    "balance_coefficients",
    "One row for each consumer on a feeder, and week: how its readings compare with what the collector saw it use.",
    (
        WEEK,
        METER_ID,
        _FEEDER_ID,
        *_coefficient("off_peak", "`a` outside peak hours, where consumed = (1 + a) x reported, in sum."),
        *_coefficient("on_peak", "`a` in peak hours."),
        *_coefficient("beta", "on_peak less off_peak."),
        Column(
            "verdict",
            "VARCHAR",
            "`undetermined` comes with a status that says why.",
            one_of=("honest", "under_reporting", "over_reporting", "undetermined"),
            made_from=_KWH,
        ),
        Column("period", "VARCHAR", "When it misreports.", nullable=True, one_of=("all_day", "peak", "off_peak")),
        Column(
            "scenario",
            "INTEGER",
            "The row of Yip et al.'s table 1, or 8 for different faults in the two periods.",
            nullable=True,
            at_least=1,
            at_most=8,
        ),
        Column("since_week", "DATE", "When it began or ceased to misreport, if inside the window.", nullable=True),
        _figure("reported_kwh", "The meter's import in this week, estimates included."),
        _figure("unbilled_kwh", "Used but not reported in this week; negative if it over-reports, 0 if honest."),
        _figure("unbilled_low_kwh", "Lower end of the 95% interval of the energy unbilled."),
        _figure("unbilled_high_kwh", "Upper end."),
        _status(
            *_FEEDER_REASONS,
            "too_few_readings",
            "dead_meter",
            "collinear",
            "not_on_this_feeder",
            "unmetered_export",
            "reads_zero_under_load",
            "unseen_load",
            "too_uncertain",
            "wrong_clock",
            "collector_error",
            "gap_matches_shortfall",
            "gap_follows_readings",
        ),
        Column(
            "pattern",
            "VARCHAR",
            "How an accused meter misreports. NULL with the published methods.",
            nullable=True,
            one_of=("steady", "by_hour", "by_day", "zero_readings", "capped"),
        ),
        *_hours("the pattern `by_hour`"),
        _figure("clock_minutes", "How far its clock is ahead of the collector's, if it is wrong; negative if behind."),
        _figure("unbilled_kw", "The mean unbilled load from `since_week`, or else over the whole window."),
        _figure("unbilled_kw_error", "Its standard error."),
        _figure("gap_chance", "For a meter whose readings fell: the chance that the gap holds what it lost."),
        _figure("gap_ratio", "How many times likelier the gap is if the meter hides energy than if it doesn't."),
    ),
    key=("meter_id",),
)
FEEDER_BALANCE = Table(
    "feeder_balance",
    "One row for each feeder and week. Energy is summed over the intervals in which the collector was measured, and "
    "supplied = reported + technical loss + attributed + unexplained.",
    (
        WEEK,
        _FEEDER_ID,
        Column("consumers", "INTEGER", "Consumers on the feeder.", at_least=0),
        _figure("measured_hours", "Hours of the week in which the collector was measured."),
        _figure("supplied_kwh", "Net energy through the collector."),
        _figure("reported_kwh", "The consumers' import, estimates included, less their export."),
        _figure("technical_loss_kwh", "Estimated line losses. NULL if no loss model was fitted."),
        _figure("attributed_kwh", "Unbilled energy that balance_coefficients puts down to particular meters."),
        _figure("unexplained_kwh", "The rest: street lights, dead or silent meters, or a bypass."),
        _figure("unexplained_share", "That, over the energy supplied."),
        _status(*_FEEDER_REASONS),
        _figure("collector_gain", "What the collector records for each kWh that most of its meters do."),
        Column(
            "finding",
            "VARCHAR",
            "A trouble of the feeder's own. It accuses none of its meters.",
            nullable=True,
            one_of=("collector_error", "hidden_load"),
        ),
        Column("reason", "VARCHAR", "What was seen, and what to check.", nullable=True),
        Column("since_day", "DATE", "When it began, if inside the window.", nullable=True),
        _figure("size_kw", "A hidden load while it is on, or the mean of what a wrong collector records in excess."),
        *_hours("it"),
    ),
    key=("feeder_id",),
)
FEEDER_GAPS = Table(
    "feeder_gaps",
    "One row for each feeder and week that `loss_aware` could balance.",
    (
        WEEK,
        _FEEDER_ID,
        Column("gap_kwh", "FLOAT[]", "In each interval, what neither meters nor lines account for.", made_from=_KWH),
    ),
    key=("feeder_id",),
    internal=True,
)
MISPLACED_METERS = Table(
    "misplaced_meters",
    "One row for each week and consumer whose status in balance_coefficients is `not_on_this_feeder`.",
    (
        WEEK,
        METER_ID,
        _FEEDER_ID,
        Column("likely_feeder_id", "VARCHAR", "The feeder whose gap follows its readings, if any does.", nullable=True),
    ),
    key=("meter_id",),
)
