"""Work on a whole site that a command asks for, and that stores no table."""
