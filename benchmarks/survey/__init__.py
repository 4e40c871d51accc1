"""Random specimens of every kind, and whether any result misleads."""
