"""From weekly features to segments and anomaly scores."""
