"""Settings for the HTML report."""

from meter_assets.settings.section import Section


class ReportSettings(Section):
    """What the report holds."""
