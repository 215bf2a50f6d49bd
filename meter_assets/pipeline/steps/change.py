"""The steps that compare each consumer with the year before."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.change import CHANGE_CENTROIDS, CHANGE_FLAGS

_BACK = 103  # with the week itself, two years


def _centroid_needs(settings: Settings) -> list[Need]:
    return [Need("imputed_profiles", _BACK), Need("weather", _BACK)] if settings.change.method == "chen" else []


def _flag_needs(settings: Settings) -> list[Need]:
    needs = [Need("weekly_shapes", _BACK), Need("weather", _BACK), Need("change_centroids")]
    return needs + _centroid_needs(settings)


STEPS = (
    Step(
        "Chen's annual load profiles: clusters of a sample of the fleet's years. Empty unless change.method is `chen`.",
        (CHANGE_CENTROIDS,),
        "meter_assets.pipeline.compute.change_chen:change_centroids",
        needs=_centroid_needs,
        group="change",
        settings=("change",),
        split="fleet",
        is_fit=True,
    ),
    Step(
        "Whether each consumer's level or daily shape has changed for good against the year before, allowing for "
        "weather, holidays and the fleet's own movement; with the size, the hours and the week it began.",
        (CHANGE_FLAGS,),
        "meter_assets.pipeline.compute.change:change_flags",
        needs=_flag_needs,
        group="change",
        settings=("change",),
        weeks_per_job=52,
    ),
)
