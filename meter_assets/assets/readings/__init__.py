"""From deliveries to complete load profiles."""
