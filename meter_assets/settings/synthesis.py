"""Settings for synthetic profiles."""

from meter_assets.settings.section import Section


class SynthesisSettings(Section):
    """How synthetic profiles are made."""
