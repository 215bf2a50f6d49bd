"""Every step's declaration. Each module here lists its own in STEPS, and imports nothing heavy."""
