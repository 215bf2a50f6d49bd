"""The step from deliveries to readings."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.warehouse.ledger import DELIVERED
from meter_assets.warehouse.tables.ingest import RAW_READINGS, REPORTING_METERS

STEPS = (
    Step(
        "Every delivered reading at its own resolution, with duplicates dropped and conflicts settled.",
        (RAW_READINGS, REPORTING_METERS),
        "meter_assets.pipeline.compute.raw_readings:raw_readings",
        needs=(Need(DELIVERED),),
        group="readings",
        site_settings=("timezone",),
        split="fleet",
        uses_roster=False,
    ),
)
