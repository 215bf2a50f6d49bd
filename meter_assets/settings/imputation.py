"""Settings for validation and gap filling."""

from math import ceil
from typing import Literal

from pydantic import Field

from meter_assets.settings.section import Section

LONGEST_READING_DAYS = 32  # a longer reading is set aside
SHAPE_DAYS = 21  # history that gives a coarse reading its shape
FALLBACK_DAYS = 7  # history of the estimator of last resort
QUALITY_WEEKS = 8  # history, with the week itself, behind spikes and predictability

ImputationMethod = Literal["similar_days", "knn", "like_days", "linear"]


class ImputationSettings(Section):
    """How readings are checked and gaps are filled."""

    method: ImputationMethod = Field(
        "similar_days",
        description="`similar_days` learns from the meter's own days, its peers and the gap's edges. `knn` is "
        "Farrugia's method, `like_days` the mean of the latest four like days, and `linear` a straight line.",
    )
    max_gap_days: int = Field(35, ge=0, le=120, description="A longer gap stays unfilled.")
    short_gap_minutes: int = Field(
        180, ge=0, le=720, description="A gap up to this long is bridged or interpolated from its edges."
    )
    history_days: int = Field(56, ge=7, le=182, description="Days before a gap that estimates learn from.")
    peers: int = Field(128, ge=0, le=2000, description="Size of the sample of the fleet in which peers are sought.")
    knn_neighbours: int = Field(10, ge=1, le=100, description="Past windows that `knn` averages.")
    knn_search_days: int = Field(1246, ge=7, le=3660, description="How far back `knn` searches.")
    knn_weighting: Literal["plain", "time", "distance"] = Field(
        "plain", description="`knn` weights its windows equally, by recency or by closeness."
    )
    register_days: int = Field(
        45, ge=1, le=120, description="Register reads further apart, with any gaps that they fall in, are not compared."
    )
    register_tolerance: float = Field(
        0.02, ge=0, description="Share of the energy by which a register may differ from the intervals."
    )
    register_tolerance_kwh: float = Field(
        1.0, ge=0, description="Added to that tolerance, for registers that are read to the whole kWh."
    )
    max_kw: float = Field(100_000, gt=0, description="A reading above this mean power is set aside as impossible.")
    spike_factor: float = Field(4.0, gt=1, description="A spike is this many times the meter's usual daily peak.")
    spike_margin_kw: float = Field(5.0, ge=0, description="A spike is also this far above that peak.")
    stuck_hours: int = Field(12, ge=1, le=168, description="A meter is stuck when one value repeats for this long.")
    zero_run_hours: int = Field(24, ge=1, le=168, description="Zeros are flagged when they last this long.")

    @property
    def reach_days(self) -> int:
        """The most that a gap, a reading or a pair of register reads may span."""
        return max(self.max_gap_days, self.register_days, LONGEST_READING_DAYS)

    @property
    def weeks_back(self) -> int:
        searched = self.knn_search_days if self.method == "knn" else 0
        return ceil(
            (self.reach_days + max(self.history_days, searched, FALLBACK_DAYS + LONGEST_READING_DAYS + SHAPE_DAYS)) / 7
        )

    @property
    def weeks_ahead(self) -> int:
        """The reach, the day that closes a gap, and a daily reading that may follow it."""
        return ceil((self.reach_days + 3) / 7)
