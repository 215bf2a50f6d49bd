"""Settings for synthetic profiles."""

from typing import Literal

from pydantic import Field

from meter_assets.settings.section import Section


class SynthesisSettings(Section):
    """How synthetic profiles are made."""

    method: Literal["calendar", "toffanin"] = Field(
        "calendar",
        description="`calendar` follows season, weekday, weather and the fleet. `toffanin` is the published model, "
        "for unmetered buildings too.",
    )
    window_weeks: int = Field(
        52, ge=2, le=260, description="Weeks that each stored model learns from. `synthesize` uses all the history."
    )
    fidelity_weeks: int = Field(
        13, ge=1, le=260, description="The latest of those weeks, over which real and synthetic load are compared."
    )
    week_states: int = Field(3, ge=1, le=6, description="For `toffanin`: states of a week's energy.")
    load_states: int = Field(5, ge=1, le=10, description="For `toffanin`: states of load at each time of day.")
    sublevels: int = Field(10, ge=1, le=20, description="For `toffanin`: equal parts of each load state's range.")
