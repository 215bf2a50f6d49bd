"""A page for one meter: the case for or against a visit."""
