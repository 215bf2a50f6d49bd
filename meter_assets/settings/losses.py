"""Settings for finding theft and faults."""

from typing import Literal, Self

from pydantic import Field, model_validator

from meter_assets.settings.section import Section


class BalanceSettings(Section):
    """How a feeder's supply is balanced against its meters."""

    method: Literal["loss_aware", "lr_etdm", "cvlr_etdm"] = Field(
        "loss_aware", description="`lr_etdm` and `cvlr_etdm` are Yip et al.'s, and assume a feeder with no losses."
    )
    window_weeks: int | None = Field(
        None,
        ge=1,
        le=26,
        description="Weeks of intervals in each regression. Unset, 12 for `loss_aware`. For the others it is 1, or "
        "as many as a large feeder needs.",
    )
    history_weeks: int = Field(
        40, ge=3, le=104, description="Weeks over which `loss_aware` follows the gap's level, and balances daily reads."
    )
    peak_start_hour: float = Field(8, ge=0, lt=24, description="Local hour at which the peak period starts.")
    peak_end_hour: float = Field(20, ge=0, le=24, description="Local hour at which it ends; may be after midnight.")
    significance: float | None = Field(
        None, gt=0, lt=1, description="Level of each test. Unset, 0.001 for `loss_aware` and 0.01 for the others."
    )
    meter_tolerance: float = Field(
        0.04, ge=0, lt=1, description="Error that a sound meter may have; `loss_aware` tests for more than this."
    )
    min_effect: float = Field(0.1, ge=0, description="Smallest coefficient for which `loss_aware` accuses a meter.")

    @model_validator(mode="after")
    def _has_two_periods(self) -> Self:
        if (self.peak_end_hour - self.peak_start_hour) % 24 == 0:
            raise ValueError("peak_start_hour and peak_end_hour must leave some hours in each period")
        return self


class DayOutlierSettings(Section):
    """How a meter's unusual days are found."""

    method: Literal["base_load", "lof", "lsa", "lof_box", "lsa_box"] = Field(
        "base_load", description="All but `base_load` are Villar-Rodriguez et al.'s."
    )
    vote_days: int = Field(3, ge=1, le=7, description="A day is confirmed if most of this many days are outliers.")
    threshold: float = Field(
        0.075,
        ge=0,
        description="Evidence of slowing, per reading, at which `base_load` flags a day. Higher flags fewer.",
    )
    reference_weeks: int = Field(5, ge=2, le=13, description="Weeks that `base_load` takes as a meter's normal.")
    memory_weeks: int = Field(
        12, ge=1, le=39, description="How long `base_load` keeps suspect weeks from becoming that normal."
    )
    training_weeks: int = Field(52, ge=3, le=104, description="Weeks that the published detectors learn from.")
    folds: int = Field(10, ge=1, le=100, description="Random 70/30 splits in the published detectors' grid search.")
    max_shift_hours: int = Field(
        4, ge=0, le=8, description="The paper's Δmax: the longest shift of habits that its detectors learn to pass."
    )
    min_slowed_ratio: float = Field(
        0.8,
        gt=0,
        le=1,
        description="Its sigma, at the least: the share of its use that an emulated slowed meter reads.",
    )
    max_slowed_ratio: float = Field(0.9, gt=0, le=1, description="The same, at the most.")
    zero_hours: int = Field(3, ge=1, le=24, description="Its Zmax: the hours of zeros in an emulated bypass.")

    @model_validator(mode="after")
    def _ratios_in_order(self) -> Self:
        if self.min_slowed_ratio > self.max_slowed_ratio:
            raise ValueError("min_slowed_ratio is above max_slowed_ratio. Lower it.")
        return self


class InspectionSettings(Section):
    """How meters are ranked for a visit."""

    use_classifier: bool = Field(
        True,
        description="Train on the fleet's own history. Off, the starter network that comes with the package is used.",
    )
    sample_meters: int = Field(600, ge=40, description="Meters that the classifier learns from, and that act as peers.")
    visit_memory_weeks: int = Field(
        52, ge=1, le=260, description="How long a visit counts: for the evidence that it answered, and for hit rates."
    )
    learn_from_visits: bool = Field(
        True, description="Let the outcomes of visits calibrate the scores, and teach the local habits of tampering."
    )
    learning_weeks: int = Field(156, ge=2, le=520, description="How long a visit is learnt from.")
    random_visits: int = Field(
        0,
        ge=0,
        le=10_000,
        description="Meters added to each week's list at random. Their visits show what the list misses.",
    )
