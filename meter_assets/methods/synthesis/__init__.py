"""Synthetic load profiles, their fidelity, and profiles for unmetered buildings (Toffanin 2016)."""
