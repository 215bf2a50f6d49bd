"""One function for each step: load, call a method, yield rows."""
