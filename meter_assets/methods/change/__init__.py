"""Year-on-year change in how much a meter uses, and in when it uses it."""
