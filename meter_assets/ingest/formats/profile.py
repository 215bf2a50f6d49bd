"""What a named format knows that its files do not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meter_assets.ingest.series.rows import Label
from meter_assets.settings.ingest import Column


@dataclass(frozen=True)
class Profile:
    """A rule in the settings overrides any of these. The defaults describe a table of no named format."""

    name: str | None = None
    zone: str | None = None
    label: Label | None = None
    day_first: bool | None = None
    minutes: int | None = None
    unit: str | None = None
    channel: str | None = None
    meter_id: str | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
    """By heading, joined up and in lower case."""
    qualities: Mapping[str, str] = field(default_factory=dict)
    """What its own words for quality mean, likewise."""
    preferred: tuple[int, str] | None = None
    """A column that offers several versions of a reading, and the version that wins."""
    has_one_meter: bool = False
    hours_are_ordinals: bool = False
    sums_repeated_hour: bool = False
    pads_with_zeros: bool = False
    production_is_export: bool = False
