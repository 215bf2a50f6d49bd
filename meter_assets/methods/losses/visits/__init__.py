"""Learn from the outcomes of visits: what the meters with a find were like, and how far scores can be trusted."""
