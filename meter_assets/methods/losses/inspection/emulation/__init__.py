"""Tampering, faults and innocent changes, each applied to real days of kWh (M, D, S) with its own random strength."""
