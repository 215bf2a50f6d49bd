"""Settings for features, segments and anomaly scores."""

from meter_assets.settings.section import Section


class SegmentSettings(Section):
    """How customers are grouped and compared with their peers."""
