"""One screen for all that comes in. `checks.py` has the list."""
