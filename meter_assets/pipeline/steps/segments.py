"""The steps from weekly features to anomaly scores."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables import segments as tables

PROFILE_WEEKS = 4  # of load behind a segment's typical week


def _window(table: str, settings: Settings) -> Need:
    return Need(table, back=settings.segments.window_weeks - 1)


STEPS = (
    Step(
        "Farrugia's 32 features of each consumer's week: how much it used, when, and how regularly.",
        (tables.WEEKLY_FEATURES,),
        "meter_assets.pipeline.compute.features:features",
        needs=(Need("imputed_profiles"),),
        group="segments",
        settings=("segments.offset_kw", "segments.max_imputed_share"),
    ),
    Step(
        "Segments of consumers with a like typical week, found by PCA and Ward clustering, with their names and the "
        "tests of each fit. A segment keeps its number from one fit to the next.",
        (tables.SEGMENT_MODELS, tables.SEGMENTS, tables.SEGMENT_DIAGNOSTICS),
        "meter_assets.pipeline.compute.segment_fit:fit",
        needs=lambda settings: (
            _window("weekly_features", settings),
            Need("imputed_profiles", back=PROFILE_WEEKS - 1),
            Need("segment_models"),
        ),
        group="segments",
        settings=("segments",),
        version=2,
        split="fleet",
        is_fit=True,
    ),
    Step(
        "Each consumer's segment, for this week and for its typical week, by the nearest week of the latest fit.",
        (tables.CLUSTERS,),
        "meter_assets.pipeline.compute.clusters:clusters",
        needs=lambda settings: (_window("weekly_features", settings), Need("segment_models")),
        group="segments",
        settings=("segments.window_weeks", "segments.floor_kw"),
        weeks_per_job=26,
    ),
    Step(
        "How far each consumer lies from the rest of its segment, and how unusual its moves between segments are.",
        (tables.ANOMALY_SCORES,),
        "meter_assets.pipeline.compute.anomaly_scores:anomaly_scores",
        needs=lambda settings: (_window("clusters", settings),),
        group="segments",
        settings=("segments.window_weeks", "segments.outlier_z"),
        split="fleet",
        weeks_per_job=26,
    ),
)
