"""The step that lists each week's meters."""

from meter_assets.pipeline.calendar import ROSTER_WEEKS
from meter_assets.pipeline.step import Need, Step
from meter_assets.warehouse.tables.roster import ROSTER

STEPS = (
    Step(
        "The meters that each week's tables cover, with their role, feeder and building. A meter that falls silent "
        f"stays for {ROSTER_WEEKS} weeks, so that its silence is reported.",
        (ROSTER,),
        "meter_assets.pipeline.compute.roster:roster",
        needs=(Need("reporting_meters", back=ROSTER_WEEKS - 1), Need("meters")),
        group="readings",
        site_settings=(),
        split="fleet",
        weeks_per_job=52,
        uses_roster=False,
    ),
)
