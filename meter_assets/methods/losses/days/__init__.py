"""Days on which a meter seems to have recorded less than it should."""
