"""Theft and faults."""
