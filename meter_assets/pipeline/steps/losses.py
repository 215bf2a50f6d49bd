"""The steps that find theft and faults."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables import losses as tables

HISTORY_WEEKS = 39  # of a meter's summaries, for the inspection list
EMULATED_WEEKS = 12  # of readings that are tampered with, for training
OUTLIER_WEEKS = 4
VERDICT_WEEKS = 26  # of balance verdicts and register comparisons

_COMPUTE = "meter_assets.pipeline.compute."


def _detector_needs(settings: Settings) -> list[Need]:
    days = settings.day_outliers
    return [] if days.method == "base_load" else [Need("imputed_profiles", back=days.training_weeks - 1)]


def _outlier_needs(settings: Settings) -> list[Need]:
    """The vote reaches into the week before, which is therefore scored again."""
    days = settings.day_outliers
    summaries = Need("load_summaries", back=days.reference_weeks + days.memory_weeks + 1)
    return [Need("imputed_profiles", back=1), summaries if days.method == "base_load" else Need("day_detectors")]


def _balance_needs(settings: Settings) -> list[Need]:
    return [Need(table, back=settings.balance.window_weeks - 1) for table in ("imputed_profiles", "raw_readings")]


def _list_needs(settings: Settings) -> list[Need]:
    return [
        Need("load_summaries", back=HISTORY_WEEKS - 1),
        Need("inspection_models"),
        Need("day_outliers", back=OUTLIER_WEEKS - 1),
        Need("balance_coefficients", back=VERDICT_WEEKS - 1),
        Need("data_quality", back=VERDICT_WEEKS - 1),
        Need("anomaly_scores"),
        Need("inspections", back=settings.inspection.visit_memory_weeks - 1),
    ]


def _hit_rate_needs(settings: Settings) -> list[Need]:
    weeks = settings.inspection.visit_memory_weeks
    return [Need("inspections", back=weeks - 1), Need("inspection_list", back=weeks)]


STEPS = (
    Step(
        "Each consumer's week in a few figures, so that loss detection can look far back without reading intervals.",
        (tables.LOAD_SUMMARIES,),
        _COMPUTE + "load_summaries:load_summaries",
        needs=(Need("imputed_profiles"),),
        group="losses",
    ),
    Step(
        "Each consumer's patterns of day and their tuned LOF or LSA detectors, if a published method is selected.",
        (tables.DAY_DETECTORS,),
        _COMPUTE + "day_detectors:day_detectors",
        needs=_detector_needs,
        group="losses",
        settings=("day_outliers.method", "day_outliers.training_weeks", "day_outliers.folds", "day_outliers.vote_days"),
        is_fit=True,
    ),
    Step(
        "Days on which a meter seems slowed, bypassed or capped, judged against its own past and confirmed by a vote.",
        (tables.DAY_OUTLIERS,),
        _COMPUTE + "day_outliers:day_outliers",
        needs=_outlier_needs,
        group="losses",
        settings=("day_outliers",),
    ),
    Step(
        "Each feeder's supply regressed on its meters' readings: which meters read low or high, and by how much.",
        (tables.BALANCE_COEFFICIENTS, tables.FEEDER_BALANCE),
        _COMPUTE + "balance:balance",
        needs=_balance_needs,
        group="losses",
        settings=("balance",),
        split="feeders",
    ),
    Step(
        "Classifiers that tell tampering from honest change, trained on a sample of the fleet with emulated tampering.",
        (tables.INSPECTION_MODELS,),
        _COMPUTE + "inspection_models:inspection_models",
        needs=(Need("load_summaries", back=HISTORY_WEEKS - 1), Need("imputed_profiles", back=EMULATED_WEEKS - 1)),
        group="losses",
        settings=("inspection.use_classifier", "inspection.sample_meters"),
        split="fleet",
        is_fit=True,
    ),
    Step(
        "Every consumer ranked for a visit, with the reason, the energy at stake and any innocent explanation.",
        (tables.INSPECTION_LIST,),
        _COMPUTE + "inspection_list:inspection_list",
        needs=_list_needs,
        group="losses",
        settings=("inspection",),
        split="fleet",
    ),
    Step(
        "How past visits turned out, by the confidence that the list gave them.",
        (tables.INSPECTION_HIT_RATES,),
        _COMPUTE + "hit_rates:hit_rates",
        needs=_hit_rate_needs,
        group="losses",
        settings=("inspection.visit_memory_weeks",),
        split="fleet",
        weeks_per_job=52,
    ),
)
