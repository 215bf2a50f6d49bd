"""Work out what a rule and a named format leave open. Where the file does not show it, ask."""
