"""A simulated fleet with planted theft, faults and changes."""
