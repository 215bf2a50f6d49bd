"""Synthetic profiles."""
