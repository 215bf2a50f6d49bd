"""Values with time stamps become intervals of energy."""
