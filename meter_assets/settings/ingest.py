"""Settings for reading the inbox."""

from meter_assets.settings.section import Section


class IngestSettings(Section):
    """How files in the inbox are read."""
