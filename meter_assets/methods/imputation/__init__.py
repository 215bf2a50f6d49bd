"""Validation and gap filling: readings in, a complete and marked profile out."""
