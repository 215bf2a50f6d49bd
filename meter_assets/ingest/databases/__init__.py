"""Fetch new and changed rows from a utility's databases, as deliveries like any other."""
