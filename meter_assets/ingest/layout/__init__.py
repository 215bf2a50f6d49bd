"""Which part of a grid holds what."""
