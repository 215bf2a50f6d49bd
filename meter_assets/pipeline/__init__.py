"""What each table is made from, what is stale, and the work of making it. No Dagster here."""
