"""Weekly features, consumer segments and anomaly scores (Farrugia 2020, chapter 5)."""
