"""Settings for feeder loading and plans."""

from pydantic import Field

from meter_assets.settings.section import Section


class PlanningSettings(Section):
    """How load is set against ratings."""

    power_factor: float = Field(
        1.0, ge=0.5, le=1, description="kW for each kVA at the peak. At 0.95, a rating of 100 kVA is passed at 95 kW."
    )
