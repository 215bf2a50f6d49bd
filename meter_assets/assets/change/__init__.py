"""Each consumer against the year before."""
