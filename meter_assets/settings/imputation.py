"""Settings for validation and gap filling."""

from meter_assets.settings.section import Section


class ImputationSettings(Section):
    """How readings are checked and gaps are filled."""
