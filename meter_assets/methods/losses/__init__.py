"""Finding theft and faulty meters: energy balance, outlying days, and the ranking of leads."""
