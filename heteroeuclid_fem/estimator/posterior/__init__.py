"""Draws of the laws from a finished fit, and what goes with them into an estimate."""
