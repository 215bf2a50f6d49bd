"""What one cell means: a number, a time, an identifier or a column name."""
