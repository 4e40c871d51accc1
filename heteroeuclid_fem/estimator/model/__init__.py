"""The equations of a test, and its unknowns."""
