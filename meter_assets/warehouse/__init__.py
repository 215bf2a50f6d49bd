"""Table declarations, and reading and writing table-weeks as Parquet through DuckDB."""
