"""Settings for change detection."""

from meter_assets.settings.section import Section


class ChangeSettings(Section):
    """How changes between years are found."""
