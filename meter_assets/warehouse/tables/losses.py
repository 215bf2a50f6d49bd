"""The tables of theft and fault detection."""

from dataclasses import replace
from functools import partial

from meter_assets.warehouse.table import METER_ID, WEEK, Column, Table

_KWH = ("imputed_profiles.kwh",)
_BANDS = [(f"{start:02}_{start + 4:02}", f"from {start:02}:00 to {start + 4:02}:00") for start in range(0, 24, 4)]
_number = partial(Column, type="DOUBLE", nullable=True, made_from=_KWH)
_FEEDER_ID = Column("feeder_id", "VARCHAR", "The feeder.", made_from=("roster.feeder_id",))


def _figure(name: str, description: str) -> Column:
    return _number(name, description=description)


def _status(*reasons: str) -> Column:
    return Column("status", "VARCHAR", "`ok`, or why the row could not be judged.", one_of=("ok", *reasons))


# In the order of methods.losses.summaries.Figure.
SUMMARY_FIGURES = tuple(
    Column(name, "FLOAT", description, nullable=True, made_from=_KWH)
    for name, description in (
        ("mean_kw", "Mean load."),
        ("typical_kw", "Geometric mean load."),
        ("base_kw", "Load in a day's quietest three hours."),
        ("lowest_kw", "A day's lowest reading."),
        ("highest_kw", "A day's highest reading."),
        *((f"mean_kw_{band}", f"Mean load {hours}.") for band, hours in _BANDS),
        *((f"lowest_kw_{band}", f"A day's lowest reading {hours}.") for band, hours in _BANDS),
        ("zero_share", "Share of readings that are zero."),
        ("top_share", "Share of readings at their day's maximum."),
        ("repeat_share", "Share of readings, other than zero, that equal the one before."),
        ("steady_share", "Share of readings within 10% of the one before."),
        ("roughness", "Mean change in log load from one reading to the next."),
        ("spread", "Standard deviation of log load within a day."),
        ("base_spread", "Standard deviation of log base load between days."),
        ("day_spread", "Standard deviation of log typical load between days."),
        ("usable_days", "Days of which at least three quarters were measured. The other figures average over these."),
    )
)
LOAD_SUMMARIES = Table(
    "load_summaries",
    "One row for each consumer and week with a usable day: the level and texture of its measured readings.",
    (
        WEEK,
        METER_ID,
        *SUMMARY_FIGURES,
        Column("histograms", "BLOB", "Counts of readings, and of three-hour means, by log level.", made_from=_KWH),
    ),
    key=("meter_id",),
    internal=True,
)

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
    "One row for each consumer and day: does the day look as if the meter recorded less than was used?",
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


_FEEDER_REASONS = ("no_collector", "no_collector_readings", "too_little_data")
BALANCE_COEFFICIENTS = Table(
    "balance_coefficients",
    "One row for each consumer on a feeder, and week: how its readings compare with what the collector saw it use.",
    (
        WEEK,
        METER_ID,
        _FEEDER_ID,
        *_coefficient("off_peak", "`a` outside peak hours, where consumed = (1 + a) x reported."),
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
        Column("since_week", "DATE", "When the coefficients changed, if inside the window.", nullable=True),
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
        ),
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
    ),
    key=("feeder_id",),
)

INSPECTION_MODELS = Table(
    "inspection_models",
    "One row for each fold of the fleet, at each fit: the network that scores it, trained on the other folds.",
    (
        WEEK,
        Column("fold", "INTEGER", "The fold that it scores."),
        Column("hidden", "FLOAT[]", "The hidden layer's weights, a row for each feature and then the biases."),
        Column("output", "FLOAT[]", "The output's weights, and then its bias."),
    ),
    key=("fold",),
    internal=True,
)
_EVIDENCE = (
    "load_summaries.mean_kw",
    "load_summaries.base_kw",
    "balance_coefficients.verdict",
    "day_outliers.is_confirmed",
    "anomaly_scores.anomaly_score",
    "data_quality.register_mismatch_kwh",
    "inspections.outcome",
)
_CONFIDENCE = Column(
    "confidence",
    "VARCHAR",
    "`high` from a score of 0.9, `medium` from 0.5, `low` from 0.1.",
    one_of=("high", "medium", "low", "none"),
)
INSPECTION_LIST = Table(
    "inspection_list",
    "One row for each consumer and week, ranked for a visit. A lead is a reason to look, never proof.",
    (
        WEEK,
        METER_ID,
        Column("rank", "INTEGER", "1 is visited first.", nullable=True, at_least=1, made_from=_EVIDENCE),
        Column("score", "DOUBLE", "Weight of the evidence.", nullable=True, at_least=0, at_most=1, made_from=_EVIDENCE),
        _CONFIDENCE,
        Column("reason", "VARCHAR", "The evidence in plain words.", made_from=_EVIDENCE),
        Column(
            "evidence",
            "VARCHAR",
            "The strongest kind of evidence against a lead.",
            nullable=True,
            one_of=("history", "dead", "stuck", "silent", "misshapen", "register", "balance"),
        ),
        Column("since_week", "DATE", "When it began, if that can be seen.", nullable=True),
        Column(
            "unbilled_kwh",
            "DOUBLE",
            "Energy unbilled since then, if the lead is right. Negative if the meter reads high; 0 for no lead.",
            nullable=True,
            made_from=("load_summaries.mean_kw", "balance_coefficients.unbilled_kwh"),
        ),
        Column("innocent_explanation", "VARCHAR", "What else would look like this.", nullable=True),
        _status("too_little_history", "no_recent_readings"),
    ),
    key=("meter_id",),
)
INSPECTION_HIT_RATES = Table(
    "inspection_hit_rates",
    "One row for each confidence tier with a visit in `inspection.visit_memory_weeks`: how the visits turned out.",
    (
        WEEK,
        replace(
            _CONFIDENCE,
            description="The meter's tier in the week before its visit; `unlisted` if it was not on that list.",
            one_of=(*_CONFIDENCE.one_of, "unlisted"),
            made_from=("inspection_list.confidence",),
        ),
        *(
            Column(name, "INTEGER", description, at_least=0, made_from=("inspections.outcome",))
            for name, description in (
                ("visits", "Visits made."),
                ("thefts", "Those that found theft."),
                ("faults", "Those that found a fault."),
            )
        ),
        Column("hit_rate", "DOUBLE", "Thefts and faults over visits.", at_least=0, at_most=1),
    ),
    key=("confidence",),
)
