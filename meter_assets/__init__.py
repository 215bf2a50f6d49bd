"""Smart-meter analytics: gap filling, segments, inspection leads, change flags and synthetic profiles."""
