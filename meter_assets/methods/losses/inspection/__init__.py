"""One ranking of meters for a visit, from all the evidence there is."""
