"""The step that validates readings and fills gaps."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.change import WEEKLY_SHAPES
from meter_assets.warehouse.tables.imputation import DATA_QUALITY, IMPUTED_PROFILES


def _needs(settings: Settings) -> list[Need]:
    back, ahead = settings.imputation.weeks_back, settings.imputation.weeks_ahead
    return [Need(table, back, ahead) for table in ("raw_readings", "registers", "weather")]


STEPS = (
    Step(
        "Each meter's import on the site's grid. Impossible values are set aside, and gaps are estimated and scaled "
        "to the register. Every estimate is marked, and no measured value changes.",
        (IMPUTED_PROFILES, DATA_QUALITY, WEEKLY_SHAPES),
        "meter_assets.pipeline.compute.imputation:imputed_profiles",
        needs=_needs,
        group="readings",
        settings=("imputation",),
        version=2,
        weeks_per_job=26,
    ),
)
