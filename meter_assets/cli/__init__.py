"""The `meter-assets` command."""
