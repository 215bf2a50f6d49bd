"""Feeder loading and planning."""
