"""What a named format knows that its files do not say."""

from collections.abc import Callable
from dataclasses import dataclass

from meter_assets.ingest.cells.meaning import Quality, quality_in
from meter_assets.ingest.series.rows import Label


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
    time_column: int | None = None
    quality: Callable[[str], Quality] = quality_in
    # Quality cells that make an empty value a zero.
    zero_statuses: tuple[str, ...] = ()
    # A column that offers several versions of a reading, and the version that wins.
    preferred: tuple[int, str] | None = None
    has_one_meter: bool = False
    hours_are_ordinals: bool = False
    sums_repeated_hour: bool = False
    pads_with_zeros: bool = False
