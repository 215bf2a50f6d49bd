"""A layout says what every column of a table is, and one reader follows it."""
