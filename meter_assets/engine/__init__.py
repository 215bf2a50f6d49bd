"""What is stale, and how its work is cut into blocks and run. It knows no dataset by name."""
