"""Named formats, one module each."""
