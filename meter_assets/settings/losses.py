"""Settings for finding theft and faults."""

from meter_assets.settings.section import Section


class BalanceSettings(Section):
    """How a feeder's supply is balanced against its meters."""


class DayOutlierSettings(Section):
    """How a meter's unusual days are found."""


class InspectionSettings(Section):
    """How meters are ranked for a visit."""
