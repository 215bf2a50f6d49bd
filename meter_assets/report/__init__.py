"""A static HTML report of the tables, and previews of them for Dagster."""
